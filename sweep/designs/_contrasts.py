"""The columns between which correlation is measured."""

import numpy as np

from sweep.designs._factors.types import Factor

NEARLY_ORTHOGONAL = 0.03  # the largest correlation that Cioppa and Lucas (2007) accept

_MAX_INDICATORS = 20


def contrasts(factor: Factor, unit: np.ndarray, levels: np.ndarray | None = None) -> np.ndarray:
    """A factor's coordinates as one column or, for three or more categories, which have no order, one for each."""
    if factor.is_text:
        levels = np.unique(unit) if levels is None else levels
        if 2 < len(levels) <= _MAX_INDICATORS:
            return (unit[:, None] == levels).astype(np.float64)
    return unit[:, None]
