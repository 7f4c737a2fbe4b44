"""[search] from end to end, on problems whose answers are known."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep import SweepError, analysis
from sweep._core.record import Record
from sweep._engine.running.progress import Progress
from sweep._engine.schedules.search.optimise import Minimise
from sweep.cube._writing.writer import Writer

UNIT = {"low": 0, "high": 1}
PLANE = {"x": UNIT, "y": UNIT}
SMALL = {"goal": "minimise", "runs": 45, "runs_per_round": 14}

# The test for skewness has a low bar, which normal runs pass by chance in up to one sample in six.
may_look_skewed = pytest.mark.filterwarnings("ignore:value is too skewed for this many runs")


def bowl(rng, x, y):
    return (x - 0.3) ** 2 + (y - 0.6) ** 2 + 0.01 * rng.normal()


@pytest.fixture
def search(run):
    return lambda model, factors, **more: run(model, factors, **{"design": "lhs", "search": SMALL} | more)


@pytest.fixture(scope="module")
def whole():
    return sweep.run(bowl, PLANE, design="lhs", search=SMALL, workers=0, progress=False)


def same(one, other):
    xr.testing.assert_equal(one, other)
    assert Record.parse(one.attrs).search_result == Record.parse(other.attrs).search_result


@may_look_skewed
def test_the_best_point_is_near_the_minimum_and_measured_by_fresh_runs(whole):
    (found,) = analysis.best(whole, "minimize").itertuples()
    assert np.hypot(found.x - 0.3, found.y - 0.6) < 0.08
    assert whole.value.count() == 45
    runs = whole.value.isel(point=(whole.x == found.x) & (whole.y == found.y)).squeeze().dropna("replication")
    assert found.n >= 5 and found.mean == pytest.approx(runs[-found.n :].mean())
    assert whole["round"].values.tolist() == sorted(whole["round"].values) and (whole["round"] == 0).sum() == 11
    assert sweep.replay(whole, {"x": found.x, "y": found.y}, model=bowl) == runs[0]


def test_an_interrupted_search_gives_the_same_cube(whole, search, tmp_path, monkeypatch):
    request, calls = Writer.request, []

    def interrupted(self, *arguments, **options):
        calls.append(1)
        if len(calls) in (2, 5):  # a round's points are stored, and none of its runs
            raise KeyboardInterrupt
        request(self, *arguments, **options)

    monkeypatch.setattr(Writer, "request", interrupted)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            search(bowl, PLANE, store=tmp_path / "cube.zarr")
    same(search(bowl, PLANE, store=tmp_path / "cube.zarr"), whole)


@pytest.mark.slow
def test_a_search_that_is_killed_outright_resumes_on_ray_to_the_same_cube(whole, project):
    Path("model.py").write_text(
        "import os\n"
        f"{inspect.getsource(bowl)}"
        "def model(rng, x, y):\n"
        "    if os.environ.get('FATAL_X') == repr(x):\n"
        "        os.kill(os.getpid(), 9)\n"
        "    return bowl(rng, x, y)\n"
    )
    keys = {"design": "lhs", "search": SMALL, "store": "cube.zarr", "progress": False}
    script = f"import sweep; sweep.run('model.py:model', {PLANE}, workers=0, **{keys})"
    in_round_two = whole.x[whole["round"] == 2][-1].item()
    killed = subprocess.run([sys.executable, "-c", script], env=os.environ | {"FATAL_X": repr(in_round_two)})
    assert killed.returncode == -9 and sweep.open("cube.zarr").value.count() < whole.value.count()
    same(sweep.run("model.py:model", PLANE, workers=2, **keys), whole)


def test_progress_counts_toward_the_budget(search, monkeypatch):
    shown = []
    monkeypatch.setattr(Progress, "advance", lambda self, *_: shown.append(self._total))
    search(bowl, PLANE)
    assert shown[0] == SMALL["runs"]


def test_a_larger_budget_keeps_the_stored_rounds_whatever_a_fit_would_now_choose(search, tmp_path, monkeypatch, capsys):
    store = tmp_path / "cube.zarr"
    before = search(bowl, PLANE, store=store)
    monkeypatch.setattr(Minimise, "choose", lambda self, count, _: self._region.anywhere(count))
    after = search(bowl, PLANE, store=store, search=SMALL | {"runs": 64})
    kept = after.value[: before.sizes["point"], : before.sizes["replication"]]
    assert after.value.count() == 64 and kept.where(before.value.notnull()).equals(before.value)
    assert [each["search"]["runs"] for each in Record.parse(after.attrs).earlier_sweeps] == [45]
    same(search(bowl, PLANE, store=store), after)
    assert "holds a search of 64 runs" in capsys.readouterr().err
    with pytest.raises(SweepError, match='goal was "minimise" and is now "maximise"'):
        search(bowl, PLANE, store=store, search=SMALL | {"goal": "maximise"})
    with pytest.raises(SweepError, match=r"made by a \[search\]"):
        search(bowl, PLANE, store=store, search=None)


# b does not matter and the least wind is best. Whether a search notices depends on its points.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No clear effect of", "ignore:The best point is at an end of the range")
def test_every_sort_of_factor_with_a_condition(search):
    def model(rate, size: int, rule, wind, a, b, c):
        assert type(size) is int and size < 10 * wind + 40 * rate and a + b + c == pytest.approx(1)
        return -((np.log10(rate) + 1) ** 2) - (size - 4) ** 2 / 9 - (rule is not max) - (a - 0.5) ** 2 - wind / 10

    factors = {
        "rate": {"low": 0.001, "high": 1, "scale": "log"},
        "size": {"low": 1, "high": 9},
        "rule": [min, max, sum],
        "wind": {"distribution": "lognormal", "median": 1, "sigma": 0.5},
        "mix": {"shares": ["a", "b", "c"]},
    }
    design = {"kind": "lhs", "where": "size < 10 * wind + 40 * rate"}
    asked = {"goal": "maximize", "runs": 80, "runs_per_round": 18}
    cubes = [search(model, factors, design=design, search=asked, seed=seed) for seed in range(2)]
    assert all("failure" not in cube for cube in cubes)
    assert max(analysis.best(cube, "maximise")["mean"].item() for cube in cubes) > -0.3  # one in 40 falls short


@pytest.mark.slow
def test_it_learns_where_runs_fail(search):
    def fragile(x, y):
        if x > 0.6:
            raise ValueError("unstable")
        return (y - 0.5) ** 2 - x

    asked = {"goal": "minimise", "runs": 70, "runs_per_round": 10}
    with pytest.warns(UserWarning, match="runs failed"):
        cubes = [search(fragile, PLANE, search=asked, seed=seed) for seed in range(9)]
    # One search in six strays, so seven of nine do once in 10,000.
    assert sum((cube.x[cube["round"] > 1] > 0.75).mean() > 0.1 for cube in cubes) < 7
    found = [analysis.best(cube, "minimise").x.item() for cube in cubes]
    assert np.median(found) > 0.5 and max(found) <= 0.6


@may_look_skewed
def test_a_quantile_has_another_optimum_than_the_mean(search):
    def risky(rng, x):  # the q90 is lowest at 0.5 - 1.28 / 8 = 0.34
        return 4 * (x - 0.5) ** 2 + x * rng.normal()

    asked = {"goal": "minimise", "statistic": "q90", "runs": 2400, "runs_per_round": 800}
    cubes = [search(risky, {"x": UNIT}, replications=40, search=asked, seed=seed) for seed in range(3)]
    assert np.median([analysis.best(cube).x.item() for cube in cubes]) == pytest.approx(0.34, abs=0.08)  # sd 0.03


def test_a_match_has_the_estimates_and_errors_of_weighted_least_squares(search, project):
    slopes, se = np.array([[1, 1], [1, -1], [2, 0.5]]), np.array([0.02, 0.04, 0.03])
    targets = slopes @ [0.4, 0.7] + se * [1, -1, 0.5]

    def model(rng, x, y):
        moments = slopes @ [x, y] + 0.005 * rng.normal(size=3)
        labels = ["b", "a"] if x > 0.5 else ["a", "b"]
        return {"pair": pd.Series(moments[:2], ["a", "b"])[labels], "last": moments[2]}

    pd.DataFrame({"output": ["pair", "pair", "last"], "value": targets, "se": se}).to_csv("targets.csv", index=False)
    cube = search(model, PLANE, search=SMALL | {"goal": "match", "targets": "targets.csv"})
    covariance = np.linalg.inv(slopes.T / se**2 @ slopes)
    found = analysis.estimates(cube)
    assert found.estimate.tolist() == pytest.approx(covariance @ slopes.T @ (targets / se**2), abs=0.004)
    assert found.se.tolist() == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.1)
    assert not found.attrs["warnings"]
    assert analysis.estimates(cube, by="target").target.tolist() == ["pair[0]", "pair[1]", "last"]


def test_a_matchs_error_allows_for_targets_that_move_together_as_the_moments_of_a_run_do(search):
    """Four readings of x with one shared error say no more than one does. Independent ones would halve the error."""
    asked = {"goal": "match", "targets": {"value": {"value": [0.5] * 4, "se": 0.04}}}
    cube = search(
        lambda rng, x: x + 0.01 * rng.normal() + 0.001 * rng.normal(size=4), {"x": UNIT}, search=SMALL | asked
    )
    assert analysis.estimates(cube).se.item() == pytest.approx(0.04, rel=0.1)


def test_where_the_targets_cannot_be_met_the_error_allows_for_curvature(search):
    """The nearest point of a circle to a target at radius 3 has the angle of the target, whose error is se / 3."""
    targets = {"value": {"value": [3 * np.cos(0.4), 3 * np.sin(0.4)], "se": 0.1}}
    with pytest.warns(UserWarning, match="No point was found that meets the targets"):
        cube = search(
            lambda x: [np.cos(x), np.sin(x)], {"x": UNIT}, search=SMALL | {"goal": "match", "targets": targets}
        )
        (found,) = analysis.estimates(cube).itertuples()
    assert (found.estimate, found.se) == pytest.approx((0.4, 0.1 / 3), rel=0.05)


# What else it says depends on which of the rare runs the search saw.
@pytest.mark.filterwarnings(
    "ignore:No point was found that meets",
    "ignore:The targets do not identify x",
    "ignore:The estimate of x is at an end",
)
def test_a_match_warns_of_a_mean_that_hangs_on_rare_runs(search):
    asked = {"goal": "match", "targets": {"value": 1.5}, "runs": 150, "runs_per_round": 100}
    with pytest.warns(UserWarning, match="value are too skewed"):
        search(lambda rng, x: (1 + x) * rng.lognormal(-2, 2), {"x": UNIT}, search=asked)


def test_a_factor_without_effect_is_named_and_no_other(search, whole):
    with pytest.warns(UserWarning, match="No clear effect of idle was found"):
        search(lambda rng, x, idle: bowl(rng, x, 0.6), {"x": UNIT, "idle": UNIT}, search=SMALL | {"runs": 90})
    assert not Record.parse(whole.attrs).search_result.warnings


def test_a_whole_number_at_the_end_of_its_range_is_named(search):
    def model(rng, x, size: int):
        return bowl(rng, x, 0.6) + size / 10

    with pytest.warns(UserWarning, match="at an end of the range of size"):
        search(model, {"x": UNIT, "size": {"low": 3, "high": 9}})


def test_with_exact_targets_the_error_is_that_of_the_simulation(search):
    asked = {"goal": "match", "targets": {"value": 1.0}, "runs": 100, "runs_per_round": 40}
    cubes = [search(lambda rng, x: 2 * x + 0.1 * rng.normal(), {"x": UNIT}, search=asked, seed=n) for n in range(5)]
    found = pd.concat(map(analysis.estimates, cubes))
    assert 0.7 < found.se.median() / (0.1 / 2 / np.sqrt(100)) < 1.6
    assert (((found.estimate - 0.5) / found.se) ** 2).sum() < 25.7  # chi-squared exceeds it once in 10,000


@pytest.mark.filterwarnings("ignore:The estimate of .* is at an end")  # of a ridge, along which all fit alike
@pytest.mark.parametrize(
    ("model", "targets", "warning"),
    [
        (lambda x, y: [x + y, (x + y) ** 2], [1, 1], "do not identify x, y"),
        (lambda x, y: [(x - 0.5) ** 2, y], [0.09, 0.5], "do not identify x:"),
    ],
)
def test_a_match_warns_when_it_has_no_single_answer(model, targets, warning, search):
    with pytest.warns(UserWarning, match=warning):
        search(model, PLANE, search=SMALL | {"goal": "match", "targets": {"value": targets}})


def test_a_match_warns_of_a_target_beyond_the_range(search):
    with pytest.warns(UserWarning, match=r"misses value\[1\]"), pytest.warns(UserWarning, match="y is at an end"):
        search(lambda x, y: [x, y], PLANE, search=SMALL | {"goal": "match", "targets": {"value": [0.5, 1.5]}})


def test_exploring_spends_its_runs_at_a_step(search):
    asked = {"goal": "explore", "runs": 40, "runs_per_round": 7}
    cubes = [search(lambda x: np.tanh(60 * (x - 0.7)), {"x": UNIT}, search=asked, seed=seed) for seed in range(9)]
    shares = [(abs(cube.x[cube["round"] > 0] - 0.7) < 0.1).mean() for cube in cubes]
    assert np.mean(shares) > 0.3  # an even spread of these 243 points gives 0.2, with a standard error of 0.026


def test_a_small_space_without_noise_ends_the_search_early(search):
    factors = {"n": [1, 2, 3, 4, 5], "rule": ["a", "b"]}
    cube = search(lambda n, rule: (n - 2.2) ** 2 + (rule == "a") / 2, factors, search=SMALL | {"runs": 90})
    (found,) = analysis.best(cube, "minimise").itertuples()
    assert cube.value.count() < 45 and (cube.n[found.point], cube.rule[found.point]) == (2, "b")


@pytest.mark.filterwarnings("ignore:x and y move together")  # as crowded points may
@pytest.mark.filterwarnings("ignore:value is too skewed")  # pooled over a bowl it is, on most sets of points
def test_other_analyses_warn_of_crowding_and_take_the_round_for_no_factor(whole):
    with pytest.warns(UserWarning, match="crowd together"):
        assert set(analysis.sensitivity(whole).factor) == {"x", "y"}
    with pytest.warns(UserWarning, match="crowd together"):
        analysis.summary(whole, by=[])
    with pytest.warns(UserWarning, match="crowd together"):
        analysis.regions(whole)
    first = whole.isel(point=whole["round"] == 0)
    assert "crowd" not in "".join(analysis.regions(first).attrs["warnings"])


@may_look_skewed
def test_the_report_leads_with_the_answer(whole, tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.analysis._report._page.encode", lambda *_: b"")  # drawing is most of the time
    page = analysis.report(whole, tmp_path / "report.html").read_text()
    assert f"The best point found is x = {analysis.best(whole, 'minimise').x.item():.6g}" in page
    assert "Progress by round" in page and "Slices through" in page and "could not be made" not in page
    assert "Any difference may be chance" not in page  # of the first round, but it would be read as of the answer


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"search": SMALL | {"goal": "minimal"}}, "no goal 'minimal'"),
        ({"search": SMALL | {"runs": 12}}, "leaves nothing to search with"),
        ({"search": SMALL | {"goal": "match"}}, "needs targets"),
        ({"search": SMALL | {"goal": "match", "targets": {"a": {"value": [1, 2], "se": [1, 2, 3]}}}}, "one `se`"),
        ({"search": SMALL | {"statistic": "q90"}}, "replications = 20"),
        ({"search": SMALL | {"output": "valeu"}}, "Did you mean 'value'"),
        ({"design": "grid"}, "begins with a design of kind maxpro"),
        ({"common_random_numbers": True}, "common_random_numbers = false"),
        ({"cross": {"z": [1, 2]}}, r"cannot take \[cross\]"),
    ],
)
def test_bad_input_is_refused(keys, message, search):
    with pytest.raises(SweepError, match=message):
        search(lambda x, y, z=0: x, PLANE, **keys)
