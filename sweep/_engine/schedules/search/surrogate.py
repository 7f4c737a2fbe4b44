"""A metamodel of one quantity over the unit cube: its mean, how well that is known, and its noise, which may vary."""

from dataclasses import replace

import numpy as np

from sweep._engine.schedules.search.observations import PointMeans
from sweep._engine.schedules.search.process import NOISE, NUGGET, ReplicatedProcess, usual_parameters
from sweep.designs._unit_cube import UnitCube

MOST_POINTS = 700
MOST_TO_TUNE = 200
_FEW = 80  # points; up to so many, tuning also starts afresh, since early data are easily misread
_NOISE_RANGE = 5.0  # how far the logarithm of the noise's variance may be from its average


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
        usual = usual_parameters(len(cube.axes))
        if earlier:
            logs = np.array(earlier)
        else:
            logs, _ = self._process_of(usual, few, flat=True).tuned(30)
        self._process = self._process_of(logs, few, flat=True)
        for _ in range(0 if even_noise else 2):  # residuals tell of the noise, and the noise changes the residuals
            self._process = self._process_of(self._fit_noise(), few)
        starts = [self._process]
        if earlier and len(few) <= _FEW:
            starts.append(replace(self._process, logs=usual))
        logs, _ = min((start.tuned(15) for start in starts), key=lambda logs_and_misfit: logs_and_misfit[1])
        self._process = self._process_of(logs, standard)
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
        return self.scale**2 * np.exp(self._process.logs[NOISE]) * self._shape(self._cube.encoded(places))

    @property
    def roughness(self) -> float:
        """The variance of what differs from point to point, and which replications do not average out."""
        return self.scale**2 * float(np.exp(self._process.logs[NUGGET]))

    def left_out(self) -> np.ndarray:
        """The error with which the other points predict each of `seen`."""
        return self.scale * self._process.weights / self._process.precision

    def stretched(self, places: np.ndarray) -> np.ndarray:
        """Coordinates in which a unit of distance matters as much along every axis."""
        return self._process.stretched(self._cube.encoded(places))

    def _process_of(self, logs: np.ndarray, seen: PointMeans, *, flat: bool = False) -> ReplicatedProcess:
        x = self._cube.encoded(seen.places)
        return ReplicatedProcess(logs, x, self._cube.owner, seen, np.ones(len(x)) if flat else self._shape(x))

    def _fit_noise(self) -> np.ndarray:
        """Regress the log variance on the factors and the mean. Returns the parameters with its average."""
        pilot = self._pilot = self._process
        self._levels = np.sort(pilot.mean(pilot.x))
        squares = pilot.seen.squares + pilot.seen.count * (pilot.noise * pilot.weights) ** 2
        freedom = pilot.seen.count - 1 + pilot.noise * pilot.precision
        average = max(squares.sum() / freedom.sum(), 1e-10)
        terms = self._noise_terms(pilot.x)
        self._coefficients = _gamma_regression(terms, squares / average, freedom)
        self._middle = float(np.mean(terms @ self._coefficients))
        logs = pilot.logs.copy()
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
