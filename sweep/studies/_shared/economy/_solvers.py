"""The optimal rule, by endogenous gridpoints (Carroll 2006) or either policy iteration (Palmer 2015, section 2.3)."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from sweep import SweepError
from sweep.studies._shared.economy._evaluation import discounted_sum, stationary, transition
from sweep.studies._shared.economy._problem import FLOOR, Economy, rounded_to_log
from sweep.studies._shared.economy_parameters import DISCRETE_INCOMES, LOGNORMAL_REACH, check_economy

Rule = Callable[[np.ndarray], np.ndarray]  # from cash to consumption

_SAVINGS_POINTS = 200
_LOGNORMAL_NODES = 33
_CASH_BINS = 500
_OPTIMISTIC_STEPS = 20
_MOST_ITERATIONS = 100_000


@lru_cache(maxsize=64)
def solve(
    *,
    risk_aversion: float,
    discount: float,
    interest: float,
    income: str,
    income_sd: float = 0.2,
    borrowing: float = 0.0,
    solver: str = "endogenous_gridpoints",
) -> Economy:
    """The economy with its optimal rule. The result is shared between callers: do not write to its arrays."""
    problem = pose(risk_aversion, discount, interest, income, income_sd, borrowing)
    return with_optimum(problem, _SOLVERS[solver](problem))


def pose(
    risk_aversion: float, discount: float, interest: float, income: str, income_sd: float = 0.2, borrowing: float = 0.0
) -> Economy:
    """The economy as a learner meets it, with nothing yet in the fields of the optimal rule."""
    check_economy(risk_aversion, discount, interest, income, income_sd, borrowing)
    incomes, probabilities = _income_nodes(income, income_sd)
    mean_income = round(float((incomes * probabilities).sum()), 12)
    unsolved = np.empty(0)
    return Economy(
        rounded_to_log(risk_aversion),
        float(discount),
        float(interest),
        float(borrowing),
        mean_income,
        float(income_sd) if income == "lognormal" else 0.0,
        incomes,
        probabilities,
        mean_income * _spread(_SAVINGS_POINTS) - borrowing,
        *(unsolved,) * 7,
        np.nan,
    )


def _endogenous_gridpoints(economy: Economy) -> Rule:
    """Iterate on the Euler equation, which gives the consumption that goes with each level of savings."""
    savings = economy.mean_income * _spread(5 * _SAVINGS_POINTS) - economy.borrowing
    next_cash = economy.interest * savings + economy.incomes[:, None]
    weights = economy.discount * economy.interest * economy.probabilities[:, None]
    rule: Rule = partial(np.add, economy.borrowing)  # spend everything
    previous = np.zeros_like(savings)
    for _ in range(_MOST_ITERATIONS):
        consumption = (weights * rule(next_cash) ** -economy.risk_aversion).sum(0) ** (-1 / economy.risk_aversion)
        rule = _through(np.r_[-economy.borrowing, savings + consumption], np.r_[0, consumption])
        if np.abs(previous / consumption - 1).max() < 1e-8:
            return rule
        previous = consumption
    raise _no_convergence()


def _policy_iteration(economy: Economy, steps: int | None = None) -> Rule:
    """Evaluate and improve in turn. The optimistic form evaluates by a few `steps` in place of a linear system."""
    cash = _next_cash(economy)
    chain, reward = transition(economy, cash + economy.borrowing)  # spend everything
    value = discounted_sum(chain, reward, economy.discount)
    for _ in range(_MOST_ITERATIONS):
        previous = value
        chain, reward = transition(economy, _improve(economy, value, cash))
        if steps is None:
            value = discounted_sum(chain, reward, economy.discount)
        for _ in range(steps or 0):
            value = reward + economy.discount * (chain * value).sum(1)
        if np.abs(value - previous).max() <= 1e-9 * np.abs(value).max():
            return partial(_improve, economy, value)
    raise _no_convergence()


def _improve(economy: Economy, savings_value: np.ndarray, cash: np.ndarray) -> np.ndarray:
    """The consumption that maximises u(c) + discount W(m - c), where W is linear between grid points."""
    grid, m = economy.savings, cash[..., None]
    gradient = np.diff(savings_value) / np.diff(grid)
    with np.errstate(over="ignore"):
        unconstrained = (economy.discount * np.maximum(gradient, 1e-300)) ** (-1 / economy.risk_aversion)
    saved = np.clip(m - unconstrained, grid[:-1], grid[1:])  # the best choice within each interval
    later = savings_value[:-1] + gradient * (saved - grid[:-1])
    worth = np.where(saved < m, array_utility(economy, m - saved) + economy.discount * later, -np.inf)
    return np.take_along_axis(m - saved, worth.argmax(-1)[..., None], -1)[..., 0]


_SOLVERS: dict[str, Callable[[Economy], Rule]] = {
    "endogenous_gridpoints": _endogenous_gridpoints,
    "policy_iteration": _policy_iteration,
    "optimistic_policy_iteration": partial(_policy_iteration, steps=_OPTIMISTIC_STEPS),
}


def with_optimum(economy: Economy, rule: Rule) -> Economy:
    """Add the rule's value and stationary distribution, found as for any other rule so that grid errors cancel."""
    next_cash = _next_cash(economy)
    chain, reward = transition(economy, rule(next_cash))
    savings_value, savings_shares = discounted_sum(chain, reward, economy.discount), stationary(chain)

    scaled = np.r_[np.geomspace(FLOOR, 0.05, 200, endpoint=False), 0.05 + _spread(2500, width=6)]
    cash = economy.mean_income * scaled - economy.borrowing
    consumption = rule(cash)
    later = np.interp(cash - consumption, economy.savings, savings_value)
    value = array_utility(economy, consumption) + economy.discount * later

    points, shares = _bin(next_cash.ravel(), (economy.probabilities[:, None] * savings_shares).ravel())
    return economy._replace(
        savings_value=savings_value,
        savings_shares=savings_shares,
        cash=cash,
        consumption=consumption,
        value=value,
        stationary_cash=points,
        stationary_shares=shares,
        mean_cash=float((points * shares).sum()),
    )


def _through(cash: np.ndarray, consumption: np.ndarray) -> Rule:
    return lambda m: np.interp(m, cash, consumption)


def _income_nodes(income: str, sd: float) -> tuple[np.ndarray, np.ndarray]:
    if income != "lognormal":
        incomes, probabilities = DISCRETE_INCOMES[income]
        return np.array(incomes), np.array(probabilities)
    # Even spacing integrates across the kink of a rule better than Gauss-Hermite nodes do.
    z = np.linspace(-LOGNORMAL_REACH, LOGNORMAL_REACH, _LOGNORMAL_NODES)
    density, levels = np.exp(-z * z / 2), np.exp(sd * z)
    weights = density / density.sum()
    return levels / (weights * levels).sum(), weights


def _spread(points: int, width: float = 2.0) -> np.ndarray:
    """From 0 to about 200: evenly spaced where consumers spend their time, then ever wider for rules that hoard."""
    x = np.linspace(0, 1, points)
    return width * x + 8 * x**4 + 190 * x**16


def _bin(cash: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge near points of a distribution into their mean."""
    cash, shares = cash[shares > 1e-14], shares[shares > 1e-14]
    bins = (np.log1p(cash - cash.min()) / np.log1p(np.ptp(cash)) * _CASH_BINS).astype(int)
    mass, total = np.bincount(bins, shares), np.bincount(bins, shares * cash)
    return total[mass > 0] / mass[mass > 0], mass[mass > 0] / mass.sum()


def _next_cash(economy: Economy) -> np.ndarray:
    return economy.interest * economy.savings + economy.incomes[:, None]


def array_utility(economy: Economy, consumption: np.ndarray) -> np.ndarray:
    """`utility` for NumPy code."""
    c, power = np.maximum(consumption, FLOOR / 2), 1 - economy.risk_aversion
    return c**power / power if power else np.log(c)


def _no_convergence() -> SweepError:
    return SweepError("The optimal rule did not converge. Lower discount or interest: their product is too near 1.")
