"""Deal each column's values out to the rows, so that columns are uncorrelated and points fill the space.

Simulated annealing lowers three costs at once: the squared correlations, the crowding of close points, and ML2.
The schedule is plain arithmetic and a fixed count of steps, for the reason given in `_kernels`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.designs._kernels import Layout, add_cross_products, anneal, fill_pairs, total_crowding
from sweep.designs._random import Random

MAX_SPACED = 1100  # points; spacing needs tables of all pairs, so larger designs only have their correlation lowered

_STAGES = 100
_POLISHING_STAGES = 60
_NO_RULE = np.zeros((0, 0), dtype=bool)
import os, json

P = dict(c0=0.02, cg=1.06, s0=0.6, sg=1.05, m=2.0, work=1e9, per=20000, goal=0.45) | json.loads(
    os.environ.get("P", "{}")
)


@dataclass(frozen=True)
class Column:
    """One factor's values: those of earlier points, which stay, followed by the new ones in rising order."""

    unit: np.ndarray
    contrasts: np.ndarray


# Given a factor and the row that holds each slot of each column: which slots of that factor each new row may take.
Rule = Callable[[int, np.ndarray], np.ndarray]


class Search:
    """`rows[factor, slot]` is the new row that holds each new value. `mirrored` columns stay mirror images."""

    def __init__(
        self, columns: Sequence[Column], rows: np.ndarray, mirrored: np.ndarray, target: np.ndarray | None = None
    ) -> None:
        points = len(columns[0].unit)
        self.earlier = points - rows.shape[1]
        orders = [np.concatenate([np.arange(self.earlier), self.earlier + np.argsort(each)]) for each in rows]
        unit = np.array([column.unit[order] for column, order in zip(columns, orders, strict=True)])
        blocks = [standardised(column.contrasts)[order] for column, order in zip(columns, orders, strict=True)]
        widths = [block.shape[1] for block in blocks]
        self.owner = np.repeat(np.arange(len(columns)), widths)
        contrasts = np.ascontiguousarray(np.hstack(blocks))
        self.target = np.zeros((sum(widths),) * 2) if target is None else target
        tolerance = _tolerance(contrasts, mirrored[self.owner], len(columns))
        spaced = points if points <= MAX_SPACED else 0
        self.layout = Layout(
            unit=unit,
            row_at=rows + self.earlier,
            mirrored=mirrored,
            stride=np.array([rows.shape[1] // len(np.unique(each[self.earlier :])) for each in unit]),
            first=np.cumsum([0, *widths]),
            contrasts=contrasts,
            excess=cross_products(contrasts) - self.target,
            weight=(self.owner[:, None] != self.owner) / (tolerance * tolerance),
            distance=np.zeros((spaced, spaced)),
            product=np.zeros((spaced, spaced)),
            single=np.zeros(spaced),
        )

    @property
    def rows(self) -> np.ndarray:
        return self.layout.row_at - self.earlier

    @property
    def miss(self) -> float:
        """The largest gap between a correlation and its target."""
        return float(np.abs(self.layout.excess * (self.layout.weight > 0)).max())

    def run(self, random: Random, rule: Rule | None = None, ruled: Sequence[int] = ()) -> None:
        """Anneal. The factors in `ruled` move only as `rule` allows."""
        factors, slots = self.layout.row_at.shape
        points, contrasts = self.layout.contrasts.shape
        effort = min(P["per"] * factors * slots, P["work"] / (len(self.layout.distance) + 2 * contrasts + 40))
        steps = int(effort / _STAGES) + 1
        correlation_price, spacing_price = P["c0"], P["s0"] * points * math.sqrt(factors)
        for stage in range(_STAGES + _POLISHING_STAGES):
            if stage >= _STAGES or not len(self.layout.distance):
                if self._within_tolerance():
                    break
                spacing_price *= 0.9
            else:
                spacing_price *= P["sg"]
            correlation_price *= P["cg"]
            prices, reach = self._prices(correlation_price, spacing_price)
            self._stage(steps, prices, reach, random, rule, ruled)

    def _within_tolerance(self) -> bool:
        return bool((self.layout.excess * self.layout.excess * self.layout.weight).max() <= 1)

    def _prices(self, correlation_price: float, spacing_price: float) -> tuple[tuple[float, float, float], float]:
        """Price crowding and ML2 by their relative change, and find the squared distance that counts as close."""
        layout = self.layout
        if not len(layout.distance):
            return (correlation_price, 0.0, 0.0), 1.0
        _, ml2 = fill_pairs(layout.unit, layout.distance, layout.product, layout.single)
        to_nearest = np.sort(layout.distance.min(axis=1))
        reach = max(float(to_nearest[len(to_nearest) // 2]), 1e-6)
        crowding = total_crowding(layout.distance, reach)
        return (correlation_price, spacing_price / crowding, P["m"] * spacing_price / max(ml2, 1e-12)), reach

    def _stage(
        self,
        steps: int,
        prices: tuple[float, float, float],
        reach: float,
        random: Random,
        rule: Rule | None,
        ruled: Sequence[int],
    ) -> None:
        factors = len(self.layout.unit)
        if len(free := np.setdiff1d(np.arange(factors), ruled)):
            anneal(self.layout, free, _NO_RULE, steps * len(free) // factors, prices, reach, random.state)
        for factor in ruled if rule and len(self.layout.distance) else ():
            assert rule is not None
            allowed = np.zeros((self.layout.unit.shape[1], self.layout.row_at.shape[1]), dtype=bool)
            allowed[self.earlier :] = rule(factor, self.rows)
            anneal(self.layout, np.array([factor]), allowed, steps // factors, prices, reach, random.state)


def standardised(columns: np.ndarray) -> np.ndarray:
    """Centred columns of length one, or zeros where a column is constant."""
    centred = columns - np.array([math.fsum(column.tolist()) for column in columns.T]) / len(columns)
    lengths = np.sqrt([math.fsum(column.tolist()) for column in (centred * centred).T])
    return centred / np.where(lengths > 1e-12, lengths, np.inf)


def cross_products(columns: np.ndarray) -> np.ndarray:
    products = np.zeros((columns.shape[1],) * 2)
    add_cross_products(np.ascontiguousarray(columns), products)
    return products


def _tolerance(contrasts: np.ndarray, mirrored: np.ndarray, factors: int) -> np.ndarray:
    """The correlation that is good enough for each pair: a goal, or what coarse levels leave within reach."""
    goal = max(min(P["goal"] / len(contrasts), 0.003 * factors, 0.025), 0.001)
    gaps = np.array([min(np.diff(np.unique(column)), default=0.0) for column in contrasts.T])
    least_move = np.outer(gaps, gaps) * (1 + np.outer(mirrored, mirrored))
    return np.maximum(goal, 0.55 * least_move)
