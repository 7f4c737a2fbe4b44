"""The measures by which designs are compared."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from sweep.designs._contrasts import NEARLY_ORTHOGONAL, contrasts
from sweep.designs._design import Design
from sweep.designs._factors.types import Factor, Levels
from sweep.designs._points import varied_points

_MAX_PAIR_WORK = 1e9  # points squared, times factors
_MAX_TERM_WORK = 5e10  # terms squared, times points
_MAX_TERM_VALUES = 2e7
_BLOCK = 256


@dataclass(frozen=True)
class Quality:
    """Measures of a design, as `quality` returns them. A measure is None if it does not apply or would take too long.

    Attributes:
        points: The number of points that are run.
        factors: The number of factors that vary.
        correlation: The largest absolute correlation between two factors.
        correlated: The names of those two factors.
        condition_number: The condition number of X'X, with each factor's range scaled to [-1, 1]. The best is 1.
        ml2: The squared modified L2 discrepancy, with ranges scaled to [0, 1]. Lower means more evenly spread.
        smallest_distance: The smallest distance between two points, with ranges scaled to [-1, 1].
        level_imbalance: The largest difference in how often two levels of one factor are used.
        main_effect_aliasing: The largest absolute correlation of a factor with a square or a product of two factors.
        second_order_aliasing: The largest absolute correlation between two such squares or products.
        aliased: The names of those two terms.

    Examples:
        >>> from sweep import designs
        >>> measured = designs.quality(designs.make({"a": [1, 2, 3], "b": [1, 2]}))
        >>> measured.points, measured.nearly_orthogonal
        (6, True)
    """

    points: int
    factors: int
    correlation: float
    correlated: tuple[str, str] | None
    condition_number: float
    ml2: float | None
    smallest_distance: float | None
    level_imbalance: int
    main_effect_aliasing: float | None
    second_order_aliasing: float | None
    aliased: tuple[str, str] | None

    @property
    def nearly_orthogonal(self) -> bool:
        """Whether no correlation exceeds 0.03, the customary bound for a nearly orthogonal design."""
        return self.correlation <= NEARLY_ORTHOGONAL

    def rows(self) -> list[tuple[str, str]]:
        """Format the measures for a table.

        Returns:
            A pair for each measure: its name, and its value as text.

        Examples:
            >>> from sweep import designs
            >>> dict(designs.quality(designs.make({"a": [1, 2], "b": [1, 2]})).rows())["level balance"]
            'even'
        """
        return [
            ("largest correlation", _text(self.correlation, ".4f", self.correlated)),
            ("condition number", _text(self.condition_number, ".4g")),
            ("ML2 discrepancy", _text(self.ml2, ".4g")),
            ("smallest distance", _text(self.smallest_distance, ".4g")),
            ("level balance", f"uses differ by at most {self.level_imbalance}" if self.level_imbalance else "even"),
            ("aliasing of main effects", _text(self.main_effect_aliasing, ".4f")),
            ("aliasing among second-order terms", _text(self.second_order_aliasing, ".4f", self.aliased)),
        ]

    def __str__(self) -> str:
        return "\n".join(f"{name:<35}{value}" for name, value in self.rows())


def quality(design: Design | pd.DataFrame, *, factors: Mapping[str, Any] | None = None) -> Quality:
    """Measure how uncorrelated and how evenly spread a design's points are.

    A log-scaled factor is measured on its log scale. For a factor with three or more categories, the correlation of
    each category with the other factors counts.

    Args:
        design: A `Design`, or a table with a row for each point and a column for each factor.
        factors: For a table, the factors' ranges as a sweep file states them. By default each range is the one that
            its column spans, on a linear scale.

    Returns:
        The measures. Print them for a readable table.

    Examples:
        >>> import pandas as pd
        >>> from sweep import designs
        >>> round(designs.quality(pd.DataFrame({"a": [1, 2, 3], "b": [1, 3, 2]})).correlation, 3)
        0.5
    """
    described, values = varied_points(design, factors)
    names = [factor.name for factor in described]
    unit = np.column_stack([factor.unit(values[factor.name]) for factor in described])
    blocks = [contrasts(factor, column) for factor, column in zip(described, unit.T, strict=True)]
    owner = np.repeat(np.arange(len(names)), [block.shape[1] for block in blocks])
    linear = _standardised(np.hstack(blocks))
    correlation, one, other = _largest(linear, linear, owner, owner)
    coded = 2 * unit - 1
    ml2, distance = _spacing(unit) if len(unit) * unit.size <= _MAX_PAIR_WORK else (None, None)
    main_aliasing, aliasing, aliased = _aliasing(coded, names)
    return Quality(
        points=len(unit),
        factors=len(names),
        correlation=correlation,
        correlated=(names[owner[one]], names[owner[other]]) if len(names) > 1 else None,
        condition_number=_condition_number(coded),
        ml2=ml2,
        smallest_distance=distance,
        level_imbalance=max(_imbalance(factor, column) for factor, column in zip(described, unit.T, strict=True)),
        main_effect_aliasing=main_aliasing,
        second_order_aliasing=aliasing,
        aliased=aliased,
    )


def _condition_number(coded: np.ndarray) -> float:
    least, most = np.linalg.eigvalsh(coded.T @ coded)[[0, -1]]
    return float(most / least) if least > 1e-13 * most else np.inf


def _spacing(unit: np.ndarray) -> tuple[float, float]:
    """ML2, and the smallest distance on [-1, 1]."""
    points, factors = unit.shape
    pairs, nearest = 0.0, np.inf
    for start in range(0, points, _BLOCK):
        block = unit[start : start + _BLOCK]
        product, squares = np.ones((len(block), points)), np.zeros((len(block), points))
        for own, column in zip(block.T[:, :, None], unit.T, strict=True):
            product *= 2 - np.maximum(own, column)
            squares += (own - column) ** 2
        np.fill_diagonal(squares[:, start:], np.inf)
        pairs += product.sum() / points**2
        nearest = min(nearest, squares.min())
    singles = ((3 - unit**2) / 2).prod(axis=1).mean()
    ml2 = (4 / 3) ** factors - 2 * singles + pairs
    return float(ml2), 2 * float(np.sqrt(nearest))


def _imbalance(factor: Factor, unit: np.ndarray) -> int:
    _, uses = np.unique(unit, return_counts=True)
    listed = factor.count if isinstance(factor, Levels) else factor.steps
    some_unused = listed is not None and len(uses) < min(listed, len(unit))
    return int(uses.max() - (0 if some_unused else uses.min()))


def _aliasing(coded: np.ndarray, names: list[str]) -> tuple[float | None, float | None, tuple[str, str] | None]:
    """The worst correlation of a main effect with a second-order term, and between two of those, with their names."""
    points, factors = coded.shape
    curved = [len(np.unique(column)) > 2 for column in coded.T]  # two levels have no square of their own
    pairs = [(a, b) for a, b in combinations_with_replacement(range(factors), 2) if a != b or curved[a]]
    if not pairs or len(pairs) * points > _MAX_TERM_VALUES or len(pairs) ** 2 * points > _MAX_TERM_WORK:
        return None, None, None
    linear = _standardised(coded)
    first, second = np.transpose(pairs)
    terms = _standardised(linear[:, first] * linear[:, second])
    each = np.arange(len(pairs))
    with_main, _, _ = _largest(linear, terms, np.full(factors, -1), each)
    if len(pairs) == 1:
        return with_main, None, None
    among, one, other = _largest(terms, terms, each, each)

    def name_of(term: int) -> str:
        a, b = pairs[term]
        return f"{names[a]}^2" if a == b else f"{names[a]}*{names[b]}"

    return with_main, among, (name_of(one), name_of(other))


def _standardised(columns: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 1e-12 * np.linalg.norm(columns, axis=0), lengths, np.inf)


def _largest(left: np.ndarray, right: np.ndarray, owners: np.ndarray, others: np.ndarray) -> tuple[float, int, int]:
    """The largest absolute product of two columns that have different owners, and where it is."""
    best = (-1.0, 0, 0)
    for start in range(0, left.shape[1], _BLOCK):
        block = np.abs(left[:, start : start + _BLOCK].T @ right).round(12)
        block[owners[start : start + _BLOCK, None] == others] = -1
        one, other = np.unravel_index(block.argmax(), block.shape)
        if block[one, other] > best[0]:
            best = float(block[one, other]), start + int(one), int(other)
    return max(best[0], 0.0), best[1], best[2]


def _text(value: float | None, style: str, between: tuple[str, str] | None = None) -> str:
    if value is None:
        return "not measured"
    if between and value >= 5e-5:
        return f"{value:{style}} ({between[0]} with {between[1]})"
    return format(value, style)
