import numpy as np
import pytest
from scipy import stats

import sweep


@pytest.fixture(scope="module")
def cubes():
    quiet = {"replications": 2, "workers": 0, "progress": False}
    return {
        "evolution": sweep.run("evolution", fixed={"periods": 20, "agents": 2, "window": 2}, **quiet),
    }


def with_gap(cube, gap, noise=0.01):
    noise = cube.status * noise * np.random.default_rng(0).standard_normal(cube.status.shape)
    return cube.assign(late_consumption_gap=noise + gap)


def test_planted_effects_are_recovered_although_other_factors_matter_more(cubes, verdicts):
    cube = cubes["evolution"]
    bowls = 10 * (cube.imitation_probability - 0.205) ** 2 + 0.01 * (cube.forward_horizon - 7) ** 2 * cube.expectations
    table = verdicts(with_gap(cube, 4 - 2 * cube.expectations + 5 * cube.mutation_probability + bowls, noise=1e-4))
    assert table.measured["Without expectations: gap at imitation 0.205 less at 0.05"] == pytest.approx(-0.24, abs=1e-3)
    assert table.measured["With expectations: gap at horizon 7 less at 0"] == pytest.approx(-0.49, abs=0.06)
    assert table.measured["Horizon 0: gap with expectations less without"] == pytest.approx(-2 + 0.49, abs=1e-3)
    assert set(table.verdict[table.index.str.contains(": gap")]) == {"met"}


def test_the_effect_of_expectations_has_the_right_interval_and_is_missed_if_absent(cubes, verdicts):
    cube = with_gap(cubes["evolution"], 3.0, noise=0.5)
    row = verdicts(cube).loc["Late consumption gap: with expectations less without"]
    gap = cube.late_consumption_gap
    error = np.sqrt(gap.var("replication", ddof=1).sum().item() / 2) / 33
    assert row.measured == pytest.approx(gap.diff("expectations").mean().item())
    assert row.interval_high - row.measured == pytest.approx(stats.t.ppf(0.975, 30) * error, rel=0.05)
    slight = cube.assign(late_consumption_gap=gap - (row.measured + error) * cube.expectations)  # one error below zero
    assert verdicts(slight).verdict[row.name] == "missed"


def test_only_finished_runs_count(cubes, assert_only_finished_runs_count):
    for cube in cubes.values():
        assert_only_finished_runs_count(cube)


def test_a_copied_study_is_the_study(project):
    from sweep._engine.planning.plan import make_plan
    from sweep._engine.planning.request import find

    project.sweep("init", "evolution")  # one with a table beside it
    assert make_plan(find("evolution.toml")).resolved() == make_plan(find("evolution")).resolved()
