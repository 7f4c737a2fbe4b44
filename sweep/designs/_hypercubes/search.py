"""Assign each column's values to the rows, so that columns are uncorrelated and points fill the space.

Simulated annealing lowers three costs at once: the squared correlations, the crowding of close points, and ML2.
The schedule is plain arithmetic and a fixed count of steps, for the reason given in `kernels`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.designs._hypercubes.kernels import Arrangement, add_cross_products, anneal, fill_pairs, ml2, total_crowding
from sweep.designs._hypercubes.random import Random

MAX_SPACED = 2100  # points; spacing needs tables of all pairs, so larger designs only have their correlation lowered

# The effort: steps for each cell of the design, but no more than fit a count of elementary operations.
_STEPS_PER_CELL = 6000
_OPERATIONS = 600_000_000
_STAGES = 100
_POLISHING_STAGES = 60  # at most, trading spacing for correlation until that is within tolerance

# A price is a cost's weight over the temperature, so raising the prices at each stage is cooling.
_FIRST_CORRELATION_PRICE, _CORRELATION_GROWTH = 0.02, 1.06
_FIRST_SPACING_PRICE, _SPACING_GROWTH = 0.6, 1.05

_NO_RULE = np.zeros((0, 0), dtype=bool)


@dataclass(frozen=True)
class FactorColumn:
    """One factor's values: those of earlier points, which stay, followed by the new ones in rising order."""

    unit: np.ndarray
    contrasts: np.ndarray


# Given a factor and the row that holds each slot of each column: which slots of that factor each new row may take.
Rule = Callable[[int, np.ndarray], np.ndarray]


class Search:
    """`rows[factor, slot]` is the new row that holds each new value. `mirrored` columns stay mirror images."""

    effort = 1.0  # the share of the usual number of steps

    def __init__(
        self, columns: Sequence[FactorColumn], rows: np.ndarray, mirrored: np.ndarray, target: np.ndarray | None = None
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
        goal = max(min(0.45 / points, 0.003 * len(columns), 0.025), 0.001)  # the correlation that counts as small
        self.tolerance = np.maximum(goal, _coarseness(contrasts, mirrored[self.owner]))
        spaced = points if points <= MAX_SPACED else 0
        self.layout = Arrangement(
            unit=unit,
            row_at=rows + self.earlier,
            mirrored=mirrored,
            stride=np.array([rows.shape[1] // len(np.unique(each[self.earlier :])) for each in unit]),
            first=np.cumsum([0, *widths]),
            contrasts=contrasts,
            excess=cross_products(contrasts) - self.target,
            weight=(self.owner[:, None] != self.owner) / (goal * goal),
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

    def run(self, random: Random, rule: Rule | None = None, ruled: Sequence[int] = (), *, spacing: float = 1.0) -> None:
        """Anneal, with this weight on `spacing`. The factors in `ruled` move only as `rule` allows."""
        self._fill_tables()
        factors, slots = self.layout.row_at.shape
        contrasts, spaced = self.layout.contrasts.shape[1], len(self.layout.distance)
        operations = 40 + 2 * contrasts + spaced * (1 + spaced / 1000)  # large tables outgrow the processor's cache
        most_steps = min(_STEPS_PER_CELL * factors * slots, _OPERATIONS / operations)
        steps = int(self.effort * most_steps / _STAGES) + 1
        for correlation_price, spacing_price in self._schedule():
            self._stage(steps, *self._prices(correlation_price, spacing * spacing_price), random, rule, ruled)

    def _fill_tables(self) -> None:
        fill_pairs(self.layout.unit, self.layout.distance, self.layout.product, self.layout.single)

    def _schedule(self) -> Iterator[tuple[float, float]]:
        """The prices of correlation and of spacing at each stage."""
        factors, points = self.layout.unit.shape
        correlation = _FIRST_CORRELATION_PRICE
        spacing = _FIRST_SPACING_PRICE * points * math.sqrt(factors)
        spaced = len(self.layout.distance) > 0
        # Columns with few levels move in large steps and freeze first, so they need a hotter start.
        heat = float((self.tolerance * self.tolerance * self.layout.weight).max())
        while spaced and heat > 1.1:
            yield correlation / heat, spacing / heat
            heat /= 1.1
        for stage in range(_STAGES + _POLISHING_STAGES):
            polishing = stage >= _STAGES or not spaced
            if polishing and self._within_tolerance():
                return
            correlation *= _CORRELATION_GROWTH
            spacing *= 0.9 if polishing else _SPACING_GROWTH
            yield correlation, spacing

    def _within_tolerance(self) -> bool:
        return bool((np.abs(self.layout.excess) <= self.tolerance)[self.layout.weight > 0].all())

    def _prices(self, correlation_price: float, spacing_price: float) -> tuple[tuple[float, float, float], float]:
        """Price crowding and ML2 by their relative change, and find the squared distance that counts as close."""
        layout = self.layout
        if not len(layout.distance):
            return (correlation_price, 0.0, 0.0), 1.0
        discrepancy = max(ml2(layout.product, layout.single, len(layout.unit)), 1e-12)
        to_nearest = np.sort(layout.distance.min(axis=1))
        reach = max(float(to_nearest[len(to_nearest) // 2]), 1e-6)
        crowding = total_crowding(layout.distance, reach)
        return (correlation_price, spacing_price / crowding, spacing_price / discrepancy), reach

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
        free = np.setdiff1d(np.arange(factors), ruled)
        if len(free):
            self._anneal(free, _NO_RULE, steps * len(free) // factors, prices, reach, random)
        if rule is None or not len(self.layout.distance):
            return  # a large design keeps its constrained columns as they were sampled
        for factor in ruled:
            allowed = np.zeros((self.layout.unit.shape[1], self.layout.row_at.shape[1]), dtype=bool)
            allowed[self.earlier :] = rule(factor, self.rows)
            self._anneal(np.array([factor]), allowed, steps // factors, prices, reach, random)

    def _anneal(
        self,
        factors: np.ndarray,
        allowed: np.ndarray,
        steps: int,
        prices: tuple[float, float, float],
        reach: float,
        random: Random,
    ) -> None:
        anneal(self.layout, factors, allowed, steps, prices, reach, random.state)


def standardised(columns: np.ndarray) -> np.ndarray:
    """Centred columns of length one, or zeros where a column is constant."""
    means = np.array([math.fsum(column.tolist()) for column in columns.T]) / len(columns)
    centred = columns - means
    lengths = np.sqrt([math.fsum(column.tolist()) for column in (centred * centred).T])
    return centred / np.where(lengths > 1e-12, lengths, np.inf)


def cross_products(columns: np.ndarray) -> np.ndarray:
    products = np.zeros((columns.shape[1],) * 2)
    add_cross_products(np.ascontiguousarray(columns), products)
    return products


def _coarseness(contrasts: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """For each pair, how near zero its levels are sure to let a correlation come: about half the smallest move."""
    gaps = np.array([min(np.diff(np.unique(column)), default=0.0) for column in contrasts.T])
    return 0.55 * np.outer(gaps, gaps) * (1 + np.outer(mirrored, mirrored))
