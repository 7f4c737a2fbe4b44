"""A Gaussian process."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

Kernel = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_LARGEST_EXPONENT = 60  # beyond, products of correlations are denormal numbers, which are slow
MOST_TO_TUNE = 300  # the first so many points choose the length scales, so give more in random order
MOST_POINTS = 800  # later ones are not used

_GOOD_FIT = -1.0  # the misfit per point when the errors are about a third of the values' standard deviation
_CLEARLY_BETTER = 2.0  # a gain in the log likelihood for which the slower kernel is taken
_IDLE_LENGTH = 30.0  # a length scale at which an input hardly matters
_FEW_INPUTS = 3


def squared_exponential(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For responses that are smooth everywhere."""
    exponent = a @ b.T
    exponent -= np.einsum("ij,ij->i", a, a)[:, None] / 2
    exponent -= np.einsum("ij,ij->i", b, b) / 2
    correlation = np.exp(exponent.clip(-_LARGEST_EXPONENT, 0, out=exponent), out=exponent)
    return correlation, correlation


def matern(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matérn's of order 5/2, which copes with peaks, steps and points that crowd together."""
    squared = 5 * cdist(a, b, "sqeuclidean")
    distance = np.sqrt(squared)
    decay = np.exp(-np.minimum(distance, _LARGEST_EXPONENT))
    first_terms = (1 + distance) * decay
    return first_terms + squared * decay / 3, first_terms * (5 / 3)


@dataclass(frozen=True)
class GaussianProcess:
    kernel: Kernel
    lengths: np.ndarray
    signal: float  # the prior variance
    nugget: float  # the share of that which is noise beyond what was declared
    points: np.ndarray  # divided by the lengths
    lower: np.ndarray  # the Cholesky factor of their covariance, over `signal`
    weights: np.ndarray
    mean: np.ndarray

    @classmethod
    def fit(
        cls, x: np.ndarray, y: np.ndarray, noise: np.ndarray | None = None, owner: np.ndarray | None = None
    ) -> "GaussianProcess":
        """Choose the kernel, length scales and variances that make `y` most likely.

        Args:
            x: A row for each point.
            y: A value for each point. Further columns are smoothed as the first is, without affecting it.
            noise: The variance of each value, if it is known.
            owner: For each column, a number from 0. Columns with the same number share a length scale.
        """
        x, y = x[:MOST_POINTS], y[:MOST_POINTS]
        noise = np.zeros(len(x)) if noise is None else noise[:MOST_POINTS]
        owner = np.arange(x.shape[1]) if owner is None else owner
        centred = y - y.mean(axis=0)
        first = centred.reshape(len(y), -1)[:, 0]
        variance = float(first.var()) or 1.0

        few = slice(MOST_TO_TUNE)
        peak = _highest_peak(_Likelihood(x[few], first[few] / np.sqrt(variance), noise[few] / variance, owner))
        *lengths_by_owner, nugget, signal = np.exp(peak.logs)
        lengths = np.array(lengths_by_owner)[owner]
        signal *= variance

        points = x / lengths
        correlation, _ = peak.kernel(points, points)
        lower = linalg.cholesky(correlation + np.diag(nugget + noise / signal), lower=True)
        weights = linalg.cho_solve((lower, True), centred)
        if not noise.any():
            signal = first @ weights.reshape(len(y), -1)[:, 0] / len(y)
        return cls(peak.kernel, lengths, float(signal), float(nugget), points, lower, weights, y.mean(axis=0))

    def predict(self, x: np.ndarray) -> np.ndarray:
        """The expected value at each row of `x`."""
        return self.mean + np.concatenate([self._correlation(part) @ self.weights for part in _parts(x)])

    def variance(self, x: np.ndarray) -> np.ndarray:
        """The variance of the expected value at each row of `x`, without the noise of a new run."""
        solved = (linalg.solve_triangular(self.lower, self._correlation(part).T, lower=True) for part in _parts(x))
        explained = np.concatenate([np.sum(each**2, axis=0) for each in solved])
        return self.signal * np.maximum(1 - explained, 1e-12)

    def _correlation(self, x: np.ndarray) -> np.ndarray:
        return self.kernel(x / self.lengths, self.points)[0]


def _parts(x: np.ndarray) -> list[np.ndarray]:
    return np.split(x, range(256, len(x), 256))  # each stays in the processor's cache


class _Peak(NamedTuple):
    misfit: float
    logs: np.ndarray
    kernel: Kernel


@dataclass(frozen=True)
class _Likelihood:
    """Of standardised values. `logs` are the logarithms of the length scales, the nugget and the signal."""

    x: np.ndarray
    y: np.ndarray
    noise: np.ndarray
    owner: np.ndarray
    kernel: Kernel = squared_exponential

    @property
    def inputs(self) -> int:
        return int(self.owner.max()) + 1

    def climb(self, start: np.ndarray) -> _Peak:
        bounds = np.log([*[(0.05, 300)] * self.inputs, (1e-8, 100), (1e-4, 1e6)])
        options = {"maxiter": 50, "ftol": 1e-5}
        found = optimize.minimize(self.misfit, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
        return _Peak(float(found.fun), found.x, self.kernel)

    def misfit(self, logs: np.ndarray, *, gradient: bool = True) -> tuple[float, np.ndarray | None]:
        """Minus the log marginal likelihood, and its gradient."""
        y, noise, n = self.y, self.noise, len(self.y)
        points = self.x / np.exp(logs[:-2])[self.owner]
        nugget, signal = np.exp(logs[-2:])
        correlation, slope = self.kernel(points, points)
        # This is called thousands of times, so it calls LAPACK directly, and works in place on the lower triangle.
        covariance = correlation.copy().T  # in Fortran's order
        covariance[np.diag_indices(n)] += nugget + noise / signal
        lower, failed = lapack.dpotrf(covariance, lower=True, overwrite_a=True)
        if failed:
            raise linalg.LinAlgError("The points' covariance is not positive definite.")
        weights, _ = lapack.dpotrs(lower, y, lower=True)
        if not noise.any():  # then the best signal variance is known
            signal = max(y @ weights / n, 1e-300)
        fit = y @ weights / signal
        misfit = (n * np.log(signal) + fit) / 2 + np.log(lower.diagonal()).sum()
        if not gradient:
            return misfit, None

        inverse, _ = lapack.dpotri(lower, lower=True, overwrite_c=True)
        pull = blas.dsyr(-1 / signal, weights, a=inverse, lower=True, overwrite_a=True)
        of_nugget = nugget * pull.trace() / 2
        of_signal = (n - fit - pull.diagonal() @ noise / signal) / 2
        pull *= slope.T
        of_columns = (pull.sum(axis=0) + pull.sum(axis=1)) @ points**2 - 2 * (points * (pull @ points)).sum(axis=0)
        return misfit, np.append(np.bincount(self.owner, of_columns), [of_nugget, of_signal])


def _highest_peak(likelihood: _Likelihood) -> _Peak:
    """The likelihood often has several, so it is climbed from starts that read the data in different ways."""
    inputs = likelihood.inputs
    smooth_and_noisy = np.log([*[np.sqrt(inputs)] * inputs, 0.1, 1])
    rough_and_exact = np.log([*[0.25 * np.sqrt(inputs)] * inputs, 0.003, 1])
    best = _higher(likelihood.climb(smooth_and_noisy), likelihood.climb(rough_and_exact))
    if inputs >= _FEW_INPUTS and best.misfit > _GOOD_FIT * len(likelihood.y):
        best = _higher(best, likelihood.climb(_start_with_few_inputs(likelihood)))
    rougher = replace(likelihood, kernel=matern).climb(rough_and_exact)
    return rougher if rougher.misfit < best.misfit - _CLEARLY_BETTER else best


def _higher(one: _Peak, other: _Peak) -> _Peak:
    return other if other.misfit < one.misfit else one


def _start_with_few_inputs(likelihood: _Likelihood) -> np.ndarray:
    """Begin with no input that matters, and add the most useful ones in turn.

    If all inputs start alike, a fast wave along one is easily taken for noise, or put down to the others.
    """
    logs = np.log([*[_IDLE_LENGTH] * likelihood.inputs, 1, 1])
    lowest, idle = np.inf, list(range(likelihood.inputs))
    for _ in range(_FEW_INPUTS):
        trials = []
        for candidate, length, nugget_change in product(idle, (0.4, 1.5), (1, 0.1)):
            trial = logs.copy()
            trial[candidate] = np.log(length)
            trial[-2] += np.log(nugget_change)
            trials.append((likelihood.misfit(trial, gradient=False)[0], candidate, trial))
        misfit, chosen, trial = min(trials, key=lambda each: each[0])
        if misfit >= lowest:
            break
        lowest, logs = misfit, trial
        idle.remove(chosen)
    return logs
