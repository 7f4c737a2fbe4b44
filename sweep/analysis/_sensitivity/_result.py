"""What every method gives back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass
class Result:
    method: str
    table: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # reasons not to trust the table
    fit: float = math.nan  # a metamodel's cross-validated R²
    held_out: tuple[np.ndarray, np.ndarray] | None = None  # points' means, and their predictions from other points
    curves: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # a metamodel's main effects
    objection: str = ""  # the warning, if any, that makes the whole table doubtful

    def distrust(self, reason: str) -> None:
        self.warnings.append(reason)
        self.objection = reason

    @property
    def importance(self) -> pd.Series:
        """By factor, the most important first."""
        column = "total" if "total" in self.table else "mu_star"
        return self.table.set_index("factor")[column].sort_values(ascending=False, kind="stable")


def index_table(factors: Sequence[str], indices: np.ndarray, low: np.ndarray, high: np.ndarray) -> pd.DataFrame:
    """From arrays of shape (2, factors): first-order, then total. Shares cannot lie outside 0 to 1; estimates can."""
    columns = {"factor": list(factors), "first_order": indices[0].clip(0, 1), "total": indices[1].clip(0, 1)}
    for row, name in enumerate(("first_order", "total")):
        columns |= {f"{name}_low": low[row].clip(0, 1), f"{name}_high": high[row].clip(0, 1)}
    return pd.DataFrame(columns)
