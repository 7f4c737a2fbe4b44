"""Summaries and differences on outputs that are infinite, binary, skewed, labelled, cut short or repeated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sweep import SweepError
from sweep.analysis import best, compare, regions, sensitivity, share, summary

RULES = {"rule": ["old", "new"]}

# The test for skewness has a low bar, which normal runs pass by chance in up to one sample in six.
may_look_skewed = pytest.mark.filterwarnings("ignore:y is too skewed for this many runs")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def covers(table, name, truth):
    return np.mean((table[f"{name}_low"] <= truth) & (truth <= table[f"{name}_high"]))


def test_infinities_count_in_shares_and_quantiles(make_cube):
    cube = make_cube({"y": [-np.inf, 1, 2, 3, np.inf, np.inf, np.inf, np.inf, np.inf, np.nan]})
    assert share(cube, 2.5)[["n", "share"]].iloc[0].tolist() == [9, pytest.approx(3 / 9)]
    with pytest.warns(UserWarning, match="infinite in some runs"):
        row = summary(cube).iloc[0]
    assert row[["q10", "q25", "q50", "max", "mean", "non_finite"]].tolist() == [-np.inf, 2, np.inf, np.inf, 2, 7]
    assert share(cube)["threshold"].between(1, 3.001).all()


@pytest.mark.parametrize("chance", [0.008, 0.05, 0.5, 0.99])
def test_zeros_and_ones_get_a_binomial_interval(make_cube, chance):
    table = summary(make_cube({"y": np.tri(21, 20, -1)}, grid={"events": range(21)}))
    held = (table["mean_low"] <= chance) & (chance <= table["mean_high"])
    assert stats.binom.pmf(range(21), 20, chance)[held].sum() > 0.94
    assert table["mean_low"].min() == 0 and table["mean_high"].max() == 1


def test_no_event_on_either_side_is_not_a_sure_tie(make_cube):
    for common in (False, True):
        row = compare(make_cube({"y": np.zeros((2, 20))}, grid=RULES, common_random_numbers=common), factor="rule")
        assert 0.1 < row["difference_high"].item() < 0.2


def test_skewed_runs_draw_a_warning_and_normal_ones_do_not(make_cube, rng):
    z = rng.normal(size=(30, 15))
    summary(make_cube({"y": z}, grid={"x": range(30)}))
    with pytest.warns(UserWarning, match="too skewed"):
        summary(make_cube({"y": np.exp(z)}, grid={"x": range(30)}))


@pytest.mark.parametrize("common", [False, True])
def test_points_weigh_the_same_however_many_of_their_runs_fail(make_cube, rng, common):
    y = rng.normal(size=200) * common + 0.1 * rng.normal(size=(2, 2, 200)) + np.array([[0, 0], [1, -1]])[..., None]
    status = np.ones(y.shape)
    status[:, 0, :150] = 2
    cube = make_cube({"y": y}, grid=RULES | {"x": [0, 1]}, status=status, common_random_numbers=common)
    with pytest.warns(UserWarning, match="failed"):
        row = compare(cube, factor="rule", by=[]).iloc[0]
    change = y[1] - y[0]
    assert row["difference"] == pytest.approx((change[0, 150:].mean() + change[1].mean()) / 2)
    assert row["mcse"] == pytest.approx(np.sqrt(0.02 / 50 + 0.02 / 200) / 2, rel=0.33)  # four sd


@pytest.mark.parametrize(
    ("statistic", "of"), [("sd", lambda y: y.std(-1, ddof=1)), ("q90", lambda y: np.quantile(y, 0.9, -1))]
)
@pytest.mark.parametrize("shared", [0, 0.9])
def test_other_statistics_are_compared_with_intervals_that_cover(make_cube, rng, statistic, of, shared):
    trials = 3000  # a coverage then has a standard error of 0.004
    common, own = rng.normal(size=(trials, 1, 80)), rng.normal(size=(trials, 2, 80))
    y = (np.sqrt(shared) * common + np.sqrt(1 - shared) * own) * [[1], [2]]
    cube = make_cube({"y": y}, grid={"trial": range(trials)} | RULES, common_random_numbers=bool(shared))
    table = compare(cube, factor="rule", statistic=statistic)
    assert table["difference"].to_numpy() == pytest.approx(np.diff(of(y))[:, 0])
    assert 0.92 <= covers(table, "difference", 1 if statistic == "sd" else stats.norm.ppf(0.9)) <= 0.995
    assert table["mcse"].mean() == pytest.approx(table["difference"].std(), rel=0.25)


def test_a_condition_is_an_output(make_cube, rng):
    peak, end = rng.random((2, 50)), rng.choice(["up", "down"], (2, 50))
    peak[0, 0] = np.nan
    cube = make_cube({"totals.peak": peak, "end": end}, grid={"x": [1, 2]}, fixed={"cap": 0.8}).chunk(x=1)
    table = summary(cube, output="totals.peak * x < cap and end == 'up'")
    met = (peak * [[1], [2]] < 0.8) & (end == "up")
    assert table["mean"].tolist() == pytest.approx([met[0, 1:].mean(), met[1].mean()])
    assert table["non_finite"].tolist() == [1, 0]
    for output, message in [("totals.peek < 1", "Did you mean 'totals.peak'"), ("x < 2", "names no output")]:
        with pytest.raises(SweepError, match=message):
            summary(cube, output=output)


def test_runs_that_ended_are_counted_unless_their_last_value_holds(make_cube):
    y = np.where(np.tri(4, dtype=bool), np.arange(4.0) + 2, np.nan)
    cube = make_cube({"y": [y, y + 1]}, grid=RULES, own={"y": ["t"]})
    with pytest.warns(UserWarning, match="4 runs ended too soon"):
        assert summary(cube, window={"t": 2})[["mean", "ended"]].to_numpy().tolist() == [[4, 2], [5, 2]]
    for call in (sensitivity, regions, lambda *a, **k: compare(*a, factor="rule", **k)):
        with pytest.warns(UserWarning) as caught:
            call(cube, window={"t": (1, 3)})
        assert "6 runs ended too soon" in str(caught[0].message)
    held = cube.assign_attrs(hold_last='["y"]')
    assert summary(held, window={"t": 2})[["mean", "ended"]].to_numpy().tolist() == [[3.25, 0], [4.25, 0]]
    assert summary(held.chunk(t=2), output="y > 3", window={"t": 3})["mean"].tolist() == [0.5, 0.75]


def test_columns_with_names_are_never_averaged_unasked(make_cube):
    y = np.array([[300, 0.4], [320, 0.6]]) * np.array([1, 2])[:, None, None, None] * np.ones((2, 3, 1, 1))
    cube = make_cube({"y": y}, grid=RULES, own={"y": ["t", "column"]}).assign_coords(column=["heads", "happy"])
    assert summary(cube, by=[])["mean"].tolist() == pytest.approx([465, 0.75])
    assert summary(cube, by=[], window={"column": ["heads", "happy"]})["mean"].item() == pytest.approx(232.875)
    table = compare(cube, factor="rule", last=1)
    assert table[["column", "difference"]].to_numpy().tolist() == [["heads", 320], ["happy", pytest.approx(0.6)]]
    assert table.attrs["outcome"] == "last y"
    assert sensitivity(cube)["column"].tolist() == ["heads", "happy"]
    with pytest.raises(SweepError, match="--window column=heads"):
        regions(cube)
    assert best(cube, "maximise", window={"column": "happy"}).attrs["outcome"] == "mean y at column = happy over t"


@may_look_skewed
def test_repeated_points_count_once_unless_they_have_streams_of_their_own(make_cube, rng):
    y, points = rng.normal(size=(2, 2, 40)), {"x": [0, 1, 0, 0]}
    outputs = {"y": y[[0, 1, 0, 0]], "sign": np.where(y > 0, "+", "-")[[0, 1, 0, 0]]}
    cube = make_cube(outputs, points=points, grid=RULES)
    once = cube.isel(point=[0, 1])
    for call in (
        lambda each: summary(each, by=[]),
        lambda each: summary(each, output="sign", by="rule"),
        lambda each: share(each, 0, by="x"),
        lambda each: compare(each, factor="rule", by=[]),
        lambda each: best(each, "minimise"),
    ):
        pd.testing.assert_frame_equal(call(cube), call(once), rtol=1e-12, atol=1e-14)  # sums differ in their order
    assert len(summary(cube)) == 8
    assert summary(cube.assign_attrs(separate_repeats=True), by=[])["n"].item() == 320
    common = make_cube(outputs, points=points, grid=RULES, common_random_numbers=True)
    assert summary(common.assign_attrs(separate_repeats=True), by=[])["n"].item() == 160


def test_the_true_best_is_kept_and_clear_losers_are_not(make_cube, rng):
    means, kept = np.r_[0, np.full(20, 0.01), np.full(20, 3.0)], []
    for _ in range(200):  # 0.9 is then over three standard errors below 0.95
        table = best(make_cube({"y": means[:, None] + rng.uniform(-1, 1, (41, 12))}, grid={"x": range(41)}), "minimise")
        assert table["mean"].is_monotonic_increasing and table["x"].max() <= 20
        kept.append(0 in table["x"].tolist() and table["mean_high"].iloc[0] >= 0.01)
    assert np.mean(kept) >= 0.9


@may_look_skewed
def test_common_random_numbers_sharpen_the_choice_of_the_best(make_cube, rng):
    y = np.arange(5)[:, None] + rng.uniform(-30, 30, 20) + 0.1 * rng.normal(size=(5, 20))
    assert len(best(make_cube({"y": y}, grid={"x": range(5)}), "maximize")) == 5
    paired = make_cube({"y": y}, grid={"x": range(5)}, common_random_numbers=True)
    assert best(paired, goal="maximize")["x"].tolist() == [4]
    with pytest.warns(UserWarning, match="one replication"):
        assert len(best(paired.isel(replication=[0]), "maximise")) == 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cube: best(cube, "lowest"), "minimise"),
        (lambda cube: regions(cube, statistic="q100"), 'such as "q90"'),
        (lambda cube: regions(cube, statistic="sd"), "at least 5 replications"),
        (lambda cube: compare(cube, factor="rule", statistic="share"), "Give a condition"),
        (lambda cube: sensitivity(cube, by="rule"), r"cube.sel\(rule"),
    ],
)
def test_bad_options_are_refused(make_cube, rng, call, message):
    with pytest.raises(SweepError, match=message):
        call(make_cube({"y": rng.random((2, 3))}, grid=RULES))
