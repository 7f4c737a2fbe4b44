from typing import get_args

import numpy as np
import pytest

from sweep._core.errors import SweepError
from sweep.studies._shared.economy import score, solve, welfare_surface
from sweep.studies._shared.random import split
from sweep.studies.euler import euler
from sweep.studies.evolution import evolution
from sweep.studies.gradient import gradient
from sweep.studies.race._model import Learner, race
from sweep.studies.regret import regret
from sweep.studies.trial_and_error import trial_and_error

SEEDS = np.array([5, 6, 7], np.uint64)
AGENTS = np.array([split(SEEDS[0], agent) for agent in range(9)], np.uint64)
ECONOMY = {"risk_aversion": 3.0, "discount": 0.95, "interest": 1.0, "income": "three_point"}
SMALL = {"N": 4, "D": 10, "M": 2, "gain": 0.1, "imitation_probability": 0.3, "forward_horizon": 2}
USES = {
    "regret": {"N", "D"},
    "trial_and_error": {"D", "M"},
    "euler": {"gain"},
    "imitation": {"imitation_probability"},
    "expectations": {"imitation_probability", "forward_horizon"},
    "gradient": {"D", "M"},
}


def curve(learner, **changes):
    result = race(SEEDS[:1], learner, **SMALL | {"periods": 60, "agents": 9} | changes)
    return dict(zip(result["period"].tolist(), result["sacrifice"][0], strict=True))


@pytest.mark.parametrize("search", [{}, {"search": "global"}])
def test_regret_holds_each_rule_from_the_end_of_its_episode(search):
    found = curve("regret", **search)
    own = regret(AGENTS, N=4, D=10, periods=60, **ECONOMY, **search)["sacrifice"].mean(0)
    assert found[0] == found[8] == pytest.approx(0.573, abs=0.002)  # spending everything
    assert [found[period] for period in (10, 15, 20, 60)] == pytest.approx(own[[0, 0, 1, 5]])


def test_gradient_takes_one_step_for_each_life():
    own = gradient(AGENTS, batch=2, horizon=10, epochs=6, tolerance=0.0, validation_lives=0)["sacrifice_path"].mean(0)
    assert [curve("gradient")[period] for period in (8, 10, 25, 60)] == pytest.approx(own[[0, 1, 2, 6]])


@pytest.mark.slow
def test_trial_and_error_ends_at_the_pick_of_its_own_model():
    own = trial_and_error(AGENTS, N=10, M=2)["sacrifice"].mean()
    assert curve("trial_and_error", periods=400 * 10 * 2)[8000] == pytest.approx(own, abs=0.001 + 0.02 * own)


def test_euler_holds_the_rules_of_its_own_model():
    own = euler(AGENTS, gain=0.1, periods=60, record_at="0, 25", **ECONOMY)
    sacrifice = score(welfare_surface(solve(**ECONOMY)), own["intercept"], own["slope"]).mean((0, 1))
    assert [curve("euler")[period] for period in (0, 25)] == pytest.approx(sacrifice)


@pytest.mark.parametrize("learner", ["imitation", "expectations"])
def test_evolution_holds_the_rules_of_its_own_model(learner):
    settings = {"imitation_probability": 0.3, "forward_horizon": 2, "epochs": 20, "hidden_nodes": 2}
    own = evolution(SEEDS[:1], learner == "expectations", agents=9, periods=60, **settings)["sacrifice"][0]
    found = curve(learner)
    assert list(found.values()) == pytest.approx(own[list(found)])


@pytest.mark.parametrize("learner", get_args(Learner))
def test_a_learner_responds_to_its_own_parameters_only(learner):
    usual = curve(learner)
    assert {name for name, value in SMALL.items() if curve(learner, **{name: 2 * value}) != usual} == USES[learner]


@pytest.mark.parametrize("learner", get_args(Learner))
def test_a_run_does_not_depend_on_its_batch_or_on_how_long_it_goes_on(learner):
    together, alone = (race(seeds, learner, periods=60, **SMALL) for seeds in (SEEDS, SEEDS[2:]))
    np.testing.assert_array_equal(together["sacrifice"][2:], alone["sacrifice"])
    short = race(SEEDS, learner, periods=7, **SMALL)  # less than one episode
    assert short["period"].tolist() == [0, 1, 2, 3, 4, 5, 6]
    np.testing.assert_array_equal(short["sacrifice"], together["sacrifice"][:, :7])


def test_only_regret_needs_fewer_bins_than_periods():
    with pytest.raises(SweepError, match="N must be below D"):
        race(SEEDS, "regret", N=10, D=10)
    assert np.isfinite(race(SEEDS, "gradient", N=10, D=10, periods=20)["final_sacrifice"]).all()
