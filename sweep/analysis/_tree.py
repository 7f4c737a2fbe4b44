"""A shallow regression tree over the factors, whose leaves can be said in words.

It works on each point's totals and on factors' levels, so a million points take a moment and a category is never
mistaken for a number.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.analysis._layout import CubeFactor
from sweep.analysis._words import distinct_texts, level, listed

LEAST_GAIN = 0.01  # a split must explain this share of what there is to explain


@dataclass(frozen=True)
class Leaf:
    allowed: dict[str, np.ndarray]  # for each factor that was split on, a mask over its levels
    points: np.ndarray
    n: float
    total: float
    loss: float

    @property
    def mean(self) -> float:
        return self.total / self.n


class Tree:
    """From each point's number of runs, their total and their sum of squares; with no `squares`, runs are 0 or 1."""

    def __init__(
        self, factors: Sequence[CubeFactor], n: np.ndarray, total: np.ndarray, squares: np.ndarray | None = None
    ) -> None:
        self._factors = {factor.name: factor for factor in factors if len(factor.levels) > 1}
        self._n, self._total, self._squares = n, total, squares
        self._root = self._leaf({}, np.flatnonzero(n))
        self._sampled = squares is not None and not all(each.crossed for each in factors)
        self._least_points = max(2, len(self._root.points) // 12) if self._sampled else 1
        self._within = np.zeros(len(n)) if squares is None else squares - total**2 / np.maximum(n, 1)
        # Roughly the most that the best of all possible splits gains on pure noise, as a chi-square.
        self._price = 5 + 2 * math.log(1 + sum(len(each.levels) - 1 for each in self._factors.values()))

    def leaves(self, depth: int = 3) -> list[Leaf]:
        return self._grow(self._root, depth)

    def words(self, leaf: Leaf) -> str:
        """Such as "N ≥ 5 and rule is a or b"; nothing for the whole design."""
        return " and ".join(_condition(self._factors[name], allowed) for name, allowed in leaf.allowed.items())

    def _grow(self, node: Leaf, depth: int) -> list[Leaf]:
        if depth == 0 or node.loss <= 1e-12 * self._root.loss or not (halves := self._split(node)):
            return [node]
        leaves = [leaf for half in halves for leaf in self._grow(half, depth - 1)]
        left = sum(leaf.loss for leaf in leaves)
        gain = (node.loss - left) / (len(leaves) - 1)
        # Sorting many categories into two sets gains much by chance alone.
        split_on = [self._factors[name] for name in {name for leaf in leaves for name in leaf.allowed}]
        price = self._price + max((len(each.levels) - 2 for each in split_on if not each.numeric), default=0)
        if self._squares is None:
            return leaves if left == 0 or gain > price else [node]
        between = self._root.loss - self._within.sum()
        noise = left / max(node.n - len(leaves), 1)
        if self._sampled:  # where the other factors happened to fall is chance too, however many replications there are
            noise = max(noise, (left - self._within[node.points].sum()) / max(len(node.points) - len(leaves), 1))
        return leaves if gain > max(price * noise, LEAST_GAIN * between) else [node]

    def _split(self, node: Leaf) -> list[Leaf]:
        """The two halves that differ most."""
        weights = self._n[node.points], self._total[node.points] - node.mean * self._n[node.points]
        best, chosen = 0.0, None
        for factor in self._factors.values():
            codes = factor.codes[node.points]
            points, n, total = (np.bincount(codes, each, len(factor.levels)) for each in (None, *weights))
            seen = np.flatnonzero(n)
            order = seen[np.argsort(factor.levels[seen] if factor.numeric else total[seen] / n[seen], kind="stable")]
            points, n, total = (np.cumsum(each[order])[:-1] for each in (points, n, total))
            enough = np.minimum(points, len(codes) - points) >= self._least_points
            gains = np.where(enough, total**2 / (n * (node.n - n)), 0)
            if gains.max(initial=0) > best * (1 + 1e-9):
                best, chosen = gains.max(), (factor, order[: gains.argmax() + 1])
        if chosen is None:
            return []
        factor, lower = chosen
        mask = np.isin(np.arange(len(factor.levels)), lower)
        if factor.numeric:
            mask = factor.levels <= factor.levels[lower[-1]]
        before = node.allowed.get(factor.name, True)
        return [
            self._leaf(node.allowed | {factor.name: side & before}, node.points[side[factor.codes[node.points]]])
            for side in (mask, ~mask)
        ]

    def _leaf(self, allowed: dict[str, np.ndarray], points: np.ndarray) -> Leaf:
        n, total = float(self._n[points].sum()), float(self._total[points].sum())
        if self._squares is None:  # binomial deviance, which does not overrate one rare event as squares would
            loss = -2 * sum(count * math.log(count / n) for count in (total, n - total) if count > 0)
        else:
            loss = max(float(self._squares[points].sum()) - total**2 / n, 0)
        return Leaf(allowed, points, n, total, loss)


def _condition(factor: CubeFactor, allowed: np.ndarray) -> str:
    inside, outside = factor.levels[allowed], factor.levels[~allowed]
    if len(inside) == 1:
        return f"{factor.name} = {distinct_texts(np.r_[inside, outside[:1000]])[0]}"
    if not factor.numeric:
        verb, named = ("is not", outside) if len(inside) > max(3, len(outside)) else ("is", inside)
        return f"{factor.name} {verb} {listed([level(each) for each in named], 'or')}"
    under, over = outside[outside < inside.min()], outside[outside > inside.max()]
    neighbours = [*np.sort(under)[-1:], *np.sort(over)[:1]]
    low, high = distinct_texts(np.array([inside.min(), inside.max(), *neighbours]))[:2]
    if len(under) and len(over):
        return f"{low} ≤ {factor.name} ≤ {high}"
    return f"{factor.name} ≥ {low}" if len(under) else f"{factor.name} ≤ {high}"
