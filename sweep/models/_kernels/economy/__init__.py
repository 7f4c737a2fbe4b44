"""The buffer-stock economy that every learner shares, and the welfare cost of a linear rule in it.

In Python, once per call of a model (both are remembered, and the surface is kept on disk):

    economy = solve(risk_aversion=3.0, discount=0.95, interest=1.0, income="three_point")
    surface = welfare_surface(economy)

In a kernel, which takes both as arguments, or in Python:

    intercept = intercept_of(kappa, target, economy.mean_income)      # the slope is kappa
    c = consume(intercept, slope, cash)                               # and `economy.borrowing`, if there is any
    u = utility(c, economy.risk_aversion)                             # `to_utility` does an array in place
    best = optimal_consumption(economy, cash)
    cost = sacrifice(surface, intercept, slope)                       # interpolated
    cost, loss, loss_own = welfare(surface, intercept, slope)         # interpolated
    cost, loss, loss_own = exact_welfare(economy, intercept, slope)

`score(surface, intercepts, slopes)` does the same for arrays of rules. A kernel that returns its rules and leaves the
scoring to it compiles sooner. `sweep.models._kernels.random` draws incomes, and
`sweep.models._kernels.lanes` has an explicit vector type that `consume` and `utility` accept.
"""

from sweep.models._kernels.economy._evaluation import exact_welfare
from sweep.models._kernels.economy._problem import (
    FLOOR,
    Economy,
    consume,
    intercept_of,
    inverse_power,
    inverse_utility,
    marginal_utility,
    optimal_consumption,
    target_of,
    to_utility,
    utility,
)
from sweep.models._kernels.economy._solvers import solve
from sweep.models._kernels.economy._surface import Surface, sacrifice, score, welfare, welfare_surface

__all__ = [
    "FLOOR",
    "Economy",
    "Surface",
    "consume",
    "exact_welfare",
    "intercept_of",
    "inverse_power",
    "inverse_utility",
    "marginal_utility",
    "optimal_consumption",
    "sacrifice",
    "score",
    "solve",
    "target_of",
    "to_utility",
    "utility",
    "welfare",
    "welfare_surface",
]
