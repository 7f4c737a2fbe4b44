"""What every method gives back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

NOTABLE = 0.02  # a share of the variance that is worth naming
SMOOTH = 0.01  # with less of the variance unexplained, noise cannot matter
MOST_PAIRED = 6  # factors whose interactions are measured


@dataclass
class Result:
    method: str
    table: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # reasons not to trust the table
    pairs: list[dict[str, Any]] = field(default_factory=list)  # factors that surely interact, the strongest first
    fit: float = math.nan  # a metamodel's cross-validated R²
    unexplained: float = math.nan  # the share of the variance between points that follows no simple pattern
    held_out: tuple[np.ndarray, np.ndarray] | None = None  # points' means, and their predictions from other points
    curves: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # a metamodel's main effects
    objection: str = ""  # the first warning, if any, that makes the whole table doubtful

    @classmethod
    def of(cls, method: str, factors: Sequence[str], found: np.ndarray, pairs: Sequence[tuple[int, int]]) -> "Result":
        """`found` has rows of estimates, lower and upper ends; and columns of first order, totals and `pairs`."""
        first, total, joint = np.hsplit(found.clip(0, 1), [len(factors), 2 * len(factors)])
        columns = {"factor": list(factors), "first_order": first[0], "total": total[0]}
        columns |= {"first_order_low": first[1], "first_order_high": first[2]}
        columns |= {"total_low": total[1], "total_high": total[2]}
        named = [
            {"factors": (factors[a], factors[b]), "share": share, "share_low": low, "share_high": high}
            for (a, b), (share, low, high) in zip(pairs, joint.T.tolist(), strict=True)
            if share >= NOTABLE and not low <= 0
        ]
        return cls(method, pd.DataFrame(columns), pairs=sorted(named, key=lambda each: -each["share"]))

    def distrust(self, reason: str) -> None:
        self.warnings.append(reason)
        self.objection = self.objection or reason

    @property
    def measure(self) -> str:
        return "total" if "total" in self.table else "mu_star"

    @property
    def importance(self) -> pd.Series:
        """By factor, the most important first."""
        return self.table.set_index("factor")[self.measure].sort_values(ascending=False, kind="stable")


def leading(totals: np.ndarray) -> list[int]:
    """The factors whose interactions could be notable, in their own order."""
    return sorted(int(each) for each in np.argsort(-totals)[:MOST_PAIRED] if totals[each] >= NOTABLE)
