"""A Gaussian process with given parameters, and the gradient by which its users tune them.

A search tunes one in every round, and cross-validation in every fold. So the gradient is written as matrix products,
where scikit-learn builds an n × n × columns array at every step, and LAPACK is called directly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

# Takes two sets of points, in units of the length scales. For each pair it returns the correlation, and a slope: minus
# twice the correlation's derivative in the squared distance.
Kernel = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_LARGEST_EXPONENT = 60  # beyond, products of correlations are denormal numbers, which are slow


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
    """Conditioned on `y` at the rows of `x`. Each column of `y` is smoothed alike.

    The prior has mean zero. Its covariance is `signal` times the kernel's correlation, plus the variance `level` of a
    constant. Each value also has its own variance, `noise`.
    """

    kernel: Kernel
    x: np.ndarray
    y: np.ndarray
    lengths: np.ndarray  # for each column of x
    noise: np.ndarray
    signal: float = 1.0
    level: float = 0.0

    def mean(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self._prior(part, self.x) @ self.weights for part in _parts(x)])

    def variance(self, x: np.ndarray) -> np.ndarray:
        """Of the predicted mean, without the noise of a new run."""
        explained = [np.sum(self._explained(part) ** 2, axis=0) for part in _parts(x)]
        return np.maximum(self.signal + self.level - np.concatenate(explained), 1e-12)

    def covariance(self, x: np.ndarray) -> np.ndarray:
        explained = self._explained(x)
        return self._prior(x, x) - explained.T @ explained

    @cached_property
    def weights(self) -> np.ndarray:
        return lapack.dpotrs(self._lower, self.y, lower=True)[0]

    @cached_property
    def precision(self) -> np.ndarray:
        """One over the variance with which the other points predict each one."""
        return np.einsum("ij,ij->j", self._whitening, self._whitening)

    def misfit(self, scale: float = 1.0) -> float:
        """Minus the log likelihood of a single column `y`, if every variance is multiplied by `scale`."""
        return (self.y @ self.weights / scale + len(self.y) * np.log(scale)) / 2 + np.log(self._lower.diagonal()).sum()

    def gradient(self, scale: float = 1.0) -> tuple[np.ndarray, float, np.ndarray]:
        """The misfit's derivatives in the logarithm of each length and of the signal, and in each point's noise."""
        (correlation, slope), points = self._own_correlation, self.x / self.lengths
        inverse, _ = lapack.dpotri(self._lower, lower=True)
        pull = blas.dsyr(-1 / scale, self.weights, a=inverse, lower=True, overwrite_a=True)  # the lower triangle alone
        of_noise = pull.diagonal() / 2
        of_signal = np.vdot(pull.T, correlation) - of_noise.sum()
        pull *= slope.T
        of_lengths = (pull.sum(axis=0) + pull.sum(axis=1)) @ points**2 - 2 * (points * (pull @ points)).sum(axis=0)
        return self.signal * of_lengths, self.signal * of_signal, of_noise

    def _prior(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.signal * self.kernel(a / self.lengths, b / self.lengths)[0] + self.level

    def _explained(self, x: np.ndarray) -> np.ndarray:
        return self._whitening @ self._prior(self.x, x)

    @cached_property
    def _own_correlation(self) -> tuple[np.ndarray, np.ndarray]:
        return self.kernel(self.x / self.lengths, self.x / self.lengths)

    @cached_property
    def _lower(self) -> np.ndarray:
        """The Cholesky factor of the values' covariance."""
        covariance = (self.signal * self._own_correlation[0]).T  # in Fortran's order
        covariance += self.level
        covariance[np.diag_indices(len(self.x))] += self.noise
        lower, failed = lapack.dpotrf(covariance, lower=True, overwrite_a=True)
        if failed:
            raise linalg.LinAlgError("The points' covariance is not positive definite.")
        return lower

    @cached_property
    def _whitening(self) -> np.ndarray:
        return lapack.dtrtri(self._lower, lower=True)[0]


def _parts(x: np.ndarray) -> list[np.ndarray]:
    return np.split(x, range(256, len(x), 256))  # each stays in the processor's cache
