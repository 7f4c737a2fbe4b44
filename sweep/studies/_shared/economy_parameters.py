"""The parameters of the economy that the learners share, and their check."""

import math
from typing import Annotated, Any, Literal

from sweep import SweepError
from sweep.studies._shared.parameters import Given, at_least, one_of, within

RiskAversion = Annotated[float, "Relative risk aversion; 1 means log utility"]
Discount = Annotated[float, "Discount factor per period"]
Interest = Annotated[float, "Gross return on savings"]
IncomeName = Literal["three_point", "lognormal", "Y2", "Y3", "Y4", "Y5"]
Income = Annotated[IncomeName, "Income process: Allen and Carroll's three points, lognormal, or Howitt and Özak's"]
IncomeSd = Annotated[float, "Standard deviation of log income; used by lognormal income only"]
Borrowing = Annotated[float, "How far consumption may exceed cash"]

ECONOMY = ("risk_aversion", "discount", "interest", "income", "income_sd", "borrowing")

#: Incomes and their probabilities (Allen and Carroll 2001; Howitt and Özak 2014, section 5.2).
DISCRETE_INCOMES = {
    "three_point": ((0.7, 1.0, 1.3), (0.2, 0.6, 0.2)),
    "Y2": ((1.4, 2.0, 2.6), (0.2, 0.6, 0.2)),
    "Y3": ((1.0, 1.4, 2.0, 4.1), (0.1, 0.2, 0.6, 0.1)),
    "Y4": ((0.3, 0.7, 1.0, 2.1), (0.05, 0.25, 0.6, 0.1)),
    "Y5": ((0.1, 0.7, 1.0, 1.3, 1.9), (0.05, 0.15, 0.6, 0.15, 0.05)),
}
GOOD = 0.05  # Allen and Carroll call a rule good if its sacrifice is below this
LOGNORMAL_REACH = 4.0  # expectations cover this many standard deviations on each side


def economy_in(given: Given) -> dict[str, Any]:
    """Those of a model's parameters that describe its economy, for `check_economy` and `solve`."""
    return {name: given[name] for name in ECONOMY if name in given}


def check_economy(
    risk_aversion: float, discount: float, interest: float, income: str, income_sd: float = 0.2, borrowing: float = 0.0
) -> None:
    """Refuse an economy that has no buffer-stock solution, or that the solver cannot resolve."""
    given = dict(locals())
    one_of(given, income=IncomeName)
    within(given, 0.1, 20, "risk_aversion")
    at_least(given, 0, "borrowing")
    if income == "lognormal":
        within(given, 0.001, 1, "income_sd")
    if not 0 < discount < 1:
        raise SweepError(f"discount must lie between 0 and 1, not {discount}.")
    if not interest >= 0.5:
        raise SweepError(f"interest is a gross return, such as 1.03 for 3%, and must be at least 0.5, not {interest}.")
    if not discount * interest < 1:
        raise SweepError(
            f"discount * interest must be below 1, or savings grow without limit; {discount} * {interest} is not. "
            "Lower one of them."
        )
    if (interest - 1) * borrowing >= _lowest_income(income, income_sd):
        raise SweepError(f"The lowest income cannot pay the interest on a debt of {borrowing}. Lower borrowing.")


def _lowest_income(income: str, sd: float) -> float:
    return math.exp(-LOGNORMAL_REACH * sd - sd * sd / 2) if income == "lognormal" else DISCRETE_INCOMES[income][0][0]
