"""Whether a split of the points shows more than chance would: the test behind `regions`."""

from collections.abc import Sequence

import numpy as np

from sweep.analysis._intervals import student
from sweep.analysis._layout import CubeFactor
from sweep.analysis._responses import Responses
from sweep.analysis._sensitivity._grid import patternless
from sweep.analysis._sensitivity._result import SMOOTH

PERMUTATIONS = 199
LEVEL = 0.025
MOST_POINTS = 500  # that are shuffled; more would hardly change the threshold
FEW_POINTS = 20


class Chance:
    """A split must gain more than the best split of shuffled values, and its halves differ by more than their noise.

    On a grid the replications are shuffled between points. In any other design whole points are, since where the
    other factors happened to fall is chance too, however many replications there are.
    """

    def __init__(self, responses: Responses, factors: Sequence[CubeFactor], least_points: int) -> None:
        self._responses, self._factors, self._least_points = responses, factors, least_points
        self._grid = all(each.crossed for each in factors)
        is_random, self._exact = responses.layout.is_random, False
        if self._grid and not responses.replicated and not is_random:
            self._exact = is_random is False or patternless(responses) < SMOOTH
        self._rng = np.random.default_rng(0)
        self._thresholds: dict[tuple[int, int], float] = {}  # by a node's first point and size

    def strength(self, left: np.ndarray, right: np.ndarray) -> float:
        """How many times what chance allows the split into these two sets of points gains."""
        responses, points = self._responses, np.concatenate([left, right])
        difference = responses.mean[left].mean() - responses.mean[right].mean()
        if self._exact:
            return np.inf
        above_noise = np.inf
        if responses.replicated:
            error, freedom = self._noise(left, right)
            levels = 1 - LEVEL / len(self._factors), 1 - 1e-4 / len(points)
            usual, strict = (error * student(np.array([freedom]), each)[0] for each in levels)
            above_noise = (difference / usual) ** 2 if usual > 0 else np.inf
            if above_noise <= 1:
                return above_noise
            # Shared noise cannot be shuffled, and a few runs have too few orders to show even the clearest difference.
            if self._grid and (responses.layout.common_random_numbers or abs(difference) > strict):
                return above_noise
        gain = difference**2 * len(left) * len(right) / len(points)
        if (node := (int(points.min()), len(points))) not in self._thresholds:
            self._thresholds[node] = self._threshold(points)
        return min(above_noise, gain / (self._thresholds[node] * (1 + 1e-9) or np.inf))

    def _noise(self, left: np.ndarray, right: np.ndarray) -> tuple[float, float]:
        """The standard error of the difference between two sets' means, and its degrees of freedom."""
        responses, points = self._responses, np.concatenate([left, right])
        weights = np.r_[np.full(len(left), 1 / len(left)), np.full(len(right), -1 / len(right))]
        shared = responses.layout.common_random_numbers
        if shared:
            variance, freedom = np.sum((weights @ responses.noise[points]) ** 2), responses.fold_freedom
        else:
            parts = weights**2 * np.nan_to_num(responses.variance[points])
            variance = parts.sum()
            freedom = variance**2 / (np.sum(parts**2 / np.maximum(responses.freedom[points], 1)) or np.inf)
        if responses.binary:  # runs that all agree do not show that the other outcome is impossible
            runs = [responses.n[each].max() if shared else responses.n[each].sum() for each in (left, right)]
            variance += sum(1 / (each + 2.0) ** 2 for each in runs)
            freedom = max(freedom, min(runs) - 1)
        return float(np.sqrt(variance)), max(float(freedom), 1)

    def _threshold(self, points: np.ndarray) -> float:
        """The sum of squares that the best split of shuffled values exceeds with the chance LEVEL."""
        values = self._parts(points)
        chosen = self._rng.permutation(len(points))[:MOST_POINTS]
        shuffled = self._rng.permuted(np.tile(values[chosen].T, (PERMUTATIONS, 1, 1)), axis=2).mean(axis=1)
        shuffled -= shuffled.mean(axis=1, keepdims=True)
        least = max(1, self._least_points * len(chosen) // len(points))
        gains = np.max([_best_gains(each, points[chosen], shuffled, least) for each in self._factors], axis=0)
        spread = values[chosen].var(axis=0).sum()
        threshold = np.sort(gains)[-round(LEVEL * (PERMUTATIONS + 1))]
        return float(threshold * values.var(axis=0).sum() / spread) if spread else np.inf

    def _parts(self, points: np.ndarray) -> np.ndarray:
        """Columns that average to the points' means, and whose entries are alike if no factor has an effect."""
        mean, noise = self._responses.mean[points, None], self._responses.noise[points]
        folds = noise.shape[1]
        if not (self._grid and self._responses.replicated):
            return mean
        count = min(folds, 20 if len(points) < FEW_POINTS else 4)
        merged = np.column_stack([noise[:, start::count].sum(axis=1) for start in range(count)])
        return mean + merged * count * np.sqrt((folds - 1) / folds)


def _best_gains(factor: CubeFactor, points: np.ndarray, values: np.ndarray, least: int) -> np.ndarray:
    """For each row of centred `values`, the most that one split on this factor takes off the sum of squares."""
    keys = factor.values[points] if factor.numeric else factor.codes[points]
    order = np.argsort(keys, kind="stable")
    starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)[1:]
    totals = np.add.reduceat(values[:, order], starts, axis=1)
    if not factor.numeric:  # the best two sets of categories are neighbours in the order of their means
        by_mean = np.argsort(totals / sizes, axis=1)
        totals, sizes = np.take_along_axis(totals, by_mean, axis=1), sizes[by_mean]
    total, left = np.cumsum(totals, axis=-1)[..., :-1], np.cumsum(sizes, axis=-1)[..., :-1]
    right = len(points) - left
    return np.where(np.minimum(left, right) >= least, total**2 * len(points) / (left * right), 0).max(axis=1, initial=0)
