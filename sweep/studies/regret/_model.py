"""Regret learning (Palmer 2015, chapter 2)."""

from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np

import sweep
from sweep import SweepError
from sweep.studies._shared.docstrings import with_args_section
from sweep.studies._shared.economy_parameters import (
    Discount,
    Income,
    IncomeSd,
    Interest,
    RiskAversion,
    check_economy,
    economy_in,
)
from sweep.studies._shared.parameters import Given, at_least, one_of, within

SearchName = Literal["bounded", "global"]
Search = Annotated[SearchName, "How a regret choice is found: by Brent's local search, or as the best of all"]

_SHORTEST = 32  # a shorter episode gets the savings grid of one this long
_MOST_CELLS = 10**8  # of that grid; the kernel's positions on it overflow from 2^31


def _check(**given: Any) -> None:
    check_bins(given)
    one_of(given, search=SearchName)
    if given["periods"] < given["D"]:
        raise SweepError(
            f"periods = {given['periods']} is shorter than one episode of D = {given['D']}. Raise periods or lower D."
        )
    within(given, 1, _MOST_CELLS // max(given["D"], _SHORTEST), "resolution")
    check_economy(**economy_in(given))


def check_bins(given: Given) -> None:
    at_least(given, 1, "N")
    if given["N"] >= given["D"]:
        raise SweepError(
            f"For regret, N must be below D, or an episode has too few periods to fill the bins; here N = {given['N']} "
            f'and D = {given["D"]}. Leave such points out with where = "N < D".'
        )


@sweep.model(
    outputs={
        "final_sacrifice": "Sacrifice value of the last rule learned",
        "sacrifice": "Sacrifice value of the rule learned at the end of each episode",
        "coarse_sacrifice": "The same on a coarse grid, which is the measure of Palmer's tables",
        "kappa": "That rule's marginal propensity to consume",
        "target": "The cash at which that rule spends mean income",
    },
    dims=dict.fromkeys(("sacrifice", "coarse_sacrifice", "kappa", "target"), "episode"),
    check=_check,
    batch=8,
)
@with_args_section
def regret(
    seeds: np.ndarray,
    N: Annotated[int, "Bins into which the agent sorts its cash; below D"] = 11,
    D: Annotated[int, "Periods in a learning episode"] = 101,
    periods: Annotated[int, "Periods lived; an unfinished last episode is dropped"] = 10_000,
    risk_aversion: RiskAversion = 3.0,
    discount: Discount = 0.95,
    interest: Interest = 1.03,
    income: Income = "lognormal",
    income_sd: IncomeSd = 0.2,
    resolution: Annotated[int, "Cells in the savings grid of the global search, per period of an episode"] = 4,
    search: Search = "bounded",
) -> dict[str, np.ndarray]:
    """An agent learns a consumption rule from what it wishes it had consumed in the last episode (Palmer 2015).

    One replication is one agent. In each episode it follows its rule for `D` periods, estimates the value of `N` bins
    of cash, and fits a new linear rule to the choices that those values would have called for.

    Returns:
        Arrays with a row for each seed: `final_sacrifice`, and `sacrifice`, `coarse_sacrifice`, `kappa` and `target`
        with a column for each episode.

    Examples:
        >>> import numpy as np
        >>> from sweep.studies.regret import regret
        >>> seeds = np.arange(2, dtype=np.uint64)
        >>> regret(seeds, N=5, D=24, periods=240)["sacrifice"].shape
        (2, 10)
    """
    given = dict(locals())
    from sweep.studies._shared.coarse import coarse_score, solve_coarsely
    from sweep.studies._shared.economy import score, solve, welfare_surface
    from sweep.studies.regret._kernel import learn

    _check(**given)
    setting = economy_in(given)
    _prepare(search, **setting)
    economy = solve(**setting)
    intercept, kappa = learn(seeds, economy, N, D, periods // D, grid_cells(search, D, resolution))
    sacrifice = score(welfare_surface(economy), intercept, kappa)
    return {
        "final_sacrifice": sacrifice[:, -1],
        "sacrifice": sacrifice,
        "coarse_sacrifice": coarse_score(solve_coarsely(**setting), intercept, kappa),
        "kappa": kappa,
        "target": (economy.mean_income - intercept) / kappa,
    }


def grid_cells(search: str, D: int, resolution: int = 4) -> int | None:
    """The size of the global search's savings grid. The bounded search has none."""
    return resolution * max(D, _SHORTEST) if search == "global" else None


@lru_cache(maxsize=64)
def _prepare(search: str, **setting: Any) -> None:
    """On a machine's first run, one worker compiles the learner while others work out the scores of all rules."""
    from sweep.studies._shared.chores import share
    from sweep.studies._shared.coarse import coarse_score, solve_coarsely
    from sweep.studies._shared.economy import pose, solve, welfare_surface
    from sweep.studies.regret._kernel import learn

    chores = {
        "regret": lambda: learn(np.zeros(1, np.uint64), pose(**setting), 1, 2, 1, grid_cells(search, 2)),
        "welfare_surface": lambda: welfare_surface(solve(**setting)),
        "coarse_surface": lambda: coarse_score(solve_coarsely(**setting), np.zeros(1), np.ones(1)),
    }
    share(chores)
