"""Keep a hypercube inside the region that `where` allows.

A constraint such as N < D cannot be met well by columns that are uniform and uncorrelated: the points would crowd along
its edge. The constrained columns therefore take the region's own margins and correlations, estimated from a sample.
"""

import numpy as np

from sweep.designs._contrasts import contrasts
from sweep.designs._hypercubes.columns import coordinates
from sweep.designs._hypercubes.random import Random
from sweep.designs._hypercubes.search import FactorColumn, Rule, cross_products, standardised
from sweep.designs._kinds.request import DesignRequest, PointValues

_SAMPLE = 20_000
_ROUNDS = 300
_MOSTLY_FEASIBLE = 0.8  # the share of the box above which the full, even columns are tried
_NEGLIGIBLE = 0.1  # a correlation of the region's that the design need not copy


class Region:
    def __init__(self, request: DesignRequest, size: int, random: Random) -> None:
        self.request, self.size, self.random = request, size, random
        self.factors = request.constrained
        self.sample, self.share = request.feasible_sample(self._draw, wanted=max(_SAMPLE, size), needed=size)
        self.even = False

    def _draw(self, count: int) -> PointValues:
        return {factor.name: factor.sample(self.random.uniform(count)) for factor in self.factors}

    def settle(self, even: PointValues) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Feasible rows of the constrained factors, as values and coordinates. If possible, the `even` ones."""
        if self.share >= _MOSTLY_FEASIBLE:
            points = self._approach(even)
            self.even = all(sorted(points[name]) == sorted(even[name]) for name in points)
        if not self.even:
            points = self._approach(self._quantiles())
        return {each.name: (points[each.name], coordinates(each, points[each.name])) for each in self.factors}

    def _quantiles(self) -> PointValues:
        quantiles = {}
        for factor in self.factors:
            values = self.sample[factor.name]
            order = np.argsort(coordinates(factor, values), kind="stable")
            midpoints = (2 * np.arange(self.size) + 1) * len(order) // (2 * self.size)  # of equal strata
            quantiles[factor.name] = values[order[midpoints]]
        return quantiles

    def _approach(self, goals: PointValues) -> PointValues:
        """Move sampled points to the goal values of the same rank, shuffling those that this would make infeasible."""
        points = {name: values[: self.size].copy() for name, values in self.sample.items()}
        for _ in range(max(3, min(_ROUNDS, 300_000 // self.size))):
            arrived = True
            for factor in self.factors:
                ranks = np.argsort(np.argsort(coordinates(factor, points[factor.name]), kind="stable"))
                moved = goals[factor.name][ranks]
                allowed = self.request.allows(points | {factor.name: moved})
                points[factor.name] = np.where(allowed, moved, points[factor.name])
                arrived &= bool(allowed.all())
            if arrived:
                break
            for name in points:
                self._shuffle(points, name)
        return points

    def _shuffle(self, points: PointValues, name: str) -> None:
        """Pair the rows at random, and trade the pair's values of one factor wherever both stay feasible."""
        pairs = self.random.permutation(self.size)[: self.size // 2 * 2].reshape(-1, 2)
        partner = np.arange(self.size)
        partner[pairs] = pairs[:, ::-1]
        allowed = self.request.allows(points | {name: points[name][partner]})
        points[name] = np.where(allowed & allowed[partner], points[name][partner], points[name])

    def targets(self, columns: list[FactorColumn]) -> np.ndarray:
        """The correlation to aim at for each pair of contrasts."""
        first = np.cumsum([0, *(column.contrasts.shape[1] for column in columns)])
        target = np.zeros((first[-1], first[-1]))
        if self.even:
            return target
        places: list[int] = []
        blocks = []
        for factor in self.factors:
            index = self.request.factors.index(factor)
            unit = coordinates(factor, self.sample[factor.name])
            blocks.append(contrasts(factor, unit, levels=np.unique(columns[index].unit)))
            places += range(first[index], first[index + 1])
        natural = cross_products(standardised(np.hstack(blocks)))
        noise = 3 / np.sqrt(len(blocks[0]))
        target[np.ix_(places, places)] = np.where(np.abs(natural) > max(_NEGLIGIBLE, noise), natural, 0.0)
        return target

    def rule(self, values: PointValues) -> Rule:
        """Which of a factor's `values` each row may take while the other factors stay as they are."""
        names = list(values)

        def allowed(factor: int, rows: np.ndarray) -> np.ndarray:
            now = {name: values[name][np.argsort(rows[names.index(name)]), None] for name in self.sample}
            grid = self.request.allows(now | {names[factor]: values[names[factor]][None, :]})
            return np.broadcast_to(grid, (self.size, self.size))

        return allowed
