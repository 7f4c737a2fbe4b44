"""Replicate each point until the mean of one output is known well enough.

Decisions fall at fixed counts and look only at the replications before that count. So the same ones are run
whatever the workers, and however often the sweep is interrupted.
"""

import math
from collections.abc import Iterator

import numpy as np

from sweep._spec import Precision

FEWEST = 10  # with fewer, a lucky small spread would stop a point too soon
GROWTH = 1.5
CONFIDENCE = 0.95


def counts(replications: int, precision: Precision) -> Iterator[int]:
    count = max(replications, FEWEST)
    while count < precision.max_replications:
        yield count
        count = math.ceil(count * GROWTH)
    yield precision.max_replications


def imprecise(values: np.ndarray, half_width: float) -> np.ndarray:
    """For each row, whether Student's interval for the mean of its finite values is still too wide."""
    from scipy.special import stdtrit

    finite = np.isfinite(values)
    n = finite.sum(axis=1)
    with np.errstate(all="ignore"):
        mean = values.sum(axis=1, where=finite) / n
        variance = np.square(values - mean[:, None]).sum(axis=1, where=finite) / (n - 1)
        width = stdtrit(np.maximum(n - 1, 1), (1 + CONFIDENCE) / 2) * np.sqrt(variance / n)
    return (n > 0) & ~((n > 1) & (width <= half_width))  # more runs would not help a point that never gives a value
