"""Confidence intervals for a mean, a share and a quantile."""

import numpy as np
from scipy import special

from sweep._core.errors import SweepError
from sweep.analysis._moments import ratio


def check_confidence(confidence: float) -> None:
    if not isinstance(confidence, int | float | np.floating) or not 0 < confidence < 1:
        raise SweepError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")


def student(freedom: np.ndarray, confidence: float) -> np.ndarray:
    """The multiple of a standard error that is an interval's half-width; NaN without degrees of freedom."""
    distinct, inverse = np.unique(np.where(freedom > 0, freedom, np.nan), return_inverse=True)
    return special.stdtrit(distinct, (1 + confidence) / 2)[inverse]


def wilson(share: np.ndarray, n: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The score interval of Wilson (1927), which holds its level near 0 and 1."""
    pull = ratio(special.ndtri((1 + confidence) / 2) ** 2, n)
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)


def quantile_ranks(n: np.ndarray, level: float, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The ranks, from 1, of two order statistics that enclose a quantile of any distribution with this confidence.

    The number of values under the quantile is binomial. Rank 0 or n + 1 means that n is too small to bound that side.
    """
    distinct, inverse = np.unique(n, return_inverse=True)
    low, high = (_binomial_quantile(tail, distinct, level) for tail in ((1 - confidence) / 2, (1 + confidence) / 2))
    return low[inverse], high[inverse] + 1


def _binomial_quantile(tail: float, n: np.ndarray, chance: float) -> np.ndarray:
    """By bisection, since importing scipy.stats takes longer than most summaries."""
    low, high = np.zeros_like(n), n.copy()
    while (open_ := low < high).any():
        middle = (low + high) // 2
        enough = special.betainc(np.maximum(n - middle, 1), middle + 1, 1 - chance) >= tail
        low, high = np.where(open_ & ~enough, middle + 1, low), np.where(open_ & enough, middle, high)
    return low
