import numpy as np
import pytest
from scipy import stats

from sweep import SweepError
from sweep.analysis import compare

GRID = {"rule": ["old", "new"], "x": [1, 2, 3]}

# The test for skewness has a low bar, which normal runs pass by chance in up to one sample in six.
may_look_skewed = pytest.mark.filterwarnings("ignore:y is too skewed for this many runs")


def draws(shared=0.0):
    rng = np.random.default_rng(0)
    return shared * rng.normal(size=40) + rng.normal(size=(2, 3, 40)) * [[[1]], [[2]]] + [[[0]], [[0.5]]]


def interval(row):
    return pytest.approx((row["difference_low"], row["difference_high"]))


@may_look_skewed
def test_independent_levels_get_welchs_interval(make_cube):
    y, status = draws(), np.ones((2, 3, 40))
    status[1, 2, :10] = 2
    with pytest.warns(UserWarning, match="left out: 10 failed"):
        row = compare(make_cube({"y": y}, grid=GRID, status=status), factor="rule").iloc[2]
    assert stats.ttest_ind(y[1, 2, 10:], y[0, 2], equal_var=False).confidence_interval() == interval(row)
    assert row[["x", "n_a", "n_b", "paired", "left_out"]].tolist() == [3, 40, 30, False, 10]


@may_look_skewed
def test_common_random_numbers_pair_the_runs(make_cube):
    y, status = draws(shared=50), np.ones((2, 3, 40))
    cube = make_cube({"y": y}, grid=GRID, common_random_numbers=True)
    pooled = compare(cube, factor="rule", levels=["new", "old"], by=[]).iloc[0]
    assert stats.ttest_rel(y[0].mean(axis=0), y[1].mean(axis=0)).confidence_interval() == interval(pooled)
    status[1, 0, :10] = 2
    with pytest.warns(UserWarning, match="left out: 10 failed"):
        row = compare(make_cube({"y": y}, grid=GRID, status=status, common_random_numbers=True), factor="rule").iloc[0]
    assert stats.ttest_rel(y[1, 0, 10:], y[0, 0, 10:]).confidence_interval() == interval(row)
    assert row[["mean_a", "mean_b"]].tolist() == pytest.approx(y[:, 0, 10:].mean(axis=1))
    assert row[["n_a", "paired", "left_out"]].tolist() == [30, True, 20]


@may_look_skewed
def test_two_cubes_meet_on_their_common_levels_and_replications(make_cube):
    y = draws(shared=5)
    first = make_cube({"y": y[0]}, grid={"x": [1, 2, 3]})
    table = compare(first, make_cube({"y": y[1, :, :25]}, grid={"x": [3, 4, 1]}))
    assert table["x"].tolist() == [1, 3]
    assert stats.ttest_rel(y[1, 0, :25], y[0, 2, :25]).confidence_interval() == interval(table.iloc[1])
    assert not compare(first, make_cube({"y": y[1]}, grid={"x": [1, 2, 3]}, seed=1))["paired"].any()


def test_pooling_compares_like_with_like(make_cube):
    y, status = np.zeros((2, 3, 4)) + np.array([[0], [10], [1000]]), np.ones((2, 3, 4))
    y[1] += 1
    status[0, 2], status[1, 1, :2] = 3, 2
    with pytest.warns(UserWarning, match="left out: 2 failed"):
        table = compare(make_cube({"y": y}, grid=GRID, status=status), factor="rule", by=[])
    assert table["difference"].item() == 1


@pytest.mark.parametrize("replications", [1, 5])
def test_pooled_intervals_cover_the_truth(make_cube, replications):
    y = np.random.default_rng(0).normal(size=(2000, 2, 6, replications)) + np.arange(6)[:, None] * 9
    cube = make_cube({"y": y}, grid={"trial": range(2000), "rule": ["old", "new"], "x": range(6)})
    table = compare(cube, factor="rule", by="trial")
    assert 0.93 <= ((table["difference_low"] < 0) & (table["difference_high"] > 0)).mean() <= 0.98


def test_series_of_different_lengths_are_compared_by_their_ends(make_cube):
    short, long = (make_cube({"y": np.tile(np.arange(n), (3, 1))}) for n in (5, 9))
    assert compare(short, long, last=2)["difference"].item() == 4


def test_points_of_a_table_are_matched_by_the_other_factors(make_cube):
    points = {"rule": ["a", "b", "b", "a"], "x": [1, 2, 1, 2]}
    table = compare(make_cube({"y": [[0.0], [30], [1], [10]]}, points=points), factor="rule")
    assert table[["x", "difference"]].to_numpy().tolist() == [[1, 1], [2, 20]]
    with pytest.raises(SweepError, match=r"Put rule under \[cross\]"):
        compare(make_cube({"y": np.ones((4, 1))}, points=points | {"x": [1, 2, 3, 4]}), factor="rule")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either two cubes"),
        ({"factor": "x"}, "Name two levels of x"),
        ({"factor": "rule", "levels": ["old", "knew"]}, "Did you mean 'new'"),
        ({"factor": "x", "levels": ["1", 1.0]}, "two different levels"),
    ],
)
def test_bad_options_are_refused(make_cube, options, message):
    with pytest.raises(SweepError, match=message):
        compare(make_cube({"y": draws()}, grid=GRID), **options)
