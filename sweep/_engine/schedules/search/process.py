"""A Gaussian process with a Matérn 5/2 kernel, for means of replications.

The analysis has one too, which is fitted once. This one is fitted in every round, so it starts from the last round's
parameters. It also learns the noise from replications.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from sweep._engine.schedules.search.observations import PointMeans
from sweep._estimators.gaussian_process import matern

# The parameters are logarithms: of each axis's length scale, and then of three variances.
SIGNAL, NOISE, NUGGET = -3, -2, -1  # the nugget is what differs between points and is neither smooth nor noise
_BOUNDS = (0.02, 50), (1e-3, 1e4), (1e-10, 100), (1e-9, 1)
_LENGTH_SD = 1.0  # of the prior on each logarithm
_JITTER = 1e-11  # of the signal


@dataclass(frozen=True)
class ReplicatedProcess:
    """Conditioned on standardised observations, whose noise variance is the NOISE parameter times `shape`."""

    logs: np.ndarray
    x: np.ndarray
    owner: np.ndarray  # the axis of each column of x
    seen: PointMeans
    shape: np.ndarray

    def mean(self, x: np.ndarray) -> np.ndarray:
        return self._kernel(x, self.x) @ self.weights

    def variance(self, x: np.ndarray) -> np.ndarray:
        """The variance of the predicted mean."""
        explained = self._whitening @ self._kernel(self.x, x)
        return np.maximum(np.exp(self.logs[SIGNAL]) + 1 - np.einsum("ij,ij->j", explained, explained), 1e-12)

    def covariance(self, x: np.ndarray) -> np.ndarray:
        explained = self._whitening @ self._kernel(self.x, x)
        return self._kernel(x, x) - explained.T @ explained

    def stretched(self, x: np.ndarray) -> np.ndarray:
        """In units of the length scales."""
        return x / np.exp(self.logs[self.owner])

    @cached_property
    def noise(self) -> np.ndarray:
        """The variance of each point's mean."""
        return np.exp(self.logs[NOISE]) * self.shape / self.seen.count

    @cached_property
    def weights(self) -> np.ndarray:
        return linalg.cho_solve((self._lower, True), self.seen.mean, check_finite=False)

    @cached_property
    def precision(self) -> np.ndarray:
        """One over the variance with which the other points predict each one."""
        return np.einsum("ij,ij->j", self._whitening, self._whitening)

    def tuned(self, iterations: int) -> tuple[np.ndarray, float]:
        """The most probable parameters, starting from this one's, and their misfit."""

        def misfit(logs: np.ndarray) -> tuple[float, np.ndarray]:
            return ReplicatedProcess(logs, self.x, self.owner, self.seen, self.shape).misfit()

        bounds = np.log([_BOUNDS[0]] * (len(self.logs) - 3) + list(_BOUNDS[1:]))
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5, "gtol": 0.05}
        found = optimize.minimize(
            misfit, self.logs.clip(*bounds.T), (), "L-BFGS-B", True, bounds=bounds, options=options
        )
        return found.x, float(found.fun)

    def misfit(self) -> tuple[float, np.ndarray]:
        """Minus the log posterior of the parameters, and its gradient."""
        signal, noise, nugget = np.exp(self.logs[SIGNAL:])
        points = self.stretched(self.x)
        correlation, slope = self._own_correlation
        inverse = linalg.lapack.dpotri(self._lower, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        pull = (inverse - np.outer(self.weights, self.weights)) / 2
        within = np.sum(self.seen.squares / self.shape) / noise  # what replications say of the noise
        freedom = np.sum(self.seen.count - 1)
        of_variances = (
            signal * (np.vdot(pull, correlation) + _JITTER * np.trace(pull)),
            pull.diagonal() @ self.noise + (freedom - within) / 2,
            nugget * np.trace(pull),
        )
        pull *= slope
        by_column = 2 * signal * (pull.sum(axis=0) @ points**2 - np.sum(points * (pull @ points), axis=0))
        unusual = (self.logs[:SIGNAL] - usual_parameters(len(self.logs) - 3)[:SIGNAL]) / _LENGTH_SD
        misfit = self.seen.mean @ self.weights + within + freedom * self.logs[NOISE] + unusual @ unusual
        gradient = np.append(np.bincount(self.owner, by_column) + unusual / _LENGTH_SD, of_variances)
        return misfit / 2 + np.log(self._lower.diagonal()).sum(), gradient

    def _kernel(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The added one is the prior variance of the overall level."""
        return np.exp(self.logs[SIGNAL]) * matern(self.stretched(a), self.stretched(b))[0] + 1

    @cached_property
    def _own_correlation(self) -> tuple[np.ndarray, np.ndarray]:
        return matern(self.stretched(self.x), self.stretched(self.x))

    @cached_property
    def _lower(self) -> np.ndarray:
        signal = np.exp(self.logs[SIGNAL])
        covariance = signal * self._own_correlation[0] + 1
        covariance[np.diag_indices(len(self.x))] += self.noise + np.exp(self.logs[NUGGET]) + _JITTER * signal
        return linalg.cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)

    @cached_property
    def _whitening(self) -> np.ndarray:
        return linalg.lapack.dtrtri(self._lower, lower=True)[0]


def usual_parameters(axes: int) -> np.ndarray:
    return np.log([*[0.3 * np.sqrt(axes)] * axes, 1, 0.05, 1e-4])
