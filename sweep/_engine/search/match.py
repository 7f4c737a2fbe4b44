"""Match: the method of simulated moments, with a surrogate for each moment.

The estimate minimises the weighted squared gaps between the surrogates and the targets. Its covariance is the usual
sandwich, whose filling is the targets' own variance plus the surrogates', which is what remains of simulation noise.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

from sweep._engine.search.goal import EXPLORING, Situation, at_edges, slices
from sweep._engine.search.observations import PointMeans
from sweep._engine.search.scout import lowest_apart
from sweep._engine.search.surrogate import MOST_TO_TUNE, Surrogate
from sweep._engine.search.targets import Targets

_MOST_POINTS = 400
_RESOLUTION = 1e-3  # of a moment's spread over the points: a smaller gap counts as none
_STEP = 1e-4
_VAGUE = 0.25  # a standard error, as a share of the range, at which the interval is the whole range
_FAR = 0.15  # the share of a range beyond which another solution is a different one


class Match:
    def __init__(self, situation: Situation) -> None:
        self._situation, self._scout, self._cube = situation, situation.scout, situation.scout.cube
        self._targets = Targets.of(situation.table)
        moments = [PointMeans.of(situation.places, each) for each in np.moveaxis(situation.values, 2, 0)]
        earlier = situation.memory.get("fits", [None] * len(moments))
        # Tuning takes time by the square of the points, and many moments must share that of four.
        tuned = int(MOST_TO_TUNE * np.clip(2 / np.sqrt(len(moments)), 0.5, 1))
        self._surrogates = [
            Surrogate(self._cube, seen, fit, situation.leader, _MOST_POINTS, most_to_tune=tuned)
            for seen, fit in zip(moments, earlier, strict=True)
        ]
        # The quartiles of the earliest points, which are spread evenly, are not swayed by a few wild ones.
        spreads = [np.ptp(np.quantile(seen.mean[:20], [0.25, 0.75])) or seen.mean.std() or 1.0 for seen in moments]
        self._least = self._targets.se**2 + (_RESOLUTION * np.array(spreads)) ** 2
        near = moments[0].places[:20] if situation.leader is None else situation.leader[None]
        self._noise = np.array([np.median(each.noise(near)) for each in self._surrogates])
        self._weights = 1 / (self._least + self._noise / (moments[0].count.sum() / 2))

    def choose(self, count: int, observations: int) -> np.ndarray:
        """Most places are as far from the estimate as it takes for the moments to move by one run's noise."""
        scout, estimate = self._scout, self._estimate
        filling = np.diag(self._least + self._variances(estimate[None])[0] + self._noise / observations)
        spread = self._sandwich(filling)
        near = scout.kept(scout.random.multivariate_normal(estimate, spread, 4 * count, method="eigh"))
        long_shots = self._long_shots(count // 4 if self._situation.spent < EXPLORING else 0)
        places = np.vstack([estimate, long_shots, near, scout.around(estimate[None], 4 * count)])
        if self._situation.exact:
            places = places[np.sort(np.unique(places, axis=0, return_index=True)[1])]
            places = places[self._situation.is_new(places)]
        return places[:count]

    def answer(self) -> np.ndarray:
        return self._estimate

    def memory(self) -> dict[str, Any]:
        return {"fits": [each.parameters for each in self._surrogates], "leader": self._estimate.tolist()}

    def progress(self) -> dict[str, float]:
        """The misfit that a run at the estimate is expected to show, less its noise."""
        place = self._estimate[None]
        return {"value": float(np.mean((self._gaps(place) ** 2 + self._variances(place)) * self._weights) ** 0.5)}

    def conclusion(self, confirming: np.ndarray) -> dict[str, Any]:
        estimate, targets = self._estimate, self._targets
        sd = np.sqrt(self._variances(estimate[None])[0])
        rows, vague = self._rows(self._covariance(sd))
        gaps = self._gaps(estimate[None])[0]
        z = gaps / np.sqrt(self._least + sd**2)
        warnings = []
        if vague:
            warnings.append(
                f"The targets do not identify {', '.join(vague)}: quite different values fit as well. "
                "Add targets, fix a factor, or raise `runs` if the model is noisy."
            )
        if missed := [targets.names[at] for at in np.flatnonzero(abs(z) > special.ndtri(1 - 0.005 / len(z)))]:
            warnings.append(
                f"No point was found that meets the targets: the best misses {', '.join(missed)} by up to "
                f"{abs(z).max():,.1f} standard errors. The intervals assume a model that fits. Widen the ranges, or "
                "give the targets their `se`."
            )
        if edges := at_edges(self._scout, estimate):
            warnings.append(
                f"The estimate of {', '.join(edges)} is at an end of its range, so its interval is cut off."
            )
        fit = {"target": targets.names, "value": targets.value.tolist(), "se": targets.se.tolist()}
        fit |= {"simulated": (targets.value + gaps).tolist(), "simulated_se": sd.tolist(), "z": z.tolist()}
        cuts = slices(self._scout, estimate, lambda places: {"value": np.sqrt(self._misfit(places) / len(z))})
        return {"estimates": rows, "fit": fit, "slices": cuts, "warnings": warnings}

    def _gaps(self, places: np.ndarray) -> np.ndarray:
        return np.column_stack([each.mean(places) for each in self._surrogates]) - self._targets.value

    def _variances(self, places: np.ndarray) -> np.ndarray:
        return np.column_stack([each.variance(places) + each.roughness for each in self._surrogates])

    def _misfit(self, places: np.ndarray) -> np.ndarray:
        return self._gaps(places) ** 2 @ self._weights

    def _jacobian(self, place: np.ndarray) -> np.ndarray:
        """[moment, axis]. Categories have no slope."""
        gaps = self._gaps(np.vstack([place, place + _STEP * np.diag(~self._cube.unordered)]))
        return (gaps[1:] - gaps[0]).T / _STEP

    def _sandwich(self, filling: np.ndarray) -> np.ndarray:
        """The estimate's covariance, given the moments'. Along a direction without slope its variance is one."""
        jacobian, prior = self._jacobian(self._estimate), np.eye(len(self._estimate))
        weighted = jacobian.T * self._weights
        bread = np.linalg.inv(weighted @ jacobian + prior)
        response = bread @ weighted
        ordered = np.outer(~self._cube.unordered, ~self._cube.unordered)
        return (response @ filling @ response.T + bread @ bread.T) * ordered

    def _covariance(self, sd: np.ndarray) -> np.ndarray:
        """The targets' errors may be independent, or related as a run's moments are. The wider result counts."""
        se, correlation = self._targets.se, self._correlation()
        simulated = np.outer(sd, sd) * correlation
        related, apart = (
            self._sandwich(np.outer(se, se) * each + simulated) for each in (correlation, np.eye(len(se)))
        )
        widening = np.sqrt(np.maximum(apart.diagonal() / np.maximum(related.diagonal(), 1e-300), 1))
        return related * np.outer(widening, widening)

    def _correlation(self) -> np.ndarray:
        """Between the moments of one run, from the residuals of the half of the runs nearest to the estimate."""
        places, values = self._situation.places, self._situation.values
        points, runs = np.nonzero(np.isfinite(values[:, :, 0]))
        nearest = np.argsort(np.sum((places[points] - self._estimate) ** 2, axis=1), kind="stable")
        nearest = nearest[: min(len(nearest) // 2 + 1, 2000)]
        residuals = values[points[nearest], runs[nearest]] - self._targets.value - self._gaps(places[points[nearest]])
        noisy = np.array([each.seen.squares.any() for each in self._surrogates])
        residuals /= np.where(noisy, np.linalg.norm(residuals, axis=0), np.inf)
        correlation = residuals.T @ residuals
        np.fill_diagonal(correlation, 1)
        return correlation

    @cached_property
    def _estimate(self) -> np.ndarray:
        starts = np.vstack([self._scout.proven()[-1000:], self._scout.anywhere(200)])
        found = self._scout.descend(self._misfit, lowest_apart(starts, self._misfit(starts), 4), 6)
        found = np.vstack([found, *(self._polished(each, self._weights, 0.0) for each in found)])
        # A place where the surrogates are unsure may only seem to fit.
        return found[np.argmin(self._misfit(found) + self._variances(found) @ self._weights)]

    def _polished(self, start: np.ndarray, weights: np.ndarray, pull: float) -> np.ndarray:
        """Least squares along the continuous axes, with a `pull` back to the start. Else the start, if not allowed."""
        free, roots = self._cube.continuous, np.sqrt(weights)
        if not free.any():
            return start

        def whole(part: np.ndarray) -> np.ndarray:
            place = start.copy()
            place[free] = part
            return place

        def residuals(part: np.ndarray) -> np.ndarray:
            return np.append(roots * self._gaps(whole(part)[None])[0], pull * (part - start[free]))

        def jacobian(part: np.ndarray) -> np.ndarray:
            return np.vstack([roots[:, None] * self._jacobian(whole(part))[:, free], pull * np.eye(len(part))])

        bounds = self._cube.low[free], self._cube.high[free]
        found = optimize.least_squares(residuals, start[free].clip(*bounds), jacobian, bounds, xtol=1e-6, max_nfev=25)
        return whole(found.x) if self._scout.allows(whole(found.x)[None])[0] else start

    def _long_shots(self, count: int) -> np.ndarray:
        """Places that fit best if every surrogate errs in their favour by two standard errors."""

        def hope(places: np.ndarray) -> np.ndarray:
            sd = np.sqrt(self._variances(places))
            return np.maximum(abs(self._gaps(places)) - 2 * sd, 0) ** 2 @ self._weights

        places = self._scout.anywhere(400 if count else 1)
        return lowest_apart(places, hope(places), count)

    def _rivals(self) -> np.ndarray:
        """Places that fit as well as the estimate, to within what is known, each found from a start of its own."""
        starts = np.vstack([self._scout.anywhere(400), self._estimate])
        found = self._scout.descend(self._misfit, lowest_apart(starts, self._misfit(starts), 12), 5)
        weights = 1 / (self._least + self._variances(found))
        found = np.array([self._polished(*each, 3.0) for each in zip(found, weights, strict=True)])
        found = np.vstack([self._estimate, found])
        variances = self._least + self._variances(found)
        misfit = np.sum(self._gaps(found) ** 2 / variances, axis=1)
        if misfit[0] > special.chdtri(len(self._least), 0.01):  # nothing fits, so vague places would seem to
            misfit = self._misfit(found)
        return found[misfit <= misfit[0] + special.chdtri(1, 0.05)]

    def _rows(self, covariance: np.ndarray) -> tuple[list[dict[str, Any]], list[str]]:
        """Each factor's estimate, with its error in the factor's own units; and the factors not identified."""
        cube, estimate, rivals = self._cube, self._estimate, self._rivals()
        se = np.sqrt(covariance.diagonal())
        apart = abs(rivals - estimate).max(axis=0) > np.where(cube.unordered, 0, np.maximum(_FAR, 4 * se))
        vague = apart | (se > _VAGUE)
        draws = self._scout.random.multivariate_normal(np.zeros(len(se)), covariance, 10_000, method="eigh")
        values = cube.values((estimate + np.vstack([draws, -draws])).clip(cube.low, cube.high))
        anywhere = np.where(vague, self._scout.random.random((200, len(se))), estimate).clip(cube.low, cube.high)
        unsettled = [name for name, each in cube.values(anywhere).items() if len(set(each.tolist())) > 1]
        rows = []
        for name, (value,) in cube.values(estimate[None]).items():
            row = {"factor": name, "estimate": value.item() if isinstance(value, np.generic) else value}
            if values[name].dtype.kind in "iuf" and np.isfinite(values[name]).all() and name not in unsettled:
                low, high = np.quantile(values[name], [0.025, 0.975], method="nearest").tolist()
                row |= {"se": float(values[name].std()), "low": low, "high": high}
            rows.append(row)
        return rows, unsettled
