"""Choose the Gaussian process that makes some values most likely. The points' columns span about -1 to 1."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sweep._estimators.gaussian_process import GaussianProcess, Kernel, matern, squared_exponential

MOST_TO_TUNE = 300  # the first so many points choose the length scales, so give more in random order
MOST_POINTS = 800  # later ones are not used

_GOOD_FIT = -1.0  # the misfit per point when the errors are about a third of the values' standard deviation
_CLEARLY_BETTER = 2.0  # a gain in the log likelihood for which the slower kernel is taken
_IDLE_LENGTH = 30.0  # a length scale at which an input hardly matters
_FEW_INPUTS = 3


@dataclass(frozen=True)
class FittedProcess:
    process: GaussianProcess  # of the values less their `mean`, with variances in units of `signal`
    mean: np.ndarray
    signal: float

    @classmethod
    def fit(
        cls, x: np.ndarray, y: np.ndarray, noise: np.ndarray | None = None, owner: np.ndarray | None = None
    ) -> "FittedProcess":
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
        *lengths, nugget, signal = np.exp(peak.logs)
        signal *= variance
        process = GaussianProcess(peak.kernel, x, centred, np.array(lengths)[owner], nugget + noise / signal)
        if not noise.any():
            signal = first @ process.weights.reshape(len(y), -1)[:, 0] / len(y)
        return cls(process, y.mean(axis=0), float(signal))

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.mean + self.process.mean(x)

    def variance(self, x: np.ndarray) -> np.ndarray:
        return self.signal * self.process.variance(x)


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
        nugget, signal = np.exp(logs[-2:])
        noise = self.noise / signal
        process = GaussianProcess(self.kernel, self.x, self.y, np.exp(logs[self.owner]), nugget + noise)
        squares = self.y @ process.weights
        if not noise.any():  # then the best signal variance is known
            signal = max(squares / len(self.y), 1e-300)
        if not gradient:
            return process.misfit(signal), None
        of_lengths, _, of_noise = process.gradient(signal)
        of_variances = nugget * of_noise.sum(), (len(self.y) - squares / signal) / 2 - of_noise @ noise
        return process.misfit(signal), np.append(np.bincount(self.owner, of_lengths), of_variances)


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
