"""A metamodel of one quantity over the unit cube: its mean, how well that is known, and its noise, which may vary."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from sweep._estimators.gaussian_process import GaussianProcess, matern
from sweep._estimators.moments import RunningMoments
from sweep.designs._unit_cube import UnitCube

MOST_POINTS = 700
MOST_TO_TUNE = 200
_FEW = 80  # points; up to so many, tuning also starts afresh, since early data are easily misread
_NOISE_RANGE = 5.0  # how far the logarithm of the noise's variance may be from its average

# The parameters are logarithms: of each axis's length scale, and then of three variances.
SIGNAL, NOISE, NUGGET = -3, -2, -1  # the nugget is what differs between points and is neither smooth nor noise
_BOUNDS = (0.02, 50), (1e-3, 1e4), (1e-10, 100), (1e-9, 1)
_LENGTH_SD = 1.0  # of the prior on each logarithm
_JITTER = 1e-11  # of the signal


@dataclass(frozen=True)
class PointMeans:
    """Of one quantity. An observation is a run's value, or a statistic of one group of a point's runs."""

    places: np.ndarray  # [point, axis]
    count: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # of the deviations from the point's mean

    @classmethod
    def of(cls, places: np.ndarray, values: np.ndarray) -> "PointMeans":
        """`values` has a row for each place, with NaN where there is none. Places without any are left out."""
        moments = RunningMoments.of(values)
        return cls(places, moments.n, moments.mean, moments.squares)[moments.n > 0]

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, points: np.ndarray) -> "PointMeans":
        return PointMeans(self.places[points], self.count[points], self.mean[points], self.squares[points])

    @property
    def look_exact(self) -> bool:
        """Whether replications have always agreed, and not just because the output takes few values."""
        varied = len(np.unique(self.mean)) > min(len(np.unique(self.places, axis=0)) / 2, 20)
        return bool((self.count > 1).any() and not self.squares.any() and varied)

    def scaled(self, centre: float, scale: float) -> "PointMeans":
        return replace(self, mean=(self.mean - centre) / scale, squares=self.squares / scale**2)

    def at_most(self, points: int, centre: np.ndarray | None) -> "PointMeans":
        """Bound the cost of a fit: half the points nearest to `centre`, and the rest evenly from the others."""
        if len(self) <= points:
            return self
        near = np.zeros(0, int)
        if centre is not None:
            near = np.argsort(np.sum((self.places - centre) ** 2, axis=1) / self.count, kind="stable")[: points // 2]
        others = np.setdiff1d(np.arange(len(self)), near)
        return self[np.union1d(near, others[np.linspace(0, len(others) - 1, points - len(near)).astype(int)])]


class Surrogate:
    """`earlier` is a former fit's `parameters`. If points must be left out, those near `centre` stay."""

    def __init__(
        self,
        cube: UnitCube,
        seen: PointMeans,
        earlier: list[float] | None,
        centre: np.ndarray | None = None,
        most_points: int = MOST_POINTS,
        *,
        most_to_tune: int = MOST_TO_TUNE,
        even_noise: bool = False,
    ) -> None:
        self._cube, self._even_noise = cube, even_noise
        seen = seen.at_most(most_points, centre)
        self._level = float(seen.mean.mean())
        self.scale = float(seen.mean.std()) or 1.0
        self.seen = seen
        standard = seen.scaled(self._level, self.scale)
        few = standard.at_most(most_to_tune, centre)
        usual = _usual_parameters(len(cube.axes))
        logs = np.array(earlier) if earlier else self._fit_of(usual, few, flat=True).tuned(30)[0]
        self._fit = self._fit_of(logs, few, flat=True)
        for _ in range(0 if even_noise else 2):  # residuals tell of the noise, and the noise changes the residuals
            self._fit = self._fit_of(self._fit_noise(), few)
        starts = [self._fit]
        if earlier and len(few) <= _FEW:
            starts.append(replace(self._fit, logs=usual))
        logs, _ = min((start.tuned(15) for start in starts), key=lambda logs_and_misfit: logs_and_misfit[1])
        self._process = self._fit_of(logs, standard).process
        self.parameters: list[float] = logs.tolist()

    def mean(self, places: np.ndarray) -> np.ndarray:
        return self._level + self.scale * self._process.mean(self._cube.encoded(places))

    def variance(self, places: np.ndarray) -> np.ndarray:
        """The variance of the predicted mean."""
        return self.scale**2 * self._process.variance(self._cube.encoded(places))

    def covariance(self, places: np.ndarray) -> np.ndarray:
        return self.scale**2 * self._process.covariance(self._cube.encoded(places))

    def noise(self, places: np.ndarray) -> np.ndarray:
        """The variance of one observation."""
        return self.scale**2 * np.exp(self.parameters[NOISE]) * self._shape(self._cube.encoded(places))

    @property
    def roughness(self) -> float:
        """The variance of what differs from point to point, and which replications do not average out."""
        return self.scale**2 * float(np.exp(self.parameters[NUGGET]))

    def left_out(self) -> np.ndarray:
        """The error with which the other points predict each of `seen`."""
        return self.scale * self._process.weights / self._process.precision

    def stretched(self, places: np.ndarray) -> np.ndarray:
        """Coordinates in which a unit of distance matters as much along every axis."""
        return self._cube.encoded(places) / self._process.lengths

    def _fit_of(self, logs: np.ndarray, seen: PointMeans, *, flat: bool = False) -> "_Fit":
        x = self._cube.encoded(seen.places)
        return _Fit(logs, x, self._cube.owner, seen, np.ones(len(x)) if flat else self._shape(x))

    def _fit_noise(self) -> np.ndarray:
        """Regress the log variance on the factors and the mean. Returns the parameters with its average."""
        fit = self._fit
        pilot = self._pilot = fit.process
        self._levels = np.sort(pilot.mean(pilot.x))
        squares = fit.seen.squares + fit.seen.count * (fit.noise * pilot.weights) ** 2
        freedom = fit.seen.count - 1 + fit.noise * pilot.precision
        average = max(squares.sum() / freedom.sum(), 1e-10)
        terms = self._noise_terms(pilot.x)
        self._coefficients = _gamma_regression(terms, squares / average, freedom)
        self._middle = float(np.mean(terms @ self._coefficients))
        logs = fit.logs.copy()
        logs[NOISE] = max(np.log(average) + self._middle, np.log(1e-10))
        return logs

    def _noise_terms(self, x: np.ndarray) -> np.ndarray:
        """Each is scaled so that a coefficient of about one is to be expected."""
        mean, levels = self._pilot.mean(x), self._levels
        rank = np.interp(mean, levels, np.linspace(-1, 1, len(levels)))
        height = np.interp(mean, levels[[0, -1]], [-1, 1])
        return np.column_stack([np.full(len(x), 3.0), rank, height, 1.5 * (x - 0.5)])

    def _shape(self, x: np.ndarray) -> np.ndarray:
        if self._even_noise:
            return np.ones(len(x))
        return np.exp((self._noise_terms(x) @ self._coefficients - self._middle).clip(-_NOISE_RANGE, _NOISE_RANGE))


@dataclass(frozen=True)
class _Fit:
    """Parameters for standardised means of replications, whose noise variance is NOISE times `shape`."""

    logs: np.ndarray
    x: np.ndarray
    owner: np.ndarray  # the axis of each column of x
    seen: PointMeans
    shape: np.ndarray

    @cached_property
    def noise(self) -> np.ndarray:
        """The variance of each point's mean."""
        return np.exp(self.logs[NOISE]) * self.shape / self.seen.count

    @cached_property
    def process(self) -> GaussianProcess:
        signal, _, nugget = np.exp(self.logs[SIGNAL:])
        noise = self.noise + nugget + _JITTER * signal
        return GaussianProcess(matern, self.x, self.seen.mean, np.exp(self.logs[self.owner]), noise, signal, level=1)

    def tuned(self, iterations: int) -> tuple[np.ndarray, float]:
        """The most probable parameters, starting from these, and their misfit."""
        bounds = np.log([_BOUNDS[0]] * (len(self.logs) - 3) + list(_BOUNDS[1:]))
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5, "gtol": 0.05}
        start = self.logs.clip(*bounds.T)
        found = optimize.minimize(self.misfit, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
        return found.x, float(found.fun)

    def misfit(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior of other parameters, and its gradient."""
        fit, (signal, noise, nugget) = replace(self, logs=logs), np.exp(logs[SIGNAL:])
        within = np.sum(self.seen.squares / self.shape) / noise  # what replications say of the noise
        freedom = np.sum(self.seen.count - 1)
        unusual = (logs - _usual_parameters(len(logs) - 3))[:SIGNAL] / _LENGTH_SD
        misfit = fit.process.misfit() + (within + freedom * logs[NOISE] + unusual @ unusual) / 2
        of_lengths, of_signal, of_noise = fit.process.gradient()
        of_variances = (
            of_signal + _JITTER * signal * of_noise.sum(),
            of_noise @ fit.noise + (freedom - within) / 2,
            nugget * of_noise.sum(),
        )
        return misfit, np.append(np.bincount(self.owner, of_lengths) + unusual / _LENGTH_SD, of_variances)


def _usual_parameters(axes: int) -> np.ndarray:
    return np.log([*[0.3 * np.sqrt(axes)] * axes, 1, 0.05, 1e-4])


def _gamma_regression(terms: np.ndarray, squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Coefficients of a log variance, given chi-squared sums of squares and a standard normal prior (Newton)."""
    coefficients = np.zeros(terms.shape[1])
    for _ in range(12):
        ratio = squares * np.exp(-terms @ coefficients)
        curvature = terms.T * np.maximum(ratio, freedom) @ terms / 2 + np.eye(len(coefficients))
        step = np.linalg.solve(curvature, terms.T @ (ratio - freedom) / 2 - coefficients)
        coefficients += step
        if np.abs(step).max() < 0.01:
            break
    return coefficients
