"""Shares of a variance with replication noise taken out, and their intervals.

Every part of a variance is a sum of squares of the points' means. The same sum can be taken of the products of any two
layers (the mean and each column of noise; see `Responses`). That gives a matrix of products, from which follow both
the amount that noise adds to the sum of squares, and the uncertainty of that amount.
"""

import numpy as np

from sweep._estimators.intervals import critical_t


def products(layers: np.ndarray) -> np.ndarray:
    """For rows of layers, the mean product of each pair of layers."""
    return layers.T @ layers / max(len(layers), 1)


def without_noise(matrices: np.ndarray) -> np.ndarray:
    """The mean's sum of squares minus those of the columns of noise."""
    return 2 * matrices[..., 0, 0] - np.trace(matrices, axis1=-2, axis2=-1)


def shares(parts: np.ndarray, whole: np.ndarray, dof: float, confidence: float) -> np.ndarray:
    """For matrices of products, each part's share of the whole: rows of estimates, lower ends and upper ends.

    An interval holds each share s for which part - s × whole cannot be told from 0, as in Fieller's theorem. So it is
    0 to 1 where the whole itself may be noise. Without noise it has no width.
    """
    part, total = without_noise(parts), without_noise(whole)
    estimate = np.clip(part / (max(total, 0.1 * whole[0, 0]) or 1), 0, 1)  # noise may be nearly all of the whole
    multiple = critical_t(dof or 1, confidence)
    of_part, of_whole = multiple * _errors(parts), multiple * _errors(whole)
    # The interval's ends are the roots of a s² - 2 b s + c.
    a = total**2 - of_whole @ of_whole
    if a <= 0 or total <= 0:
        return np.array([estimate, np.zeros(len(parts)), np.ones(len(parts))])
    b = part * total - of_part @ of_whole
    c = part**2 - np.sum(of_part**2, axis=-1)
    root = np.sqrt(np.maximum(b**2 - a * c, 0)) if of_part.size else 0
    low = np.minimum((b - root) / a, estimate)
    high = np.maximum((b + root) / a, estimate)
    return np.array([estimate, low, high]).clip(0, 1)


def widened(found: np.ndarray, under: np.ndarray, over: np.ndarray) -> np.ndarray:
    """The same rows, with an independent error that reaches so far `under` and `over` the estimates."""
    estimate, low, high = found
    low = estimate - np.hypot(estimate - low, under)
    high = estimate + np.hypot(high - estimate, over)
    return np.array([estimate, low, high]).clip(0, 1)


def _errors(matrices: np.ndarray) -> np.ndarray:
    """Terms whose squares sum to the variance of `without_noise`: noise times the mean, and times other noise."""
    first, second = np.triu_indices(matrices.shape[-1] - 1, 1)
    crossed = matrices[..., first + 1, second + 1]
    if crossed.size:  # the columns of noise add up to 0, which pulls all their products down alike
        crossed = crossed - crossed.mean(axis=-1, keepdims=True)
    return 2 * np.concatenate([matrices[..., 0, 1:], crossed], axis=-1)
