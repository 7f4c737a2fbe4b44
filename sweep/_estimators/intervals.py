"""Confidence intervals for a mean, a share and a quantile. It imports little, since `[precision]` uses it too."""

import numpy as np
from scipy import special

from sweep._core.errors import SweepError


def check_confidence(confidence: float) -> None:
    if not isinstance(confidence, int | float | np.floating) or not 0 < confidence < 1:
        raise SweepError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")


def student(dof: np.ndarray, confidence: float) -> np.ndarray:
    """Critical values of Student's t for two-sided intervals; NaN where there are no degrees of freedom."""
    distinct, inverse = np.unique(np.where(dof > 0, dof, np.nan), return_inverse=True)
    return special.stdtrit(distinct, (1 + confidence) / 2)[inverse]


def critical_t(dof: float, confidence: float) -> float:
    """`student` for a single number of degrees of freedom."""
    return student(np.array([dof]), confidence)[0]


def rare_event_variance(n: np.ndarray) -> np.ndarray:
    """What to add to a share's variance, so that `n` runs which all agree do not give an interval of no width.

    It is about the effect of one more run with each outcome.
    """
    return 1 / (n + 2.0) ** 2


def wilson(share: np.ndarray, n: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's score interval. After only a few events its lower end is too high, so the exact binomial end is used."""
    n = np.where(n > 0, n, np.nan)
    z = special.ndtri((1 + confidence) / 2)
    pull = z**2 / n  # towards a share of one half

    def lower_end(share: np.ndarray) -> np.ndarray:
        half_width = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
        end = (share + pull / 2 - half_width) / (1 + pull)
        events = share * n
        few = (events > 0) & (events < pull * n)  # up to three, at 95%
        exact = special.betaincinv(events[few], (n - events)[few] + 1, (1 - confidence) / 2)
        end[few] = np.minimum(end[few], exact)
        return np.clip(end, 0, share)

    return lower_end(share), np.maximum(1 - lower_end(1 - share), share)


def is_skewed(skewness: np.ndarray, n: np.ndarray, shared: bool, worth: float = 1) -> bool:
    """Whether samples of these sizes are too skewed for Student's interval, and more so than normal ones by chance.

    Cochran's rule asks for n > 25 skewness². We use 40, because a sample understates its skewness. Each value counts
    as `worth` values. Several samples give more evidence than one, unless they have `shared` random numbers.
    """
    known = np.isfinite(skewness) & (n > 2)
    skewness, n = skewness[known], n[known].astype(float)
    if not len(n):
        return False
    standard_error = np.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))  # of the skewness of a normal sample
    z = skewness / standard_error
    # One sample, or several with the same random numbers, can give little evidence, so the bar is lower.
    alone = shared or len(z) == 1
    critical = 1.4 if alone else 2.33 / np.sqrt(len(z))
    evident = abs(z.mean()) > critical or np.mean(z**2) > 2.33**2

    # Two estimates of skewness² / n: one for samples that all lean the same way, and one for any directions.
    unbiased = skewness * np.sqrt(n * (n - 1)) / (n - 2)
    same_way = np.mean(unbiased / np.sqrt(n)) ** 2
    beyond_chance = 1 - 1 / np.maximum(z**2, 1e-9)
    any_way = np.mean(unbiased**2 / n * beyond_chance)
    return bool(evident and 40 * max(same_way, any_way) > worth)


def quantile_ranks(n: np.ndarray, level: float, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The ranks, from 1, of two order statistics that enclose a quantile of any distribution with this confidence.

    The number of values under the quantile is binomial. Rank 0 or n + 1 means that n is too small to bound that side.
    """
    distinct, inverse = np.unique(n, return_inverse=True)
    low = _binomial_quantile((1 - confidence) / 2, distinct, level)
    high = _binomial_quantile((1 + confidence) / 2, distinct, level)
    return low[inverse], high[inverse] + 1


def _binomial_quantile(tail: float, n: np.ndarray, chance: float) -> np.ndarray:
    """By bisection, since importing scipy.stats takes longer than most summaries."""
    low, high = np.zeros_like(n), n.copy()
    while (unsettled := low < high).any():
        middle = (low + high) // 2
        enough = special.betainc(np.maximum(n - middle, 1), middle + 1, 1 - chance) >= tail
        low = np.where(unsettled & ~enough, middle + 1, low)
        high = np.where(unsettled & enough, middle, high)
    return low
