"""A search gets what every other sweep gets: labels, the model's check, the analysis's statistics, and a safe cube."""

import os
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep import SweepError, analysis
from sweep._core.search_log import Standing
from sweep._engine.schedules.search.goal import Goal
from sweep._engine.schedules.search.schedule import GOALS

UNIT = {"low": 0.0, "high": 1.0}
PLANE = {"a": UNIT, "b": UNIT}
MINIMISE = {"goal": "minimise", "runs": 60, "runs_per_round": 20}
MATCH = MINIMISE | {"goal": "match", "runs": 40}


def bowl(x):
    return {"cost": (x - 0.7) ** 2}


def by_age(a, b):
    return {"wealth": pd.Series({"young": a, "middle": a + b, "old": b})}


def estimates(cube):
    return pytest.approx(analysis.estimates(cube).estimate.tolist(), abs=0.01)


@pytest.fixture
def search(run, project):
    return lambda *arguments, **keys: run(*arguments, **{"design": "lhs"} | keys)


@pytest.mark.parametrize(
    "targets",
    [
        {"wealth": pd.Series({"old": 0.8, "young": 0.2})},
        {"wealth": xr.DataArray([0.8, 0.2], {"age": ["old", "young"]})},
        {"wealth": {"value": {"old": 0.8, "young": 0.2}, "se": {"young": 0.001, "old": 0.002}}},
        "targets.csv",
    ],
)
def test_targets_are_matched_by_label(targets, search, project):
    project.write("targets.csv", "output,label,value\nwealth,old,0.8\nwealth,young,0.2\n")
    cube = search(by_age, PLANE, search=MATCH | {"targets": targets})
    assert estimates(cube) == [0.2, 0.8]
    fit = analysis.estimates(cube, by="target").set_index("target")
    assert fit.value.to_dict() == {"wealth[old]": 0.8, "wealth[young]": 0.2}
    assert fit.se.tolist() in ([0, 0], [0.002, 0.001])


def test_a_label_that_a_file_of_targets_has_twice_is_named(search, project):
    project.write("targets.csv", "output,label,value\nwealth,old,0.8\nwealth,old,0.2\n")
    with pytest.raises(SweepError, match="the label 'old' twice for 'wealth'"):
        search(by_age, PLANE, search=MATCH | {"targets": "targets.csv"})


@pytest.mark.parametrize(
    ("labels", "target"),
    [
        ([1, 0], pd.Series({0: 0.8, 1: 0.2})),
        ([0, 1], {"value": {1: 0.8, 0: 0.2}}),
        ([1, 2], pd.Series([0.2, 0.8])),
        ([5, 7], {"value": pd.Series({5: 0.2, 7: 0.8}), "se": pd.Series([0.001, 0.001])}),
        (pd.to_datetime(["2020-01-01", "2020-01-02"]), {"value": {"2020-01-02": 0.8, "2020-01-01": 0.2}}),
    ],
)
def test_labels_that_count_from_zero_or_are_dates(labels, target, search):
    cube = search(lambda a, b: {"y": pd.Series([a, b], labels)}, PLANE, search=MATCH | {"targets": {"y": target}})
    assert estimates(cube) == [0.2, 0.8]


def test_a_targets_dimensions_are_matched_by_name(search):
    def flows(a, b):
        return xr.DataArray([[0, a], [b, 0]], {"origin": ["u", "v"], "end": ["u", "v"]}, ("origin", "end"))

    cube = search(flows, PLANE, search=MATCH | {"targets": {"value": flows(0.2, 0.8).T}})
    assert estimates(cube) == [0.2, 0.8]


def test_a_target_with_other_labels_goes_by_position_and_says_so(search):
    with pytest.warns(UserWarning, match="matched by position"):
        cube = search(by_age, PLANE, search=MATCH | {"targets": {"wealth": pd.Series([0.2, 1, 0.8], [25, 45, 65])}})
        assert estimates(cube) == [0.2, 0.8]


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"search": MATCH | {"targets": {"welth": [1, 2, 3]}}}, "Did you mean 'wealth'"),
        ({"search": MATCH | {"targets": {"wealth": pd.Series({"young": 1, "olde": 2})}}}, "Did you mean 'old'"),
        ({"search": MATCH | {"targets": {"wealth": [1, 2]}}}, "has the shape (3,)"),
        ({"search": MINIMISE | {"output": "wealth"}}, "one number per run"),
        ({"precision": {"output": "welth", "half_width": 1, "max_replications": 20}}, "one number per run"),
    ],
)
def test_the_old_cube_stays_if_the_outputs_do_not_fit(keys, hint, search, run):
    old = run(bowl, {"x": [0.1, 0.2]}, store="c.zarr")
    with pytest.raises(SweepError, match=re.escape(hint)):
        search(by_age, PLANE, store="c.zarr", overwrite=True, **keys)
    xr.testing.assert_identical(sweep.open("c.zarr"), old)


@pytest.mark.slow
def test_an_infinite_run_counts_in_a_searched_quantile(search):
    def model(rng, x):  # below one half, the 90th percentile is infinite
        return np.inf if x < 0.5 and rng.random() < 0.6 else x + rng.normal(0, 0.01)

    asked = MINIMISE | {"statistic": "q90", "runs": 1600, "runs_per_round": 200}
    with pytest.warns(UserWarning) as said:
        assert analysis.best(search(model, {"x": UNIT}, replications=40, search=asked)).x.item() >= 0.5
    assert any("infinite values" in str(each.message) for each in said)


def test_best_ranks_the_output_that_was_searched(search):
    cube = search(lambda x: {"path": [x, x], **bowl(x)}, {"x": UNIT}, search=MINIMISE)
    assert analysis.best(cube).x.item() == pytest.approx(0.7, abs=0.02)


@pytest.mark.filterwarnings("ignore:The best point is at an end")
def test_every_round_obeys_the_models_check(search):
    def stable(x):
        if x > 0.9999:  # too narrow for the first design to meet
            raise ValueError("unstable")

    cube = search(sweep.model(check=stable)(lambda x: -x), {"x": UNIT}, search=MINIMISE)
    assert 0.99 < cube.x.max() <= 0.9999 and "failure" not in cube


def test_an_answer_that_was_chosen_without_the_retried_runs_says_so(search, monkeypatch):
    def model(x):
        if x > 0.4 and os.environ.get("LICENCE") == "down":
            raise ConnectionError
        return bowl(x)

    keys = {"search": MINIMISE, "store": "c.zarr"}
    monkeypatch.setenv("LICENCE", "down")
    with pytest.warns(UserWarning):
        search(model, {"x": UNIT}, **keys)
    monkeypatch.delenv("LICENCE")
    with pytest.warns(UserWarning) as said:
        search(model, {"x": UNIT}, retry_failed=True, **keys)
    assert any("before failed runs were retried" in str(each.message) for each in said)


def test_the_round_is_exported_and_groups_a_summary(search):
    cube = search(bowl, {"x": UNIT}, search=MINIMISE)
    runs = pd.read_csv(analysis.export(cube, "runs.csv"))
    assert runs.groupby("round").x.nunique().tolist() == np.bincount(cube["round"]).tolist()
    with pytest.warns(UserWarning):  # of crowded points
        assert analysis.summary(cube, by="round").n.tolist() == runs.groupby("round").cost.count().tolist()


class Root(Goal):
    """Where a rising output crosses zero, by bisection."""

    has_answer = True

    def choose(self, count, observations):
        return self.answer()[None]

    def answer(self):
        seen = self._observed.means[0]
        return (seen.places[seen.mean < 0].max(axis=0) + seen.places[seen.mean >= 0].min(axis=0)) / 2

    def progress(self):
        return Standing("distance from zero", abs(self._observed.means[0].mean).min())

    def conclusion(self, result, confirming, expected):
        return replace(result, progress=Standing(expected.measure, abs(confirming.mean())))


def test_a_new_goal_takes_one_class_and_one_line(search, monkeypatch):
    monkeypatch.setitem(GOALS, "root", Root)
    cube = search(lambda x: x * x - 0.5, {"x": UNIT}, search={"goal": "root", "runs": 30})
    page = analysis.report(cube, "root.html").read_text(encoding="utf-8")
    assert "the distance from zero is about" in page and "at x = 0.7071" in page and "could not be made" not in page
