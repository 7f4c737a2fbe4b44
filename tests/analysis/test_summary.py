from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from sweep import SweepError
from sweep.analysis import share, summary
from sweep.analysis._reading import stream
from sweep.analysis._statistics import order

LEVELS = {"q10": 0.1, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q90": 0.9}
GRID = {"a": [1, 2, 3], "b": ["x", "y"]}

# The test for skewness has a low bar, which normal runs pass by chance in up to one sample in six.
may_look_skewed = pytest.mark.filterwarnings("ignore:y is too skewed for this many runs")


@pytest.fixture(params=["at once", "in batches", "by selection"])
def memory(request, monkeypatch):
    """Shrinks the budgets, so that a small cube takes the paths of one that does not fit in memory."""
    if request.param != "at once":
        monkeypatch.setattr(stream, "SLAB_VALUES", 700)
        monkeypatch.setattr(order, "BUDGET", 300)
    if request.param == "by selection":
        monkeypatch.setattr(order, "LARGE", 10)


def assert_describes(row, values):
    values = np.asarray(values)
    finite, ordered = values[np.isfinite(values)], values.clip(-1e300, 1e300)
    expected = {"n": len(finite), "mean": finite.mean(), "sd": finite.std(ddof=1), "min": values.min()}
    quantiles = {name: np.quantile(ordered, level) for name, level in LEVELS.items()}
    expected |= {"max": values.max()} | {name: each if each < 1e290 else np.inf for name, each in quantiles.items()}
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.filterwarnings("ignore:y is too skewed")  # Cauchy draws lean whichever way their largest few fall
@pytest.mark.parametrize("draw", ["standard_cauchy", "tied", "far from zero"])
def test_agrees_with_numpy_however_the_cube_is_read(make_cube, memory, draw):
    rng = np.random.default_rng(1)
    y = rng.standard_cauchy((3, 2, 900))
    y = {"standard_cauchy": y, "tied": np.sign(y.round()), "far from zero": 1e6 + np.tanh(y)}[draw]
    status = rng.choice(4, y.shape, p=[0.05, 0.8, 0.1, 0.05])
    y[0, 0, :9], y[1, 1, :5] = np.nan, np.inf
    cube, good = make_cube({"y": y}, grid=GRID, status=status), (status == 1) & ~np.isnan(y)
    with pytest.warns(UserWarning, match="infinite in some runs"):
        by_point, by_b, pooled = summary(cube), summary(cube, by="b"), summary(cube, by=[])
    for (i, j), row in zip(np.ndindex(3, 2), by_point.to_dict("records"), strict=True):
        assert (row["a"], row["b"]) == (GRID["a"][i], GRID["b"][j])
        assert_describes(row, values := y[i, j][good[i, j]])
        assert (row["q90_low"], row["q90_high"]) == tuple(stats.quantile_test(values, p=0.9).confidence_interval())
        values = values[np.isfinite(values)]
        assert (row["mean_low"], row["mean_high"]) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
        assert row["mcse"] == pytest.approx(stats.sem(values))
        lost = [status[i, j] == 2, status[i, j] == 0, (status[i, j] == 1) & ~np.isfinite(y[i, j])]
        assert [row["failed"], row["pending"], row["non_finite"]] == [each.sum() for each in lost]
    for j in range(2):
        assert_describes(by_b.iloc[j], y[:, j][good[:, j]])
    assert_describes(pooled.iloc[0], y[good])


def test_selection_narrows_a_large_group_with_a_trend(make_cube, monkeypatch):
    for name, value in (("BUDGET", 1000), ("LARGE", 1000)):
        monkeypatch.setattr(order, name, value)
    monkeypatch.setattr(stream, "SLAB_VALUES", 30_000)
    y = np.random.default_rng(0).normal(size=400_000) + np.linspace(0, 4, 400_000)
    assert_describes(summary(make_cube({"y": y})).iloc[0], y)


def ragged(make_cube):
    rng = np.random.default_rng(2)
    runs = [[rng.normal(size=rng.integers(1, 40)) for _ in range(30)] for _ in range(2)]
    y = np.array([[np.pad(run, (0, 40 - len(run)), constant_values=np.nan) for run in point] for point in runs])
    return runs, make_cube({"y": y}, grid={"a": [1, 2]}, own={"y": ["t"]})


@may_look_skewed
def test_windows_follow_each_runs_own_length(make_cube, memory):
    runs, cube = ragged(make_cube)
    cases = [({}, slice(None)), ({"last": 25}, slice(-25, None)), ({"window": {"t": (5, 20)}}, slice(5, 21))]
    for options, part in cases:
        with pytest.warns(UserWarning, match="ended too soon") if "window" in options else nullcontext():
            table = summary(cube, **options)
        for point in range(2):
            assert_describes(table.iloc[point], np.concatenate([run[part] for run in runs[point]]))
            assert table["runs"][point] == sum(len(run[part]) > 0 for run in runs[point])
        assert not table["non_finite"].any()
    with pytest.warns(UserWarning, match="ended too soon"):
        by_step = summary(cube, by=["a", "t"]).set_index(["a", "t"])
    assert_describes(by_step.loc[2, 7], [run[7] for run in runs[1] if len(run) > 7])


def test_a_gap_inside_a_series_is_counted_and_does_not_shift_the_window(make_cube):
    y = [[1, 2, np.nan, 4, np.nan], [1, 2, 3, 4, np.inf], [np.nan] * 5, [np.nan, 2, 3, np.nan, np.nan]]
    with pytest.warns(UserWarning, match="too skewed"), pytest.warns(UserWarning, match="infinite in some runs"):
        row = summary(make_cube({"y": y}), last=2).iloc[0]
    assert_describes(row, [4, 4, np.inf, 2, 3])
    assert (row["runs"], row["non_finite"]) == (3, 3)


@may_look_skewed
def test_windows_on_two_dimensions(make_cube):
    y = np.random.default_rng(0).normal(size=(6, 3, 10))
    y[:3, :, 7:] = np.nan
    cube = make_cube({"y": y}, own={"y": ["group", "t"]}).assign_coords(group=["p", "q", "r"])
    expected = np.r_[y[:3, 1, 5:7], y[3:, 1, 8:]].ravel()
    assert_describes(summary(cube, last=2, window={"group": "q"}).iloc[0], expected)
    assert_describes(summary(cube, last={"t": 2}, by="group").iloc[1], expected)


@may_look_skewed
def test_lazy_transposed_and_selected_cubes_give_the_same(make_cube, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "SLAB_VALUES", 500)
    _, cube = ragged(make_cube)
    cube.chunk(a=1, replication=7, t=16).to_zarr(tmp_path / "c.zarr", consolidated=False)
    expected = summary(cube, last=3)
    for same in (xr.open_zarr(tmp_path / "c.zarr", consolidated=False), cube.transpose("t", "replication", "a")):
        pd.testing.assert_frame_equal(summary(same, last=3), expected)
    assert summary(cube.sel(a=2), last=3)["q50"].item() == expected["q50"][1]
    assert summary(cube.isel(replication=0), last=1)["n"].tolist() == [1, 1]


def test_a_continuous_factor_falls_into_bins(make_cube):
    x = np.random.default_rng(0).permutation(100) / 10
    cube = make_cube({"y": x[:, None]}, points={"x": x})
    assert summary(cube, by="x")["n"].tolist() == [20] * 5
    halves = summary(cube, by="x", bins=2)
    assert halves["x"].tolist() == ["0 to 4.9", "5 to 9.9"]
    assert halves["mean"].tolist() == pytest.approx([2.45, 7.45])


def test_unrequested_points_have_no_row_but_failed_ones_do(make_cube):
    table = summary(make_cube({"y": np.ones((3, 2))}, grid={"sd": [1, 2, 3]}, status=[[1, 1], [3, 3], [2, 2]]))
    assert table[["factor_sd", "n", "failed"]].to_numpy().tolist() == [[1, 2, 0], [3, 0, 2]]
    assert table.loc[1, ["mean", "q50", "max"]].isna().all()


def test_text_outputs_are_counted(make_cube):
    cube = make_cube({"end": [["up", "up", "down"], ["", "", ""]]}, grid={"a": [1, 2]}, status=[[1] * 3, [2] * 3])
    rows = summary(cube)[["a", "value", "count", "failed"]].to_numpy().tolist()
    assert rows == [[1, "up", 2, 0], [1, "down", 1, 0], [2, "", 0, 3]]


def test_shares_agree_with_scipy(make_cube):
    y = np.random.default_rng(0).integers(0, 10, (2, 60))
    cube = make_cube({"y": y}, grid={"a": [0, 1]})
    for row in share(cube, [0, 3, 10]).itertuples():
        test = stats.binomtest(int((y[row.a] < row.threshold).sum()), 60)
        expected = test.statistic, *test.proportion_ci(method="wilson")
        assert (row.share, row.share_low, row.share_high) == pytest.approx(expected)
    curve = share(cube, by=[])["share"]
    assert (len(curve), curve.iloc[0], curve.iloc[-1], curve.is_monotonic_increasing) == (21, 0, 1, True)


def coverage(table, name, truth):
    return ((table[f"{name}_low"] <= truth) & (truth <= table[f"{name}_high"])).mean()


@pytest.mark.filterwarnings("ignore:y is too skewed")  # 30 of these runs lie right at the limit
@pytest.mark.parametrize("n", [30, 100, 500])
def test_intervals_cover_the_truth(make_cube, n):
    truth = stats.gamma(4)
    cube = make_cube({"y": truth.rvs((4000, n), random_state=np.random.default_rng(n))}, grid={"trial": range(4000)})
    table = summary(cube)
    assert 0.93 <= coverage(table, "mean", truth.mean()) <= 0.98
    assert 0.93 <= coverage(table, "q50", truth.median()) <= 0.98
    assert 0.93 <= coverage(share(cube, truth.ppf(0.2)), "share", 0.2) <= 0.98


@may_look_skewed
@pytest.mark.parametrize("cause", ["one run", "common random numbers"])
def test_intervals_allow_for_dependent_values(make_cube, cause):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2000, 50, 1)) + rng.normal(size=(2000, 50, 8))
    cube = make_cube({"y": y}, grid={"trial": range(2000)})
    if cause == "common random numbers":
        cube = make_cube(
            {"y": y.swapaxes(1, 2)}, grid={"trial": range(2000), "a": range(8)}, common_random_numbers=True
        )
    table = summary(cube, by="trial")
    assert table["mcse"].to_numpy() == pytest.approx(stats.sem(y.mean(axis=2), axis=1))
    assert 0.93 <= coverage(table, "mean", 0) <= 0.98
    assert 0.93 <= coverage(share(cube, 0, by="trial"), "share", 0.5) <= 0.98
    assert coverage(table, "q50", 0) >= 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "yy"}, "Did you mean 'y'"),
        ({"by": "aa"}, "Did you mean 'a'"),
        ({"last": 0}, "at least 1"),
        ({"window": {"tt": 3}}, "Did you mean 't'"),
        ({"window": {"t": (50, 60)}}, "runs from 0 to 39"),
        ({"bins": 3}, "Name one with `by`"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"quantiles": [50]}, "between 0 and 1"),
    ],
)
def test_bad_options_are_refused(make_cube, options, message):
    with pytest.raises(SweepError, match=message):
        summary(ragged(make_cube)[1], **options)
