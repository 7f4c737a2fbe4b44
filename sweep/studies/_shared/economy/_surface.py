"""The exact welfare costs of all linear rules in an economy, computed once and then interpolated."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sweep.studies._shared.economy._evaluation import exact_welfare
from sweep.studies._shared.economy._problem import Economy
from sweep.studies._shared.economy._tree import Square, Tree, look_up, tree_of


class Surface(NamedTuple):
    economy: Economy
    tree: Tree  # of sacrifice, loss and loss_own


def welfare_surface(economy: Economy) -> Surface:
    """The economy's surface, which is remembered and kept on disk."""
    key = np.r_[economy[:5], economy.incomes, economy.probabilities, economy.savings_value].tobytes()
    lowest_cash = float(economy.incomes[0] - economy.interest * economy.borrowing)
    square = Square(lowest_cash, economy.borrowing, economy.mean_income)
    return Surface(economy, tree_of(partial(_exact, economy), square, __name__, key))


def score(surface: Surface, intercepts: np.ndarray, slopes: np.ndarray, *, losses: bool = False) -> np.ndarray:
    """The sacrifice of each rule, within 0.001 + 2% of the exact one wherever that is below 0.5.

    With `losses`, a new first axis holds sacrifice, loss and loss_own.
    """
    found = look_up(surface.tree, intercepts, slopes, 3 if losses else 1)
    return found if losses else found[0, ...]


def _exact(economy: Economy, intercepts: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return np.array([exact_welfare(economy, *rule) for rule in zip(intercepts.tolist(), slopes.tolist(), strict=True)])
