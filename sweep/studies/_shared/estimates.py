"""Means and differences with their 95% intervals, for the claims that studies test."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

Estimate = tuple[float, tuple[float, float]]
UNKNOWN: Estimate = math.nan, (math.nan, math.nan)


def mean_and_interval(values: Any) -> Estimate:
    """The mean of independent values."""
    values = pd.Series(values, dtype=float)
    return with_interval(values.mean(), values.sem(), len(values) - 1)


def welch(total: float, errors: ArrayLike, counts: ArrayLike) -> Estimate:
    """A sum of independent means, from each term's standard error and sample size."""
    variances = np.square(np.asarray(errors))
    with np.errstate(invalid="ignore"):
        freedom = variances.sum() ** 2 / (variances**2 / (np.asarray(counts) - 1)).sum()
    estimate = with_interval(total, np.sqrt(variances.sum()), freedom)
    return estimate if np.isfinite(estimate[1]).all() else UNKNOWN


def with_interval(value: float, standard_error: float, freedom: float) -> Estimate:
    half = float(stdtrit(freedom, 0.975) * standard_error) if freedom > 0 else math.nan
    return value, (value - half, value + half)
