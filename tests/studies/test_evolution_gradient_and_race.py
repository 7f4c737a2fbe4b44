import numpy as np
import pytest
from scipy import stats

import sweep
from sweep import studies


def small(study, **options):
    return sweep.run(study, workers=0, progress=False, **options)


def verdicts(cube):
    return studies.check(cube).set_index("figure")


@pytest.fixture(scope="module")
def cubes():
    return {
        "evolution": small("evolution", replications=2, fixed={"periods": 20, "agents": 2, "window": 2}),
        "gradient": small("gradient", replications=2),
        "gradient_life_cycle": small("gradient_life_cycle", replications=2, fixed={"epochs": 3}),
        "race": small("race", replications=2, fixed={"periods": 60, "agents": 2}),
    }


def with_gap(cube, gap, noise=0.01):
    noise = cube.status * noise * np.random.default_rng(0).standard_normal(cube.status.shape)
    return cube.assign(late_consumption_gap=noise + gap)


def test_planted_effects_are_recovered_although_other_factors_matter_more(cubes):
    cube = cubes["evolution"]
    bowls = 10 * (cube.imitation_probability - 0.205) ** 2 + 0.01 * (cube.forward_horizon - 7) ** 2 * cube.expectations
    table = verdicts(with_gap(cube, 4 - 2 * cube.expectations + 5 * cube.mutation_probability + bowls, noise=1e-4))
    assert table.measured["Without expectations: gap at imitation 0.205 less at 0.05"] == pytest.approx(-0.24, abs=1e-3)
    assert table.measured["With expectations: gap at horizon 7 less at 0"] == pytest.approx(-0.49, abs=0.06)
    assert table.measured["Horizon 0: gap with expectations less without"] == pytest.approx(-2 + 0.49, abs=1e-3)
    assert set(table.verdict[table.index.str.contains(": gap")]) == {"met"}


def test_the_effect_of_expectations_has_the_right_interval_and_is_missed_if_absent(cubes):
    cube = with_gap(cubes["evolution"], 3.0, noise=0.5)
    row = verdicts(cube).loc["Late consumption gap: with expectations less without"]
    gap = cube.late_consumption_gap
    error = np.sqrt(gap.var("replication", ddof=1).sum().item() / 2) / 33
    assert row.measured == pytest.approx(gap.diff("expectations").mean().item())
    assert row.interval_high - row.measured == pytest.approx(stats.t.ppf(0.975, 30) * error, rel=0.05)
    assert row.verdict == "missed"


def test_gradients_tables_are_read_from_their_own_rows(cubes):
    cube = cubes["gradient"]
    assert verdicts(cube).measured["Table 1 mean kappa"] == pytest.approx(cube.kappa[0].mean().item())
    table = verdicts(cube.assign(sacrifice=cube.sacrifice.where(cube.epochs != 3, 1.0)))
    assert list(table.index[table.verdict == "missed"]) == ["Table 3 share of good rules, 3 epochs from kappa = 0.5"]


def test_the_best_switch_is_the_one_with_the_least_sacrifice(cubes):
    cube = cubes["gradient_life_cycle"]
    table = verdicts(cube.assign(sacrifice=0 * cube.sacrifice + abs(cube.switch_age - 39)))
    assert table.measured["Best switch, the text's decay"] == 39
    assert table.verdict["Best of Figure 7's four switches, the text's decay"] == "missed"


def test_the_race_ranks_by_when_agents_keep_a_good_rule_and_names_what_matters(cubes):
    cube = cubes["race"]
    lucky = (cube.learner == "euler") & ((cube.period == 2) | (cube.period >= 40))
    steady = (cube.learner == "regret") & (cube.period >= 20)
    driver = cube.gain.where(cube.learner == "euler", cube.N)
    picture, standings = studies.views(
        cube.assign(good_share=0 * cube.good_share + (lucky | steady), sacrifice=0 * cube.sacrifice + 1 + driver)
    )
    assert picture.finding.endswith("under regret (20 periods), then euler (40 periods).")
    assert standings.table["what matters"].tolist()[:2] == ["N", "gain"]


@pytest.mark.parametrize("study", ["evolution", "gradient", "gradient_life_cycle", "race"])
def test_only_finished_runs_count(cubes, study):
    cube = cubes[study]
    first = cube.status.dims[0]
    partial = cube.assign(status=cube.status.where(cube[first] == cube[first][0], 0))
    spoilt = partial.assign({name: cube[name].where(partial.status == 1, 99) for name in cube if name != "status"})
    np.testing.assert_array_equal(verdicts(spoilt).measured, verdicts(partial).measured)
    assert any(view.figure for view in studies.views(partial))
    empty = cube.assign(status=0 * cube.status)
    assert set(verdicts(empty).verdict) == {"not run"} and not list(studies.views(empty))
