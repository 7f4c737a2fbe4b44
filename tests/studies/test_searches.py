"""The two studies that are searches, at a small size."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from sweep import analysis
from sweep.studies.life_cycle import life_cycle


@pytest.mark.slow
def test_the_life_cycle_match_is_as_good_as_a_direct_minimisation(run, verdicts):
    search = tomllib.loads(files("sweep.studies.life_cycle").joinpath("life_cycle_match.toml").read_text())["search"]
    with pytest.warns(UserWarning, match="No point was found that meets the targets"):
        cube = run("life_cycle_match", design="lhs", search=search | {"runs": 70, "runs_per_round": 22})
    value, se = (np.array(search["targets"]["median_wealth"][key]) for key in ("value", "se"))

    def misfit(discount, risk_aversion):
        medians = life_cycle(np.random.default_rng(0), risk_aversion, discount)["median_wealth"]
        return np.sum(((medians - value) / se) ** 2)

    profile = [minimize_scalar(misfit, bounds=(0.94, 1.06), args=(each,)).fun for each in (3, 4, 5, 6)]
    with pytest.warns(UserWarning, match="No point was found that meets the targets"):
        found = analysis.estimates(cube).set_index("factor")
    assert misfit(found.estimate["discount"], found.estimate["risk_aversion"]) < min(profile) + 2
    assert found.se.notna().all()
    assert verdicts(cube).measured.tolist() == found.estimate.tolist()


@pytest.mark.filterwarnings("ignore:The best point is at an end of the range")  # of a factor that this learner ignores
@pytest.mark.filterwarnings("ignore:final_sacrifice is too skewed")  # a few confirming runs often look it
def test_the_best_gain_of_the_euler_learner_is_small(run, verdicts):
    search = {"goal": "minimise", "output": "final_sacrifice", "runs": 50, "runs_per_round": 14}
    with pytest.warns(UserWarning, match="No clear effect of .* was found"):
        cube = run("race_best", design="lhs", fixed={"learner": "euler"}, search=search)
        (best,) = analysis.best(cube, "minimise").itertuples()
    assert best.gain < 0.04
    typical = cube.final_sacrifice[cube["round"] == 0].mean("replication").median().item()
    (checked,) = verdicts(cube).itertuples()
    assert checked.measured == pytest.approx(best.mean / typical)
    assert checked.verdict == ("met" if best.mean_high <= typical else "missed")  # one bad run can spoil it
    assert verdicts(cube.isel(point=cube["round"] == 0)).verdict.tolist() == ["not run"]
