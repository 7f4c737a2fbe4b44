import numpy as np
import pytest

import sweep
from sweep.studies.euler import _study_euler as _euler
from sweep.studies.euler import _study_euler_income as _euler_income
from sweep.studies.euler import _study_euler_social as _euler_social


def test_part_of_the_lone_study_is_checked_and_drawn():
    factors = {"discount": [0.95], "risk_aversion": [3.5], "inertia": [0.0], "newton": [True], "gain": [0.0, 0.2]}
    cube = sweep.run("euler", factors=factors, replications=1000, workers=0)
    checks = sweep.studies.check(cube).set_index("figure")
    loss = cube.loss.sel(gain=0.2, period=50).values
    share = checks.loc["Table E.4 share below 0.135%, row (0, 1, 0.2), period 50"]
    assert (share.published, share.measured, share.verdict) == (0.1273, (loss < 0.135).mean(), "met")
    median = checks.loc["Table E.9 median loss + 0.365, row (0, 1, 0.2), period 50"]
    assert (median.published, median.measured) == (0.98, pytest.approx(np.median(loss) + 0.365))
    assert checks.verdict["Table E.4 share below 0.135%, row (0.5, 0, 0), period 50"] == "not run"
    assert sweep.studies.check(cube.assign(loss=cube.loss + 1)).verdict.eq("missed").any()
    assert sum(view.figure is not None for view in _euler.views(cube)) == 3


def test_the_ring_study_pools_agents_and_copes_with_short_runs():
    cube = sweep.run("euler_social", fixed={"agents": 20, "periods": 50}, replications=2, workers=0)
    checks = {check.figure: check for check in _euler_social.checks(cube)}
    loss = cube.loss.sel(inertia=0.5, newton=False, gain=0.2, period=25)
    assert checks["Table E.10 mean loss + 0.365, row (0.5, 0, 0.2), period 25"].measured == pytest.approx(
        loss.mean() + 0.365
    )
    assert checks["Table E.5 share below 0.135%, row (0, 0, 0), period 500"].verdict == "not run"
    assert sum(view.figure is not None for view in _euler_social.views(cube)) == 3


def test_the_income_study_finds_the_best_rule():
    cube = sweep.run("euler_income", factors={"income": ["three_point"]}, replications=16, workers=0)
    checks = {check.figure: check for check in _euler_income.checks(cube)}
    for figure in "loss", "intercept", "slope":
        check = checks[f"Table E.13 best {figure}, income three_point"]
        assert check.measured == pytest.approx(check.published, abs=0.011)
    assert checks["Table E.13 best loss, income Y4"].verdict == "not run"
    assert sum(view.figure is not None for view in _euler_income.views(cube)) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "factors"),
    [
        ("euler_borrowing", {"borrowing": [0.0]}),
        ("euler_first_cash", {}),
        ("euler_fixed_matrix", {}),
        ("euler_rings", {"agents": [25, 200]}),
        ("euler_shock", {"shock_income": ["Y2"]}),
    ],
)
def test_the_studies_of_variants_are_drawn_and_count_finished_runs_only(
    study, factors, run, assert_only_finished_runs_count
):
    assert_only_finished_runs_count(run(study, replications=8, **({"factors": factors} if factors else {})).load())


def test_a_claim_about_rings_is_a_difference_of_shares_and_is_missed_without_imitation(run, verdicts):
    cube = run("euler_rings", factors={"agents": [25, 200], "neighbours": ["both"]}, replications=16).load()
    near = (cube.loss.sel(period=50, neighbours="both") < 0.135).sum(["agent", "replication"]) / 16 / cube.agents
    figure = "Imitation speeds learning: share in period 50 less a lone agent's, 25 agents, both"
    row = verdicts(cube).loc[figure]
    assert row.measured == pytest.approx(float(near[0, 0] - near[1, 1])) and row.verdict == "met"
    assert verdicts(cube.assign(loss=cube.loss + (cube.own_weight < 1))).verdict[figure] == "missed"
