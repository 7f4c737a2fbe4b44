"""Trial-and-error search for a consumption rule (Allen and Carroll 2001; Palmer 2015, chapter 3)."""

from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np

import sweep
from sweep.studies._shared.economy_parameters import (
    Discount,
    Income,
    IncomeSd,
    Interest,
    RiskAversion,
    check_economy,
    economy_in,
)
from sweep.studies._shared.parameters import at_least, one_of

Estimator = Literal["absolute", "relative"]
Network = Literal["full", "ring", "none"]


def _check(**given: Any) -> None:
    at_least(given, 1, "N", "M", "agents")
    at_least(given, 0, "savings")
    one_of(given, estimator=Estimator, network=Network)
    check_economy(**economy_in(given))


@sweep.model(
    outputs={
        "sacrifice": "Sacrifice value of the rule that the first agent picks",
        "kappa": "That rule's marginal propensity to consume",
        "target": "The cash at which that rule spends mean income",
        "periods": "Periods that the first agent lives before it can pick",
    },
    check=_check,
    batch=True,
)
def trial_and_error(
    seeds: np.ndarray,
    N: Annotated[int, "Periods in a trial"] = 20,
    M: Annotated[int, "Trials of each of the 400 rules"] = 10,
    savings: Annotated[float, "Savings with which every trial starts"] = 1.0,
    estimator: Annotated[
        Estimator, "Value a trial by its utility, or by its gain over spending everything"
    ] = "absolute",
    agents: Annotated[int, "Agents who search at the same time"] = 1,
    network: Annotated[Network, "Who sees an agent's trials: everyone, its two neighbours, or no one"] = "full",
    risk_aversion: RiskAversion = 3.0,
    discount: Discount = 0.95,
    interest: Interest = 1.0,
    income: Income = "three_point",
    income_sd: IncomeSd = 0.2,
) -> dict[str, np.ndarray]:
    """Agents try 400 consumption rules, alone or sharing results, and keep the best (Allen and Carroll 2001)."""
    given = dict(locals())
    from sweep.studies._shared.economy import solve
    from sweep.studies.trial_and_error._kernel import rule_space, search

    _check(**given)
    economy = solve(**economy_in(given))
    pick, rounds = search(
        seeds, economy, N=N, M=M, savings=savings, relative=estimator == "relative", agents=agents, network=network
    )
    kappa, target = rule_space(economy)
    return {
        "sacrifice": _sacrifices(**economy_in(given))[pick],
        "kappa": kappa[pick],
        "target": target[pick],
        "periods": N * rounds,
    }


@lru_cache(maxsize=64)
def _sacrifices(**setting: Any) -> np.ndarray:
    """The exact sacrifice value of every rule: 400 of them cost less than an interpolated surface."""
    from sweep.studies._shared.economy import exact_welfare, solve
    from sweep.studies.trial_and_error._kernel import rule_space

    economy = solve(**setting)
    rules = zip(*rule_space(economy), strict=True)
    return np.array([exact_welfare(economy, economy.mean_income - kappa * target, kappa)[0] for kappa, target in rules])
