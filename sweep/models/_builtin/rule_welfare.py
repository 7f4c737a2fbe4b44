"""The welfare cost of one linear consumption rule."""

import math
from typing import Annotated, Literal

import sweep
from sweep._errors import SweepError
from sweep.models._builtin._economy import Borrowing, Discount, Income, IncomeSd, Interest, RiskAversion, check_economy

Solver = Literal["endogenous_gridpoints", "policy_iteration", "optimistic_policy_iteration"]


def _check(
    kappa: float,
    target: float,
    risk_aversion: float,
    discount: float,
    interest: float,
    income: str,
    income_sd: float,
    borrowing: float,
) -> None:
    if not (math.isfinite(kappa) and math.isfinite(target)):
        raise SweepError(f"kappa and target must be finite, not {kappa} and {target}.")
    check_economy(risk_aversion, discount, interest, income, income_sd, borrowing)


@sweep.model(
    outputs={
        "sacrifice": "Cash that an optimal consumer would pay once to avoid following the rule for ever",
        "loss": "Certainty-equivalent consumption lost, in percent, starting from the optimal rule's cash (D1)",
        "loss_own": "Certainty-equivalent consumption lost, in percent, starting from the rule's own cash (D2)",
    },
    check=_check,
)
def rule_welfare(
    kappa: Annotated[float, "Marginal propensity to consume"] = 0.233,
    target: Annotated[float, "Cash at which the rule spends mean income"] = 1.243,
    risk_aversion: RiskAversion = 3.0,
    discount: Discount = 0.95,
    interest: Interest = 1.0,
    income: Income = "three_point",
    income_sd: IncomeSd = 0.2,
    borrowing: Borrowing = 0.0,
    solver: Annotated[Solver, "How the optimal rule is found"] = "endogenous_gridpoints",
) -> dict[str, float]:
    """Welfare cost of the rule c = min(m, E[y] + kappa (m - target)), evaluated exactly."""
    from sweep.models._kernels.economy import exact_welfare, solve

    economy = solve(
        risk_aversion=risk_aversion,
        discount=discount,
        interest=interest,
        income=income,
        income_sd=income_sd,
        borrowing=borrowing,
        solver=solver,
    )
    sacrifice, loss, loss_own = exact_welfare(economy, economy.mean_income - kappa * target, float(kappa))
    return {"sacrifice": sacrifice, "loss": loss, "loss_own": loss_own}
