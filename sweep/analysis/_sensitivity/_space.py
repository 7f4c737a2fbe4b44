"""Factors as columns of numbers for a metamodel."""

import numpy as np

from sweep.analysis._layout import CubeFactor, Layout


def unit_levels(layout: Layout, factor: CubeFactor) -> np.ndarray:
    """Where each level lies from 0 to 1, on the scale on which the design spread the factor."""
    declared = layout.record.factors.get(factor.name)
    if isinstance(declared, list) and all(level in declared for level in factor.levels.tolist()):
        return np.array([declared.index(level) for level in factor.levels.tolist()]) / max(len(declared) - 1, 1)
    if not factor.numeric:
        return np.linspace(0, 1, len(factor.levels))
    ends = (
        [declared["low"], declared["high"]] if isinstance(declared, dict) else [min(factor.levels), max(factor.levels)]
    )
    scale = np.log if layout.is_log(factor.name) else np.asarray
    low, high = scale(np.array(ends, float))
    return (scale(factor.levels.astype(float)) - low) / ((high - low) or 1)


class Space:
    """A number becomes one column from -1 to 1, and a category one column for each level after its first."""

    def __init__(self, layout: Layout, points: np.ndarray) -> None:
        self.factors = [each for each in layout.factors.values() if np.ptp(each.codes[points]) > 0]
        self.codes = np.stack([each.codes[points] for each in self.factors], axis=1)
        self._tables = [_columns(layout, each, self.codes[:, i]) for i, each in enumerate(self.factors)]
        self.owner = np.repeat(np.arange(len(self.factors)), [table.shape[1] for table in self._tables])
        self.names = [each.name for each in self.factors]

    def encode(self, codes: np.ndarray) -> np.ndarray:
        return np.hstack([table[codes[:, index]] for index, table in enumerate(self._tables)])

    def draw(self, uniform: np.ndarray) -> np.ndarray:
        """Level codes of independent factors, each distributed as it is in the design."""
        return np.take_along_axis(np.sort(self.codes, axis=0), (uniform * len(self.codes)).astype(int), axis=0)


def _columns(layout: Layout, factor: CubeFactor, used: np.ndarray) -> np.ndarray:
    if not factor.numeric:
        commonest = np.argsort(-np.bincount(used), kind="stable")[: min(len(np.unique(used)), 25)]
        return np.where(np.arange(len(factor.levels))[:, None] == commonest[1:], 1.0, -1.0)
    values = np.log(factor.levels) if layout.is_log(factor.name) else factor.levels.astype(float)
    low, high = values[used].min(), values[used].max()
    return (2 * (values - low) / (high - low) - 1)[:, None]
