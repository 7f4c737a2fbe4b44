"""Shares of a variance with replication noise taken out, and their intervals.

Every part of a variance is a sum of squares of the points' means. Taken between all pairs of layers, the mean and
each column of noise, it is a matrix of products, which holds both what noise adds and how much that varies.
"""

import numpy as np

from sweep.analysis._intervals import student


def products(layers: np.ndarray) -> np.ndarray:
    """For rows of layers, the mean product of each pair of layers."""
    return layers.T @ layers / max(len(layers), 1)


def net(matrices: np.ndarray) -> np.ndarray:
    """The mean's sum of squares, less what noise adds to it."""
    return 2 * matrices[..., 0, 0] - np.trace(matrices, axis1=-2, axis2=-1)


def shares(parts: np.ndarray, whole: np.ndarray, freedom: float, confidence: float) -> np.ndarray:
    """For matrices of products, each part's share of the whole: rows of estimates, lower ends and upper ends.

    An interval holds each share s for which part - s × whole cannot be told from 0, as in Fieller's theorem. So it is
    0 to 1 where the whole itself may be noise. Without noise it has no width.
    """
    part, total = net(parts), net(whole)
    estimate = np.clip(part / (max(total, 0.1 * whole[0, 0]) or 1), 0, 1)  # noise may be nearly all of the whole
    multiple = student(np.array([freedom or 1]), confidence)[0]
    of_part, of_whole = multiple * _errors(parts), multiple * _errors(whole)
    a = total**2 - of_whole @ of_whole
    if a <= 0 or total <= 0:
        return np.array([estimate, np.zeros(len(parts)), np.ones(len(parts))])
    b, c = part * total - of_part @ of_whole, part**2 - np.sum(of_part**2, axis=-1)
    reach = np.sqrt(np.maximum(b**2 - a * c, 0)) if of_part.size else 0
    return np.array([estimate, np.minimum((b - reach) / a, estimate), np.maximum((b + reach) / a, estimate)]).clip(0, 1)


def widened(found: np.ndarray, under: np.ndarray, over: np.ndarray) -> np.ndarray:
    """The same rows, with an independent error that reaches so far `under` and `over` the estimates."""
    estimate, low, high = found
    return np.array(
        [estimate, estimate - np.hypot(estimate - low, under), estimate + np.hypot(high - estimate, over)]
    ).clip(0, 1)


def _errors(matrices: np.ndarray) -> np.ndarray:
    """Terms whose squares add up to the variance of `net`: noise times the mean, and noise times other noise."""
    first, second = np.triu_indices(matrices.shape[-1] - 1, 1)
    crossed = matrices[..., first + 1, second + 1]
    if crossed.size:  # the columns of noise add up to 0, which pulls all their products down alike
        crossed = crossed - crossed.mean(axis=-1, keepdims=True)
    return 2 * np.concatenate([matrices[..., 0, 1:], crossed], axis=-1)
