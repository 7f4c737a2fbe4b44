"""Whether an outcome has two modes, so that its mean describes few runs."""

import math

import numpy as np

FEWEST = 30  # values
FEWEST_DISTINCT = 10  # fewer are levels, whose gaps say nothing
DEEP = 0.6  # the valley holds at most this share of what the lower peak does


def two_modes(values: np.ndarray, *, worth: float = 1, tests: int = 1) -> tuple[float, float] | None:
    """Where the two peaks are, if a histogram has a valley that is both deep and beyond chance.

    Under one mode, no bin expects fewer values than two bins of the same width on either side of it.

    Args:
        worth: How many independent values each is worth.
        tests: How many samples are searched, which raises the bar.
    """
    values = np.sort(values[np.isfinite(values)])
    distinct = np.unique(values)
    if len(values) * worth < FEWEST or len(distinct) < FEWEST_DISTINCT:
        return None
    low, high = values[[len(values) // 100, -1 - len(values) // 100]]
    step = np.diff(distinct).min()
    # Whole numbers, or any others on a lattice, need bins that each take in equally many of them.
    lattice = np.allclose((distinct - low) / step, np.round((distinct - low) / step), atol=1e-6, rtol=0)
    strongest, found = math.sqrt(3.3**2 + 2 * math.log(tests)), None
    for bins in (3, 5, 8, 12) if high > low else ():
        width = math.ceil((high - low + step) / bins / step) * step if lattice else (high - low) / bins
        edges = low - lattice * step / 2 + width * np.arange(bins + 1)
        counts = np.histogram(values, edges)[0]
        for valley in range(1, bins - 1):
            peaks = int(counts[:valley].argmax()), valley + 1 + int(counts[valley + 1 :].argmax())
            lower = min(counts[list(peaks)])
            z = (lower - counts[valley]) * math.sqrt(worth / max(lower + counts[valley], 1))
            if z > strongest and counts[valley] <= DEEP * lower and lower >= 0.03 * len(values):
                cut = values.searchsorted(edges[valley] + width / 2)
                strongest, found = z, (float(np.median(values[:cut])), float(np.median(values[cut:])))
    return found
