"""Regret learning (Palmer 2015, chapter 2)."""

from typing import Annotated

import numpy as np

import sweep
from sweep._errors import SweepError
from sweep.models._builtin._economy import Discount, Income, IncomeSd, Interest, RiskAversion, check_economy

_SHORTEST = 32  # a shorter episode gets the savings grid of one this long


def _check(
    N: int,
    D: int,
    periods: int,
    resolution: int,
    risk_aversion: float,
    discount: float,
    interest: float,
    income: str,
    income_sd: float,
) -> None:
    if N < 1:
        raise SweepError(f"N is the number of bins and must be at least 1, not {N}.")
    if N >= D:
        raise SweepError(
            f"N must be below D, or an episode has too few periods to fill the bins; here N = {N} and D = {D}. "
            'Leave such points out with where = "N < D".'
        )
    if periods < D:
        raise SweepError(f"periods = {periods} is shorter than one episode of D = {D}. Raise periods or lower D.")
    if resolution < 1:
        raise SweepError(f"resolution must be at least 1, not {resolution}.")
    check_economy(risk_aversion, discount, interest, income, income_sd)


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
    from sweep.models._kernels.economy import score, solve, welfare_surface
    from sweep.models._kernels.regret import learn

    _check(N, D, periods, resolution, risk_aversion, discount, interest, income, income_sd)  # the kernel trusts these
    economy = solve(
        risk_aversion=risk_aversion, discount=discount, interest=interest, income=income, income_sd=income_sd
    )
    intercept, kappa = learn(seeds, economy, N, D, periods // D, resolution * max(D, _SHORTEST))
    sacrifice = score(welfare_surface(economy), intercept, kappa)
    return {
        "final_sacrifice": sacrifice[:, -1],
        "sacrifice": sacrifice,
        "kappa": kappa,
        "target": (economy.mean_income - intercept) / kappa,
    }
