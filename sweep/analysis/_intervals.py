"""Confidence intervals for a mean, a share and a quantile. It imports little, since `[precision]` uses it too."""

import numpy as np
from scipy import special

from sweep._core.errors import SweepError


def check_confidence(confidence: float) -> None:
    if not isinstance(confidence, int | float | np.floating) or not 0 < confidence < 1:
        raise SweepError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")


def student(freedom: np.ndarray, confidence: float) -> np.ndarray:
    """The multiple of a standard error that is an interval's half-width; NaN without degrees of freedom."""
    distinct, inverse = np.unique(np.where(freedom > 0, freedom, np.nan), return_inverse=True)
    return special.stdtrit(distinct, (1 + confidence) / 2)[inverse]


def wilson(share: np.ndarray, n: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The score interval of Wilson (1927). After a few events it stops short of 0, so that end is exact."""
    n = np.where(n > 0, n, np.nan)
    pull = special.ndtri((1 + confidence) / 2) ** 2 / n

    def lower_end(share: np.ndarray) -> np.ndarray:
        end = (share + pull / 2 - np.sqrt(pull * share * (1 - share) + pull**2 / 4)) / (1 + pull)
        events = share * n
        few = (events > 0) & (events < pull * n)  # up to three, at 95%
        exact = special.betaincinv(events[few], (n - events)[few] + 1, (1 - confidence) / 2)
        end[few] = np.minimum(end[few], exact)
        return np.clip(end, 0, share)

    return lower_end(share), np.maximum(1 - lower_end(1 - share), share)


def is_skewed(skewness: np.ndarray, n: np.ndarray, shared: bool, worth: float = 1) -> bool:
    """Whether samples of these sizes are too skewed for Student's interval, and more so than normal ones by chance.

    The rule is Cochran's (1977), n > 25 skewness², with 40 for 25 since a sample understates its skewness. Each value
    is `worth` so many. Samples add to the evidence unless they have `shared` random numbers.
    """
    known = np.isfinite(skewness) & (n > 2)
    skewness, n = skewness[known], n[known].astype(float)
    if not len(n):
        return False
    z = skewness / np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))  # its standard deviation in normal samples
    # One sample, or several with the same random numbers, must serve with less evidence than many would give.
    alone = shared or len(z) == 1
    evident = abs(z.mean()) > (1.4 if alone else 2.33 / np.sqrt(len(z))) or np.mean(z**2) > 2.33**2
    unbiased = skewness * np.sqrt(n * (n - 1)) / (n - 2)
    excess = max(np.mean(unbiased / np.sqrt(n)) ** 2, np.mean(unbiased**2 / n * (1 - 1 / np.maximum(z**2, 1e-9))))
    return bool(evident and 40 * excess > worth)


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
