"""Regret learning (Palmer 2015, chapter 2)."""

from typing import Annotated, Any

import numpy as np

import sweep
from sweep import SweepError
from sweep.studies._shared.economy_parameters import (
    Discount,
    Income,
    IncomeSd,
    Interest,
    RiskAversion,
    check_economy,
    economy_in,
)
from sweep.studies._shared.parameters import Given, at_least, within

_SHORTEST = 32  # a shorter episode gets the savings grid of one this long
_MOST_CELLS = 10**8  # of that grid; the kernel's positions on it overflow from 2^31


def _check(**given: Any) -> None:
    check_bins(given)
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
        "kappa": "That rule's marginal propensity to consume",
        "target": "The cash at which that rule spends mean income",
    },
    dims={"sacrifice": "episode", "kappa": "episode", "target": "episode"},
    check=_check,
    batch=8,
)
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
    resolution: Annotated[int, "Cells in the savings grid of the regret choices, per period of an episode"] = 4,
) -> dict[str, np.ndarray]:
    """An agent learns a consumption rule from what it wishes it had consumed in the last episode (Palmer 2015)."""
    given = dict(locals())
    from sweep.studies._shared.economy import score, solve, welfare_surface
    from sweep.studies.regret._kernel import learn

    _check(**given)
    economy = solve(**economy_in(given))
    intercept, kappa = learn(seeds, economy, N, D, periods // D, resolution * max(D, _SHORTEST))
    sacrifice = score(welfare_surface(economy), intercept, kappa)
    return {
        "final_sacrifice": sacrifice[:, -1],
        "sacrifice": sacrifice,
        "kappa": kappa,
        "target": (economy.mean_income - intercept) / kappa,
    }
