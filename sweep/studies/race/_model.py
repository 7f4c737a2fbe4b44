"""Every learner in one economy, scored alike: the comparison that Palmer (2015) leaves to future work."""

import inspect
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np

import sweep
from sweep.studies._shared.docstrings import with_args_section
from sweep.studies._shared.economy_parameters import (
    GOOD,
    Discount,
    Income,
    IncomeSd,
    Interest,
    RiskAversion,
    check_economy,
    economy_in,
)
from sweep.studies._shared.parameters import at_least, below_one, fields_of, one_of, within
from sweep.studies.evolution import evolution
from sweep.studies.gradient import gradient
from sweep.studies.regret._model import SearchName, check_bins, grid_cells

if TYPE_CHECKING:
    from sweep.studies._shared.economy import Surface
    from sweep.studies.evolution._kernel import Settings

Learner = Literal["regret", "trial_and_error", "euler", "imitation", "expectations", "gradient"]

_NETWORK = {"epochs": 20, "hidden_nodes": 2}  # the cheapest in the ranges of Yıldızoğlu et al.


def _check(**given: Any) -> None:
    one_of(given, learner=Learner, search=SearchName)
    at_least(given, 1, "N", "D", "M", "periods", "agents")
    at_least(given, 0, "forward_horizon")
    below_one(given, "gain")
    within(given, 0, 1, "imitation_probability")
    if given["learner"] == "regret":
        check_bins(given)
    check_economy(**economy_in(given))


@sweep.model(
    outputs={
        "final_sacrifice": "Mean sacrifice value of the rules that the agents hold in the last period",
        "sacrifice": "Mean sacrifice value of the rules held after living so many periods",
        "good_share": f"Share of agents whose rule then has a sacrifice value below {GOOD}",
    },
    dims={"sacrifice": "period", "good_share": "period"},
    check=_check,
    batch=2,
)
@with_args_section
def race(
    seeds: np.ndarray,
    learner: Annotated[Learner, "How the agents learn"] = "regret",
    N: Annotated[int, "Bins of cash (regret)"] = 11,
    D: Annotated[int, "Periods in an episode (regret), a trial (trial_and_error) or a life (gradient)"] = 50,
    M: Annotated[int, "Trials of each rule (trial_and_error), or lives side by side in a batch (gradient)"] = 5,
    gain: Annotated[float, "Share of the moment matrix forgotten each period (euler)"] = 0.0,
    imitation_probability: Annotated[float, "Chance of copying the best-off agent (imitation, expectations)"] = 0.18,
    forward_horizon: Annotated[int, "Periods ahead that the network predicts (expectations)"] = 6,
    periods: Annotated[int, "Periods lived"] = 2000,
    agents: Annotated[int, "Agents in a replication; only imitation and expectations let them meet"] = 20,
    risk_aversion: RiskAversion = 3.0,
    discount: Discount = 0.95,
    interest: Interest = 1.0,
    income: Income = "three_point",
    income_sd: IncomeSd = 0.2,
    search: Annotated[SearchName, "How a regret choice is found: locally, or as the best of all (regret)"] = "bounded",
) -> dict[str, np.ndarray]:
    """Six ways to learn a consumption rule, in one economy and on one clock.

    One replication is a group of agents who all use one `learner`. A learner ignores the parameters of the others.

    Returns:
        Arrays with a row for each seed: `final_sacrifice`, and `sacrifice` and `good_share` for each recorded period.
        `period` labels those periods.

    Examples:
        >>> import numpy as np
        >>> from sweep.studies.race import race
        >>> seeds = np.arange(2, dtype=np.uint64)
        >>> result = race(seeds, learner="euler", periods=10)
        >>> result["sacrifice"].shape, result["period"].tolist()
        ((2, 9), [0, 1, 2, 3, 4, 5, 6, 8, 10])
    """
    given = dict(locals())
    from sweep.studies._shared.economy import solve, welfare_surface

    _check(**given)
    _prepare(learner, search, **economy_in(given))
    surface = welfare_surface(solve(**economy_in(given)))
    recorded = _recorded(periods)
    lived = np.r_[recorded, periods]
    live = _together if learner in ("imitation", "expectations") else _alone
    sacrifice = live(np.asarray(seeds, np.uint64), surface, lived, given)
    sacrifice = np.ascontiguousarray(sacrifice)  # so that sums are taken in the same order for any number of seeds
    mean, good = sacrifice.mean(2), (sacrifice < GOOD).mean(2)
    return {"final_sacrifice": mean[:, -1], "sacrifice": mean[:, :-1], "good_share": good[:, :-1], "period": recorded}


def _together(seeds: np.ndarray, surface: "Surface", lived: np.ndarray, given: dict[str, Any]) -> np.ndarray:
    """Sacrifice by [seed, period, agent], for agents who share an economy."""
    from sweep.studies.evolution._kernel import evolve, strategy_space

    settings = _evolution_settings(given | {"expectations": given["learner"] == "expectations"})
    sacrifice = strategy_space(surface)[2]
    histories = evolve(seeds, surface.economy, settings, int(sacrifice.argmin()))
    return np.array([sacrifice[history.rule[lived]] for history in histories])


def _evolution_settings(given: dict[str, Any]) -> "Settings":
    from sweep.studies.evolution._kernel import Settings

    usual = {name: parameter.default for name, parameter in inspect.signature(evolution).parameters.items()}
    return fields_of(Settings, usual | _NETWORK | given)


def _alone(seeds: np.ndarray, surface: "Surface", lived: np.ndarray, given: dict[str, Any]) -> np.ndarray:
    """The same for agents who learn apart, each with a seed of its own."""
    from sweep.studies._shared.economy import score
    from sweep.studies._shared.random import split
    from sweep.studies.euler import _kernel as euler
    from sweep.studies.regret import _kernel as regret
    from sweep.studies.trial_and_error import _kernel as trial_and_error

    own = np.array([split(seed, agent) for seed in seeds for agent in range(given["agents"])], np.uint64)
    learner, N, D, M = (given[name] for name in ("learner", "N", "D", "M"))
    economy = economy_in(given)
    episodes = max(given["periods"] // D, 1)
    if learner == "regret":
        learned = regret.learn(own, surface.economy, N, D, episodes, grid_cells(given["search"], D))
        spend_everything = np.broadcast_to([[[0.0]], [[1.0]]], (2, len(own), 1))
        intercept, slope = np.dstack([spend_everything, learned])[..., lived // D]
        sacrifice = score(surface, intercept, slope)
    elif learner == "gradient":  # it never stops early, and validation would take lives that the clock does not count
        start = 1.5 * surface.economy.mean_income
        options = {"batch": M, "horizon": D, "epochs": episodes, "tolerance": 0.0, "validation_lives": 0}
        sacrifice = gradient(own, initial_target=start, **options, **economy)["sacrifice_path"][:, lived // D]
    elif learner == "trial_and_error":
        sacrifice = score(surface, *trial_and_error.rules_held(own, surface.economy, lived, N=D, M=M))
    else:
        sacrifice = score(surface, *euler.rules_held(own, surface.economy, lived, gain=given["gain"]))
    return sacrifice.reshape(len(seeds), -1, len(lived)).transpose(0, 2, 1)


@lru_cache(maxsize=64)
def _prepare(learner: str, search: str, **setting: Any) -> None:
    """On a machine's first run, a worker that would wait for this learner to be compiled compiles another."""
    from sweep.studies._shared.chores import share
    from sweep.studies._shared.economy import pose, score, solve, welfare_surface
    from sweep.studies.euler import _kernel as euler
    from sweep.studies.evolution._kernel import evolve
    from sweep.studies.gradient import _kernel as descent
    from sweep.studies.regret import _kernel as regret
    from sweep.studies.trial_and_error import _kernel as trial_and_error

    seeds, economy, lived = np.zeros(1, np.uint64), pose(**setting), np.ones(1, int)
    one_step = descent.Descent(1, 0.1, 1.0, 1, 0.0, 1.0, 0, 0)
    shortest_lives = {  # the slowest to compile first
        "evolution": lambda: list(evolve(seeds, economy, _evolution_settings({"periods": 1}), 0)),
        "regret": lambda: regret.learn(seeds, economy, 1, 2, 1, grid_cells(search, 2)),
        "trial_and_error": lambda: trial_and_error.rules_held(seeds, economy, lived, N=1, M=1),
        "euler": lambda: euler.rules_held(seeds, economy, lived),
        "gradient": lambda: descent.learn(seeds, descent.Stationary(economy, 1), one_step, (0, 0), (1, 1)),
    }
    own = learner if learner in shortest_lives else "evolution"
    needed = {
        own: shortest_lives.pop(own),
        "welfare_surface": lambda: score(welfare_surface(solve(**setting)), np.zeros(1), np.ones(1)),
    }
    share(needed, spare=shortest_lives)


def _recorded(periods: int) -> np.ndarray:
    """0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, ...: about evenly spaced in logarithms, and alike for any `periods`."""
    steps = np.outer(10 ** np.arange(len(str(periods))), [10, 12, 15, 20, 25, 30, 40, 50, 60, 80]) // 10
    return np.unique(np.r_[0, steps[steps <= periods]])
