"""Which points can occur, and how often: the one place that says what a metamodel's indices describe.

A sampled design stands for its factors' ranges, within `where`. A table, or a selection from a design, has only its
own points to go by: factors that move together there keep doing so.
"""

from functools import cached_property

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.stats import qmc, rankdata

from sweep._core.errors import SweepError
from sweep.analysis._metamodel._space import Axis, Space
from sweep.analysis._reading.layout import Layout
from sweep.designs._where.parse import Condition, parse_where

CLASSICAL = ("fractional", "plackett_burman", "box_behnken", "central_composite")  # each made for one regression
MOST_ROWS = 4000
MOST_TRIES = 200


class Domain:
    def __init__(self, layout: Layout, space: Space, wanted: np.ndarray) -> None:
        self._layout, self._space, self._wanted = layout, space, wanted
        self._rng = np.random.default_rng(0)
        self._rows = space.positions(self._rng.permutation(np.flatnonzero(wanted))[:MOST_ROWS])
        self.as_declared = self._is_whole_design()

    @cached_property
    def condition(self) -> Condition | None:
        """The design's `where`, if the cube still has all that it names."""
        layout = self._layout
        if not layout.record.where:
            return None
        selected = {str(name): each.item() for name, each in layout.cube.coords.items() if not each.ndim}
        constant = layout.at(int(self._wanted.argmax()))
        samples = {axis.name: axis.factor.levels for axis in self._space.axes}
        try:
            return parse_where(layout.record.where, samples, {**layout.record.fixed, **selected, **constant})
        except SweepError:
            return None

    def allows(self, positions: np.ndarray) -> np.ndarray:
        """Which rows satisfy `where`."""
        if self.condition is None:
            return np.ones(len(positions), bool)
        columns = zip(self._space.axes, positions.T, strict=True)
        holds = self.condition.holds({axis.name: axis.values(column) for axis, column in columns})
        return np.broadcast_to(holds, len(positions))

    @cached_property
    def tied(self) -> list[list[int]]:
        """The sets of factors that move together among the points, where nothing else says which points can occur."""
        if self.as_declared or self._layout.kind in CLASSICAL:
            return []
        own = [index for index, axis in enumerate(self._space.axes) if not axis.factor.crossed]
        distinct_points = len(np.unique(self._rows[:, own], axis=0)) if own else 0
        related = _dependence(self._space.axes, self._rows, max(distinct_points, 2))
        _, labels = connected_components(related)
        components = [np.flatnonzero(labels == label).tolist() for label in set(labels)]
        return [members for members in components if len(members) > 1]

    def degree(self, factor: int) -> int:
        """The degree of the polynomial for a factor's effect. Tied factors have only the design's rows to fit it."""
        if any(factor in members for members in self.tied):
            return int(np.clip(len(self._rows) // 25, 2, 12))
        return 12

    def draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points that can occur; and for each factor, another position that can occur with the rest of each point."""
        factors = len(self._space.axes)
        sobol, parts = qmc.Sobol(2 * factors, seed=0), []
        for _ in range(MOST_TRIES):
            uniform = sobol.random(count)
            if self.as_declared:
                uniform = uniform[self.allows(self._independent(uniform[:, :factors]))]
            parts.append(uniform)
            if sum(map(len, parts)) >= count:
                break
        first, second = np.hsplit(np.concatenate(parts)[:count], 2)
        points, others = self._independent(first), self._independent(second)
        for members in self.tied:
            rows = (first[:, members[0]] * len(self._rows)).astype(int)
            points[:, members] = self._rows[np.ix_(rows, members)]
            for factor in members:
                others[:, factor] = self._from_neighbours(members, factor, rows, second[:, factor])
        if self.as_declared and self.condition:
            for factor in range(factors):
                others[:, factor] = self._allowed(points, factor, others[:, factor])
        return points, others

    def _independent(self, uniform: np.ndarray) -> np.ndarray:
        columns = zip(self._space.axes, uniform.T, strict=True)
        return np.column_stack([axis.draw(column, as_declared=self.as_declared) for axis, column in columns])

    def _allowed(self, points: np.ndarray, factor: int, proposed: np.ndarray) -> np.ndarray:
        """Draw one factor again until `where` holds. Where it hardly can, the factor is as good as fixed."""
        moved, unsettled = points.copy(), np.arange(len(points))
        for _ in range(MOST_TRIES):
            moved[unsettled, factor] = proposed
            unsettled = unsettled[~self.allows(moved[unsettled])]
            if not len(unsettled):
                break
            proposed = self._space.axes[factor].draw(self._rng.random(len(unsettled)), as_declared=True)
        moved[unsettled, factor] = points[unsettled, factor]
        return moved[:, factor]

    def _from_neighbours(self, members: list[int], factor: int, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """The factor's position in one of the rows that are nearest in the other factors of its set."""
        partners = [each for each in members if each != factor]
        x = self._space.encode(self._rows)[:, np.isin(self._space.owner, partners)]
        x += 1e-9 * self._rng.random(x.shape)  # so that equal rows do not all have the same neighbours
        count = min(len(x) - 1, max(2, int(np.sqrt(len(x)) / 3)))
        neighbours = KDTree(x).query(x, count + 1)[1][:, 1:]
        return self._rows[neighbours[rows, (uniform * count).astype(int)], factor]

    def _is_whole_design(self) -> bool:
        """Whether the points are all those of a design that fills the factors' ranges."""
        layout, record = self._layout, self._layout.record
        if layout.kind in ("table", *CLASSICAL) or "point" not in layout.point_dims:
            return False
        if record.has_shares or "search" in record.sweep:  # its factors are not spread independently
            return False
        declared = all(axis.declared or axis.factor.crossed or not axis.numeric for axis in self._space.axes)
        numbers = layout.cube["point"].values
        is_complete = (np.sort(numbers) == np.arange(len(numbers))).all()
        if not declared or not is_complete or (record.where and not self.condition):
            return False
        left_out = np.flatnonzero(~self._wanted & ~layout.repeats())
        if self.allows(self._space.positions(left_out)).any():
            return False
        # `draw` samples by rejection, so `where` must hold often enough.
        trial = self._rng.random((len(self._space.axes), 4096))
        columns = [axis.draw(uniform, as_declared=True) for axis, uniform in zip(self._space.axes, trial, strict=True)]
        return bool(self.allows(np.column_stack(columns)).mean() > 1 / MOST_TRIES)


def basis(axis: Axis, positions: np.ndarray, degree: int) -> np.ndarray:
    """Orthonormal columns, each with mean 0, that span the smooth functions of one factor at these positions."""
    columns = axis.encode(positions)
    if axis.numeric:
        ranks = 2 * (rankdata(positions) - 0.5) / len(positions) - 1
        columns = np.column_stack([columns, np.polynomial.legendre.legvander(ranks, degree)])
    columns = columns - columns.mean(axis=0)
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    # A uniform factor differs from its rank only in the last digits of the Sobol points. Those digits are no smooth
    # function of it, and can follow other factors, whose effects would then count as its own.
    kept = sizes > 1e-5 * len(positions)
    return columns @ (directions[:, kept] / np.sqrt(sizes[kept]))


def _dependence(axes: list[Axis], rows: np.ndarray, count: int) -> np.ndarray:
    """Which pairs of factors are significantly related among `count` points, at a family-wise level of 1%."""
    level = 0.02 / max(len(axes) * (len(axes) - 1), 1)
    bases = [basis(axis, column, 2) for axis, column in zip(axes, rows.T, strict=True)]
    shared = np.array([[np.sum((a.T @ b) ** 2) for b in bases] for a in bases])
    sizes = np.array([each.shape[1] for each in bases])
    related = special.chdtrc(np.outer(sizes, sizes), count * shared) < level
    numeric = np.flatnonzero([axis.numeric for axis in axes])
    if 1 < len(numeric) < count - 3:  # partial correlations also find shares that add up to one
        correlations = np.corrcoef(rows[:, numeric].T)
        inverse = np.linalg.inv(correlations + 1e-6 * np.eye(len(numeric)))
        partial = np.minimum(inverse**2 / np.outer(inverse.diagonal(), inverse.diagonal()), 1)
        p_values = special.betainc((count - len(numeric)) / 2, 0.5, 1 - partial)
        related[np.ix_(numeric, numeric)] |= p_values < level
    return related
