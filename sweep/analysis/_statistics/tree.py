"""A shallow regression tree over the factors, whose leaves can be described in words.

It works on each point's totals and on factors' levels, so a million points take a moment and a category is never
mistaken for a number.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweep._core.words import distinct_texts, level, listed
from sweep.analysis._reading.layout import CubeFactor

LEAST_GAIN = 0.01  # a split must explain this share of what there is to explain
MOST_TRIED = 3  # factors, for each split
OVERWHELMING = 3  # a split this strong justifies weak ones above it, as when two factors act only together
Cut = tuple[CubeFactor, np.ndarray]  # a factor, and the codes of its levels on the lower side
Strength = Callable[[np.ndarray, np.ndarray], float]  # of a split into two sets of points; over 1 is more than chance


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
        self.factors = [factor for factor in factors if len(factor.levels) > 1]
        self._named = {factor.name: factor for factor in self.factors}
        self._n, self._total, self._squares = n, total, squares
        self._root = self._leaf({}, np.flatnonzero(n))
        sampled = squares is not None and not all(each.crossed for each in factors)
        self.least_points = max(2, len(self._root.points) // 12) if sampled else 1
        within = 0 if squares is None else np.sum(squares - total**2 / np.maximum(n, 1))
        self._between = self._root.loss - within

    def leaves(self, depth: int = 3, strength: Strength | None = None) -> list[Leaf]:
        """Splits are judged by `strength`, or else, for runs that are 0 or 1, by the deviance that they remove."""
        return self._grow(self._root, depth, strength)[0]

    def words(self, leaf: Leaf) -> str:
        """Such as "N ≥ 5 and rule is a or b"; nothing for the whole design."""
        return " and ".join(_condition(self._named[name], allowed) for name, allowed in leaf.allowed.items())

    def _grow(self, node: Leaf, depth: int, strength: Strength | None) -> tuple[list[Leaf], float]:
        """The leaves under a node, and the strength of the strongest split among them."""
        if depth == 0 or node.loss <= 1e-12 * self._root.loss:
            return [node], 0
        cuts = self._cuts(node)
        if not cuts:
            return [node], 0
        halves, own = self._choose(node, cuts, strength)
        lower, lower_strength = self._grow(halves[0], depth - 1, strength)
        upper, upper_strength = self._grow(halves[1], depth - 1, strength)
        leaves = lower + upper
        if strength is not None:
            below = max(lower_strength, upper_strength)
            if own > 1 or below > OVERWHELMING:
                return leaves, max(own, below)
            return [node], 0
        remaining = sum(leaf.loss for leaf in leaves)
        gain_per_split = (node.loss - remaining) / (len(leaves) - 1)
        if remaining == 0 or gain_per_split > self._price(leaves):
            return leaves, 0
        return [node], 0

    def _choose(self, node: Leaf, cuts: list[Cut], strength: Strength | None) -> tuple[list[Leaf], float]:
        """The halves of the first significant cut, and its strength; failing that, those of the first cut, and 0."""
        if strength is not None:  # the largest difference may be noise where a smaller one is significant
            for cut in cuts[:MOST_TRIED]:
                lower, upper = self._halves(node, *cut)
                if node.loss - lower.loss - upper.loss > LEAST_GAIN * self._between:
                    found = strength(lower.points, upper.points)
                    if found > 1:
                        return [lower, upper], found
        return self._halves(node, *cuts[0]), 0.0

    def _price(self, leaves: list[Leaf]) -> float:
        """Roughly the most that the best of all possible splits gains on pure noise, as a chi-square."""
        # Sorting many categories into two sets gains much by chance alone.
        split_on = [self._named[name] for name in {name for leaf in leaves for name in leaf.allowed}]
        sorting = max((len(each.levels) - 2 for each in split_on if not each.numeric), default=0)
        possible_cuts = sum(len(each.levels) - 1 for each in self.factors)
        return 5 + 2 * math.log(1 + possible_cuts) + sorting

    def _cuts(self, node: Leaf) -> list[Cut]:
        """Each factor's best cut. The cut whose halves differ most comes first."""
        runs = self._n[node.points]
        centred_totals = self._total[node.points] - node.mean * runs
        found = []
        for factor in self.factors:
            codes = factor.codes[node.points]
            levels = len(factor.levels)
            points, n, total = (np.bincount(codes, each, levels) for each in (None, runs, centred_totals))
            seen = np.flatnonzero(n)
            keys = factor.levels[seen] if factor.numeric else total[seen] / n[seen]  # categories go by their means
            order = seen[np.argsort(keys, kind="stable")]
            # From here on, these are sums over the lower side of each possible cut.
            points, n, total = (np.cumsum(each[order])[:-1] for each in (points, n, total))
            enough = np.minimum(points, len(codes) - points) >= self.least_points
            gains = np.where(enough, total**2 / (n * (node.n - n)), -1)
            if enough.any():  # the gain is rounded, so that equal ones keep the factors' order
                gain = float(f"{gains.max():.9g}")
                found.append((gain, factor, order[: gains.argmax() + 1]))
        return [(factor, lower) for _, factor, lower in sorted(found, key=lambda each: -each[0])]

    def _halves(self, node: Leaf, factor: CubeFactor, lower: np.ndarray) -> list[Leaf]:
        if factor.numeric:
            mask = factor.levels <= factor.levels[lower[-1]]
        else:
            mask = np.isin(np.arange(len(factor.levels)), lower)
        before = node.allowed.get(factor.name, True)
        codes = factor.codes[node.points]
        halves = []
        for side in (mask, ~mask):
            allowed = node.allowed | {factor.name: side & before}
            halves.append(self._leaf(allowed, node.points[side[codes]]))
        return halves

    def _leaf(self, allowed: dict[str, np.ndarray], points: np.ndarray) -> Leaf:
        n = float(self._n[points].sum())
        total = float(self._total[points].sum())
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
    under = outside[outside < inside.min()]
    over = outside[outside > inside.max()]
    neighbours = [*np.sort(under)[-1:], *np.sort(over)[:1]]
    low, high = distinct_texts(np.array([inside.min(), inside.max(), *neighbours]))[:2]
    if len(under) and len(over):
        return f"{low} ≤ {factor.name} ≤ {high}"
    return f"{factor.name} ≥ {low}" if len(under) else f"{factor.name} ≤ {high}"
