"""The buffer-stock economy that every learner shares, and the welfare cost of a linear rule in it.

A model solves its economy, lets a kernel learn rules in it, and scores them. The economy and its surface are
remembered, and the surface is kept on disk:

    economy = solve(risk_aversion=3.0, discount=0.95, interest=1.0, income="three_point")
    sacrifices = score(welfare_surface(economy), intercepts, slopes)  # interpolated
    sacrifice, loss, loss_own = exact_welfare(economy, intercept, slope)

In a kernel, with floats or the vectors of `sweep.studies._shared.lanes`:

    intercept = intercept_of(kappa, target, economy.mean_income)      # the slope is kappa
    c = consume(intercept, slope, cash)                               # and `economy.borrowing`, if there is any
    u = utility(c, economy.risk_aversion)                             # `to_utility` does an array in place
"""

from sweep.studies._shared.economy._evaluation import exact_welfare
from sweep.studies._shared.economy._problem import (
    FLOOR,
    Economy,
    consume,
    intercept_of,
    inverse_power,
    marginal_utility,
    rounded_to_log,
    to_utility,
    utility,
)
from sweep.studies._shared.economy._solvers import pose, solve
from sweep.studies._shared.economy._surface import Surface, score, welfare_surface

__all__ = [
    "FLOOR",
    "Economy",
    "Surface",
    "consume",
    "exact_welfare",
    "intercept_of",
    "inverse_power",
    "marginal_utility",
    "pose",
    "rounded_to_log",
    "score",
    "solve",
    "to_utility",
    "utility",
    "welfare_surface",
]
