"""The consumer's problem (Palmer 2015, section 2.2): preferences, the budget and linear rules."""

import math
from typing import NamedTuple

import numpy as np

import sweep
from sweep.studies._shared.elementary import exp, inlined, log

FLOOR = 1e-6  # keeps utility finite when a rule says to consume nothing


class Economy(NamedTuple):
    """A solved economy, in a form that kernels accept. Cash is m = interest * savings + income."""

    risk_aversion: float
    discount: float
    interest: float
    borrowing: float  # consumption may exceed cash by this much
    mean_income: float
    income_sd: float  # of log income; 0 for a discrete process
    incomes: np.ndarray  # ascending: the process itself, or quadrature nodes for the lognormal
    probabilities: np.ndarray
    savings: np.ndarray  # the grid on which rules are evaluated, from -borrowing up

    # Under the optimal rule:
    savings_value: np.ndarray  # expected value of next period's cash, at each of `savings`
    savings_shares: np.ndarray  # the stationary distribution over `savings`
    cash: np.ndarray  # an ascending grid, for the next two
    consumption: np.ndarray
    value: np.ndarray
    stationary_cash: np.ndarray  # ascending: the stationary distribution of cash has these points
    stationary_shares: np.ndarray  # with these probabilities
    mean_cash: float


def rounded_to_log(risk_aversion: float) -> float:
    """Risk aversion, or exactly 1 if it is very near, where utility would be a huge constant plus rounding error."""
    return 1.0 if abs(risk_aversion - 1) < 1e-4 else float(risk_aversion)


@inlined
def consume(intercept: float, slope: float, cash: float, borrowing: float = -0.0) -> float:
    """What a linear rule consumes (eq. 2.6). The compiler leaves out an addition of -0.0, though not one of 0.0."""
    return max(min(intercept + slope * cash, cash + borrowing), FLOOR)


@inlined
def intercept_of(kappa: float, target: float, mean_income: float) -> float:
    """The intercept of c = E[y] + kappa (m - target) (eq. 2.5). Its slope is kappa."""
    return mean_income - kappa * target


@inlined
def utility(c: float, risk_aversion: float) -> float:
    """c^(1 - risk_aversion) / (1 - risk_aversion), or ln c. A loop that calls it vectorises."""
    if risk_aversion == 3:
        return -0.5 / (c * c)
    if risk_aversion == 1:
        return log(c)
    return inverse_power(c, risk_aversion - 1) * (-1 / (risk_aversion - 1))


@sweep.kernel(error_model="numpy")
def to_utility(consumption: np.ndarray, risk_aversion: float) -> None:
    """Replace each entry of a contiguous array by its utility, with the same bits as `utility` gives.

    Inside a vector loop `utility` works out both kinds of power unless risk aversion is 1 or 3. This chooses first.
    """
    c, power = consumption.reshape(-1), risk_aversion - 1
    if risk_aversion == 3 or risk_aversion == 1:
        for i in range(len(c)):
            c[i] = -0.5 / (c[i] * c[i]) if risk_aversion == 3 else log(c[i])
    elif _by_multiplication(power):
        for i in range(len(c)):
            c[i] = _inverse_product(c[i], power) * (-1 / power)
    else:
        for i in range(len(c)):
            c[i] = exp(-power * log(c[i])) * (-1 / power)


@inlined
def marginal_utility(c: float, risk_aversion: float) -> float:
    return inverse_power(c, risk_aversion)


@inlined
def inverse_power(c: float, power: float) -> float:
    """c^-power for positive c, by multiplication where the power is a multiple of a half below 8."""
    return _inverse_product(c, power) if _by_multiplication(power) else exp(-power * log(c))


@inlined
def _by_multiplication(power: float) -> bool:
    return int(2 * power) == 2 * power and 0 <= power < 8


@inlined
def _inverse_product(c: float, power: float) -> float:
    halves, square = int(2 * power), c * c
    product = math.sqrt(c) if halves & 1 else 0 * c + 1  # one, of the same kind as c: a float or lanes
    product = product * c if halves & 2 else product
    product = product * square if halves & 4 else product
    return 1 / (product * (square * square) if halves & 8 else product)


@sweep.kernel(error_model="numpy")
def inverse_utility(u: float, risk_aversion: float) -> float:
    """The consumption whose utility is u."""
    if risk_aversion == 1:
        return math.exp(u)
    return ((1 - risk_aversion) * u) ** (1 / (1 - risk_aversion))
