"""A Gaussian process with a squared-exponential kernel and a length scale for each column.

Equations are those of Rasmussen and Williams (2006). Honest cross-validation fits the length scales anew in each fold,
so the gradient is written as matrix products; scikit-learn builds an n × n × columns array at every step.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

MOST_TO_TUNE = 300  # points that choose the length scales; the points are in random order
MOST_POINTS = 800


@dataclass(frozen=True)
class GaussianProcess:
    lengths: np.ndarray
    points: np.ndarray  # divided by the lengths
    weights: np.ndarray
    mean: float

    @classmethod
    def fit(cls, x: np.ndarray, y: np.ndarray) -> "GaussianProcess":
        x, y, columns = x[:MOST_POINTS], y[:MOST_POINTS], x.shape[1]
        centred = y - y.mean()
        tuning = x[:MOST_TO_TUNE], centred[:MOST_TO_TUNE] / (centred.std() or 1)
        # The likelihood often has two peaks: a smooth and noisy reading of the data, and a rough and exact one.
        starts = [
            np.log([*[length * np.sqrt(columns)] * columns, nugget]) for length, nugget in ((1, 0.1), (0.25, 0.003))
        ]
        bounds = np.log([*[(0.05, 300)] * columns, (1e-8, 100)])
        options = {"maxiter": 50, "ftol": 1e-6}
        found = [
            optimize.minimize(_misfit, x0, tuning, "L-BFGS-B", True, bounds=bounds, options=options) for x0 in starts
        ]
        best = min(found, key=lambda each: each.fun)
        lengths, nugget = np.exp(best.x[:-1]), np.exp(best.x[-1])
        points = x / lengths
        factor = linalg.cho_factor(_kernel(points, points) + nugget * np.eye(len(x)))
        return cls(lengths, points, linalg.cho_solve(factor, centred), float(y.mean()))

    def predict(self, x: np.ndarray) -> np.ndarray:
        parts = np.split(x / self.lengths, range(256, len(x), 256))  # each stays in the processor's cache
        return self.mean + np.concatenate([_kernel(part, self.points) @ self.weights for part in parts])


def _kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    exponent = a @ b.T
    exponent -= np.sum(a**2, axis=1)[:, None] / 2
    exponent -= np.sum(b**2, axis=1) / 2
    return np.exp(exponent.clip(-60, 0, out=exponent), out=exponent)


def _misfit(logs: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the log marginal likelihood (5.8) with the signal variance at its best value, and its gradient (5.9)."""
    points, nugget, n = x / np.exp(logs[:-1]), np.exp(logs[-1]), len(y)
    kernel = _kernel(points, points)
    lower = linalg.cholesky(kernel + nugget * np.eye(n), lower=True, check_finite=False)
    inverse = linalg.lapack.dpotri(lower, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    weights = inverse @ y
    variance = max(y @ weights / n, 1e-300)
    pull = inverse - np.outer(weights, weights / variance)
    of_nugget = nugget * np.trace(pull) / 2
    pull *= kernel
    of_lengths = pull.sum(axis=0) @ points**2 - np.sum(points * (pull @ points), axis=0)
    return n * np.log(variance) / 2 + np.log(np.diag(lower)).sum(), np.r_[of_lengths, of_nugget]
