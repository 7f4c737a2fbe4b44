"""A match's metamodel: a surrogate for each moment, the weighted gaps to the targets, and the errors of an estimate.

The covariance of an estimate is the usual sandwich of the method of simulated moments. Its filling is the targets' own
variance plus the surrogates', which is what remains of simulation noise.
"""

import numpy as np

from sweep._engine.schedules.search.goal import Observations
from sweep._engine.schedules.search.surrogate import MOST_TO_TUNE, PointMeans, Surrogate

_MOST_POINTS = 400
_RESOLUTION = 1e-3  # of a moment's spread over the points: a smaller gap counts as none
_SLOPE_STEP = 1e-4
_CURVATURE_STEP = 0.02
_BEYOND_CHANCE = 3.3  # standard errors, which chance exceeds once in a thousand


class Moments:
    """Arrays of moments are [place, moment].

    Attributes:
        floor: The variance of each gap that no number of runs removes: that of the target, or a rounding error.
        noise: The variance of each moment in one run.
        weights: Of the squared gaps in the misfit.
    """

    def __init__(self, observed: Observations) -> None:
        self._observed, self._cube = observed, observed.region.cube
        assert isinstance(observed.table.targets, dict)
        given, means = observed.table.targets.values(), observed.means
        self.targets, self.se = (np.concatenate([np.ravel(each[key]) for each in given]) for key in ("value", "se"))
        self.names = [each.name for each in observed.quantities]
        earlier_fits = observed.memory.get("fits", [None] * len(means))
        # Tuning takes time by the square of the points, and many moments must share that of four.
        most_to_tune = int(MOST_TO_TUNE * np.clip(2 / np.sqrt(len(means)), 0.5, 1))
        self.surrogates = [
            Surrogate(self._cube, seen, fit, observed.leader, _MOST_POINTS, most_to_tune=most_to_tune)
            for seen, fit in zip(means, earlier_fits, strict=True)
        ]
        spreads = np.array([_spread(seen) for seen in means])
        self.floor = self.se**2 + (_RESOLUTION * spreads) ** 2
        near = means[0].places[:20] if observed.leader is None else observed.leader[None]
        self.noise = np.array([np.median(each.noise(near)) for each in self.surrogates])
        runs_near_the_estimate = means[0].count.sum() / 2
        self.weights = 1 / (self.floor + self.noise / runs_near_the_estimate)

    def gaps(self, places: np.ndarray) -> np.ndarray:
        return np.column_stack([each.mean(places) for each in self.surrogates]) - self.targets

    def variances(self, places: np.ndarray) -> np.ndarray:
        """Of the surrogates' predictions."""
        return np.column_stack([each.variance(places) + each.roughness for each in self.surrogates])

    def misfit(self, places: np.ndarray) -> np.ndarray:
        return self.gaps(places) ** 2 @ self.weights

    def jacobian(self, place: np.ndarray) -> np.ndarray:
        """[moment, axis]. Categories have no slope."""
        gaps = self.gaps(np.vstack([place, place + self._steps(_SLOPE_STEP)]))
        return (gaps[1:] - gaps[0]).T / _SLOPE_STEP

    def sandwich(self, estimate: np.ndarray, filling: np.ndarray) -> np.ndarray:
        """The estimate's covariance, given the moments'."""
        influence, rest = self._linearised(estimate, missed=False)
        return influence @ filling @ influence.T + rest

    def covariance(self, estimate: np.ndarray, *, missed: bool) -> np.ndarray:
        """The targets' errors count as independent, unless relating them as a run's moments clearly widens an error.

        The correlations come from few runs. Taking the wider result without that test would add their noise to it.
        """
        influence, rest = self._linearised(estimate, missed=missed)
        residuals = self._residuals(estimate)
        between = residuals.T @ residuals  # the correlations of different moments in one run
        np.fill_diagonal(between, 0)
        from_targets = influence * self.se
        from_runs = influence * np.sqrt(self.variances(estimate[None])[0])
        independent = from_targets @ from_targets.T + from_runs @ (np.eye(len(between)) + between) @ from_runs.T + rest

        added = np.sum(from_targets @ between * from_targets, axis=1)
        squares = from_targets**2
        of_pairs = np.sum(squares @ (1 - np.eye(len(between))) * squares, axis=1)
        added_by_chance = np.sqrt(2 * of_pairs / len(residuals))  # a correlation of zero has the variance 1 / runs
        added[added <= _BEYOND_CHANCE * added_by_chance] = 0
        widening = np.sqrt(1 + added / np.maximum(independent.diagonal(), 1e-300))
        return independent * np.outer(widening, widening)

    def too_skewed(self, estimate: np.ndarray) -> list[str]:
        """The moments whose rare extreme runs have not been sampled well enough for their means to be near normal."""
        residuals = self._residuals(estimate)
        skewness = np.sqrt(len(residuals)) * np.sum(residuals**3, axis=0)
        beyond_chance = abs(skewness) > _BEYOND_CHANCE * np.sqrt(6 / len(residuals))  # which is its standard error
        runs = np.isfinite(self._observed.values[:, :, 0]).sum()
        too_few_runs = runs < 40 * skewness**2  # the rule of `is_skewed`
        noise_matters = self.variances(estimate[None])[0] > 0.1 * self.floor
        return [self.names[at] for at in np.flatnonzero(beyond_chance & too_few_runs & noise_matters)]

    def _linearised(self, estimate: np.ndarray, *, missed: bool) -> tuple[np.ndarray, np.ndarray]:
        """How each moment's error moves the estimate, as [axis, moment], and the covariance that it has besides.

        Along a direction without slope that variance is one. If the targets are `missed`, gaps remain at the estimate,
        and two more terms count: the moments' curvature helps to hold it in place, and errors in their slopes move it.
        """
        jacobian, prior = self.jacobian(estimate), np.eye(len(estimate))
        weighted = jacobian.T * self.weights
        hessian = weighted @ jacobian + prior
        of_gradient = prior.copy()
        if missed:
            pulls = self.weights * self.gaps(estimate[None])[0]
            of_gradient += self._slope_errors(estimate, pulls)
            whole = hessian + self._curvature(estimate, pulls)
            if np.linalg.eigvalsh(whole).min() > 0:  # it need not be at the end of a range
                hessian = whole
        bread = np.linalg.inv(hessian) * ~self._cube.unordered[:, None]  # a category has no error
        return bread @ weighted, bread @ of_gradient @ bread.T

    def _steps(self, size: float) -> np.ndarray:
        """A row for each axis, which is zero for a category."""
        return size * np.diag(~self._cube.unordered)

    def _curvature(self, place: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """The second derivatives of the moments' sum, with `pulls` for weights."""
        rows = [
            pulls @ (self.jacobian(place + step) - self.jacobian(place - step)) / (2 * _CURVATURE_STEP)
            for step in self._steps(_CURVATURE_STEP)
        ]
        return (np.array(rows) + np.transpose(rows)) / 2

    def _slope_errors(self, place: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """The covariance of the gradient of the moments' sum, with `pulls` for weights."""
        steps, identity = self._steps(_CURVATURE_STEP), np.eye(len(place))
        around = np.vstack([place + steps, place - steps])
        differences = np.hstack([identity, -identity]) / (2 * _CURVATURE_STEP)
        of_sum = sum(pull**2 * each.covariance(around) for pull, each in zip(pulls, self.surrogates, strict=True))
        return differences @ of_sum @ differences.T

    def _residuals(self, estimate: np.ndarray) -> np.ndarray:
        """Of the half of the runs nearest to the estimate. A moment's column has length one, or zero without noise."""
        places, values = self._observed.places, self._observed.values
        points, runs = np.nonzero(np.isfinite(values[:, :, 0]))
        by_distance = np.argsort(np.sum((places[points] - estimate) ** 2, axis=1), kind="stable")
        nearest = by_distance[: min(len(points) // 2 + 1, 2000)]
        points, runs = points[nearest], runs[nearest]
        residuals = values[points, runs] - self.targets - self.gaps(places[points])
        noisy = np.array([each.seen.squares.any() for each in self.surrogates])
        return residuals / np.where(noisy, np.linalg.norm(residuals, axis=0), np.inf)


def _spread(seen: PointMeans) -> float:
    """The quartiles of the earliest points, which are spread evenly, are not swayed by a few wild ones."""
    return float(np.ptp(np.quantile(seen.mean[:20], [0.25, 0.75])) or seen.mean.std() or 1.0)
