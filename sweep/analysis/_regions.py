"""Where in the design an outcome is low and where it is high, in words, and the test that a split is not chance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep._estimators.intervals import critical_t, rare_event_variance
from sweep._estimators.statistic import Statistic
from sweep.analysis._output.frames import with_warnings
from sweep.analysis._reading.derived import layout_with
from sweep.analysis._reading.layout import CubeFactor
from sweep.analysis._reading.sample import Sample
from sweep.analysis._reading.searched import search_warnings
from sweep.analysis._reading.window import Last, Window
from sweep.analysis._sensitivity._grid import noise_bound
from sweep.analysis._sensitivity._result import SMOOTH
from sweep.analysis._statistics.responses import Responses
from sweep.analysis._statistics.tree import Tree

PERMUTATIONS = 199
LEVEL = 0.025
MOST_POINTS = 500  # that are shuffled; more would hardly change the threshold
FEW_POINTS = 20


def regions(
    cube: xr.Dataset,
    *,
    output: str | None = None,
    statistic: str = "mean",
    last: Last = None,
    window: Window = None,
    depth: int = 3,
) -> pd.DataFrame:
    """Find the regions of the design in which an output is low or high, with a shallow regression tree.

    A split is kept only if it passes a permutation test. If none does, the table's one row is "everywhere".

    Args:
        cube: A cube from `sweep.run` or `sweep.open`, or a selection from one.
        output: The output's name, or a condition on outputs such as `"peak < 0.8"`. By default the first
            numeric output.
        statistic: The statistic of each point's replications: `"mean"`, `"sd"` or a quantile such as `"q90"`.
        last: For an array output, average only the last so many entries of each run. By default all are averaged.
        window: For an array output, average only these labels, such as `{"period": (100, 200)}`.
        depth: The depth of the tree: the most conditions that define one region.

    Returns:
        A row for each region, from the lowest mean to the highest. The columns are `where` (such as "N ≥ 5 and
        D ≥ 48"), `points`, `n`, and the `mean` of the statistic with equal weight on each point. `sd` is the standard
        deviation of the runs or, for a statistic other than the mean, of the points' statistics. For a condition, or
        any output that is true or false, `density` is the share of the region's runs that meet it, and `coverage` is
        the region's share of all the runs that meet it.

    Examples:
        >>> import sweep
        >>> cube = sweep.run(lambda load: {"late": load > 12}, {"load": list(range(20))}, workers=0, progress=False)
        >>> sweep.analysis.regions(cube)["where"].tolist()
        ['load ≤ 12', 'load ≥ 13']
    """
    if not isinstance(depth, int) or depth < 1:
        raise SweepError(f"depth must be a whole number of at least 1, not {depth!r}.")
    sample = Sample(layout_with(cube, output), output, last=last, window=window, averaged=True).require_one_step()
    responses = Responses.of(sample, Statistic.parse(statistic)).without_repeats()
    cautions = [*responses.lost_run_warnings(), *search_warnings(responses.layout)]
    if responses.layout.common_random_numbers and not responses.replicated:
        cautions.append("With one replication and common random numbers, a region may be noise. Run more replications.")
    return with_warnings(region_table(responses, depth), cautions)


def region_table(responses: Responses, depth: int = 3) -> pd.DataFrame:
    responses.require_values()
    responses = responses.without_repeats()
    # Each point counts as the same number of runs, or `[precision]` would pull every mean towards the noisy points.
    runs = 1 / np.mean(1 / responses.n[responses.usable]) if responses.statistic.is_mean else 1.0
    n = runs * responses.usable
    centre = np.nanmedian(responses.mean)
    means = np.nan_to_num(responses.mean - centre)
    within = responses.within * (runs - 1) / np.maximum(responses.n - 1, 1)
    factors = list(responses.layout.factors.values())
    tree = Tree(factors, n, total=n * means, squares=within + n * means**2)
    leaves = tree.leaves(depth, SplitTest(responses, tree.factors, tree.least_points).strength)
    table = pd.DataFrame(
        {
            "where": tree.words(leaf) or "everywhere",
            "points": len(leaf.points),
            "n": int(responses.n[leaf.points].sum()),
            "mean": centre + leaf.mean,
            "sd": np.sqrt(leaf.loss / (leaf.n - 1)) if leaf.n > 1 else np.nan,
        }
        for leaf in sorted(leaves, key=lambda leaf: leaf.mean)
    )
    if responses.binary:
        table["mean"] = table["mean"].round(14).clip(0, 1)
        cases = table["mean"] * table["points"]
        table = table.assign(density=table["mean"], coverage=cases / (cases.sum() or np.nan))
    table.attrs = {"output": responses.output, "outcome": responses.name}
    return table


class SplitTest:
    """A split must gain more than the best split of shuffled values, and its halves differ by more than their noise.

    On a grid the replications are shuffled between points. In any other design whole points are, since where the
    other factors happened to fall is chance too, however many replications there are.
    """

    def __init__(self, responses: Responses, factors: Sequence[CubeFactor], least_points: int) -> None:
        self._responses = responses
        self._factors = factors
        self._least_points = least_points
        self._grid = all(each.crossed for each in factors)
        is_random = responses.layout.is_random
        self._exact = False  # there is no noise, so every difference is real
        if self._grid and not responses.replicated and not is_random:
            self._exact = is_random is False or noise_bound(responses) < SMOOTH
        self._rng = np.random.default_rng(0)
        self._thresholds: dict[tuple[int, int], float] = {}  # by a node's first point and size

    def strength(self, left: np.ndarray, right: np.ndarray) -> float:
        """The gain of splitting into these two sets of points, over the most that chance allows. Above 1 is real."""
        responses = self._responses
        points = np.concatenate([left, right])
        difference = responses.mean[left].mean() - responses.mean[right].mean()
        if self._exact:
            return np.inf
        above_noise = np.inf
        if responses.replicated:
            error, dof = self._noise(left, right)
            usual = error * critical_t(dof, 1 - LEVEL / len(self._factors))
            strict = error * critical_t(dof, 1 - 1e-4 / len(points))
            above_noise = (difference / usual) ** 2 if usual > 0 else np.inf
            if above_noise <= 1:
                return above_noise
            # Shared noise cannot be shuffled, and a few runs have too few orders to show even the clearest difference.
            if self._grid and (responses.layout.common_random_numbers or abs(difference) > strict):
                return above_noise
        gain = difference**2 * len(left) * len(right) / len(points)
        node = (int(points.min()), len(points))
        if node not in self._thresholds:
            self._thresholds[node] = self._threshold(points)
        threshold = self._thresholds[node] * (1 + 1e-9) or np.inf
        return min(above_noise, gain / threshold)

    def _noise(self, left: np.ndarray, right: np.ndarray) -> tuple[float, float]:
        """The standard error of the difference between two sets' means, and its degrees of freedom."""
        responses = self._responses
        points = np.concatenate([left, right])
        sizes = [len(left), len(right)]
        weights = np.repeat([1 / len(left), -1 / len(right)], sizes)
        shared = responses.layout.common_random_numbers
        if shared:
            variance = np.sum((weights @ responses.noise[points]) ** 2)
            dof = responses.fold_dof
        else:
            parts = weights**2 * np.nan_to_num(responses.variance[points])
            variance = parts.sum()
            denominator = np.sum(parts**2 / np.maximum(responses.dof[points], 1))
            dof = variance**2 / (denominator or np.inf)  # Satterthwaite's
        if responses.binary:  # runs that all agree do not show that the other outcome is impossible
            runs = [responses.n[each].max() if shared else responses.n[each].sum() for each in (left, right)]
            variance += sum(map(rare_event_variance, runs))
            dof = max(dof, min(runs) - 1)
        return float(np.sqrt(variance)), max(float(dof), 1)

    def _threshold(self, points: np.ndarray) -> float:
        """The sum of squares that the best split of shuffled values exceeds with the chance LEVEL."""
        values = self._batch_means(points)
        chosen = self._rng.permutation(len(points))[:MOST_POINTS]
        copies = np.tile(values[chosen].T, (PERMUTATIONS, 1, 1))
        shuffled = self._rng.permuted(copies, axis=2).mean(axis=1)
        shuffled -= shuffled.mean(axis=1, keepdims=True)
        least = max(1, self._least_points * len(chosen) // len(points))
        gains = np.max([_best_gains(each, points[chosen], shuffled, least) for each in self._factors], axis=0)
        spread = values[chosen].var(axis=0).sum()
        threshold = np.sort(gains)[-round(LEVEL * (PERMUTATIONS + 1))]
        return float(threshold * values.var(axis=0).sum() / spread) if spread else np.inf

    def _batch_means(self, points: np.ndarray) -> np.ndarray:
        """The values to shuffle: on a replicated grid the means of batches of runs, or else the points' means."""
        mean = self._responses.mean[points, None]
        noise = self._responses.noise[points]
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
        totals = np.take_along_axis(totals, by_mean, axis=1)
        sizes = sizes[by_mean]
    left_total = np.cumsum(totals, axis=-1)[..., :-1]
    left = np.cumsum(sizes, axis=-1)[..., :-1]
    right = len(points) - left
    gains = left_total**2 * len(points) / (left * right)
    return np.where(np.minimum(left, right) >= least, gains, 0).max(axis=1, initial=0)
