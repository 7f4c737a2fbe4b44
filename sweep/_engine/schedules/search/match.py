"""Match: the method of simulated moments. The estimate minimises the weighted squared gaps to the targets."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special

from sweep._core.errors import SweepError
from sweep._core.search_log import SearchResult, Standing
from sweep._core.words import listed
from sweep._engine.schedules.schedule import Outputs
from sweep._engine.schedules.search.goal import EXPLORING, Goal, Observations, Quantity, at_edges, slices
from sweep._engine.schedules.search.moments import Moments
from sweep._engine.schedules.search.region import lowest_apart
from sweep._engine.schedules.search.targets import matched, read_targets
from sweep._engine.sweep_file.tables import SearchTable

_VAGUE = 0.25  # a standard error, as a share of the range, at which the interval is the whole range
_FAR = 0.15  # the share of a range beyond which another solution is a different one


class Match(Goal):
    has_answer = True

    def __init__(self, observed: Observations) -> None:
        super().__init__(observed)
        self._cube, self._moments = observed.region.cube, Moments(observed)

    @classmethod
    def prepared(cls, table: SearchTable, folder: Path) -> SearchTable:
        if not table.targets:
            raise SweepError('goal = "match" needs targets, as in targets = { gini = { value = 0.45, se = 0.01 } }.')
        if table.output is not None or table.statistic != "mean":
            raise SweepError(
                "A match fits the means of the outputs that `targets` names. Remove `output` and `statistic`."
            )
        return table.model_copy(update={"targets": read_targets(table.targets, folder)})

    @classmethod
    def quantities(cls, table: SearchTable, outputs: Outputs) -> list[Quantity]:
        assert isinstance(table.targets, dict)
        return [each for name, target in table.targets.items() for each in matched(name, target, outputs)]

    def choose(self, count: int, observations: int) -> np.ndarray:
        """Most places are as far from the estimate as it takes for the moments to move by one run's noise."""
        region, moments, estimate = self._region, self._moments, self._estimate
        variances = moments.floor + moments.variances(estimate[None])[0] + moments.noise / observations
        spread = moments.sandwich(estimate, np.diag(variances))
        near = region.kept(region.random.multivariate_normal(estimate, spread, 4 * count, method="eigh"))
        long_shots = self._long_shots(count // 4 if self._observed.spent < EXPLORING else 0)
        places = np.vstack([estimate, long_shots, near, region.around(estimate[None], 4 * count)])
        if self._observed.exact:
            places = places[np.sort(np.unique(places, axis=0, return_index=True)[1])]
            places = places[self._observed.is_new(places)]
        return places[:count]

    def answer(self) -> np.ndarray:
        return self._estimate

    def memory(self) -> dict[str, Any]:
        return {"fits": [each.parameters for each in self._moments.surrogates], "leader": self._estimate.tolist()}

    def progress(self) -> Standing:
        """The misfit that a run at the estimate is expected to show, less its noise."""
        place = self._estimate[None]
        squared_gaps = self._moments.gaps(place) ** 2 + self._moments.variances(place)
        return Standing("weighted gap to the targets", np.sqrt(np.mean(squared_gaps * self._moments.weights)))

    def conclusion(self, result: SearchResult, confirming: np.ndarray, expected: Standing) -> SearchResult:
        estimate, moments = self._estimate, self._moments
        gaps = moments.gaps(estimate[None])[0]
        sd = np.sqrt(moments.variances(estimate[None])[0])
        z = gaps / np.sqrt(moments.floor + sd**2)
        most_by_chance = special.ndtri(1 - 0.005 / len(z))
        missed = [moments.names[at] for at in np.flatnonzero(abs(z) > most_by_chance)]
        rows, vague = self._rows(moments.covariance(estimate, missed=bool(missed)))

        warnings = []
        if vague:
            warnings.append(
                f"The targets do not identify {', '.join(vague)}: quite different values fit as well. "
                "Add targets, fix a factor, or raise `runs` if the model is noisy."
            )
        if missed:
            remedy = "change the model" if moments.se.all() else "give the targets their `se`"
            warnings.append(
                f"No point was found that meets the targets: the best misses {listed(missed)} by up to "
                f"{abs(z).max():,.1f} standard errors. The intervals are for the values that fit least badly. "
                f"Widen the ranges, or {remedy}."
            )
        if skewed := moments.too_skewed(estimate):
            warnings.append(
                f"The runs' values of {listed(skewed)} are too skewed for this budget, so the estimates may be off by "
                "more than their errors say. Raise `runs`, or match a less skewed output, such as a logarithm."
            )
        if edges := at_edges(self._region, estimate):
            warnings.append(
                f"The estimate of {', '.join(edges)} is at an end of its range, so its interval is cut off."
            )
        fit = {
            "target": moments.names,
            "value": moments.targets.tolist(),
            "se": moments.se.tolist(),
            "simulated": (moments.targets + gaps).tolist(),
            "simulated_se": sd.tolist(),
            "z": z.tolist(),
        }
        cuts = slices(self._region, estimate, lambda places: {"value": np.sqrt(moments.misfit(places) / len(z))})
        return replace(result, estimates=rows, fit=fit, slices=cuts, warnings=warnings)

    @cached_property
    def _estimate(self) -> np.ndarray:
        starts = np.vstack([self._region.proven()[-1000:], self._region.anywhere(200)])
        found = self._region.descend(self._moments.misfit, lowest_apart(starts, self._moments.misfit(starts), 4), 6)
        found = np.vstack([found, *(self._polished(each, self._moments.weights, 0.0) for each in found)])
        # A place where the surrogates are unsure may only seem to fit.
        return found[np.argmin(self._moments.misfit(found) + self._moments.variances(found) @ self._moments.weights)]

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
            return np.append(roots * self._moments.gaps(whole(part)[None])[0], pull * (part - start[free]))

        def jacobian(part: np.ndarray) -> np.ndarray:
            return np.vstack([roots[:, None] * self._moments.jacobian(whole(part))[:, free], pull * np.eye(len(part))])

        bounds = self._cube.low[free], self._cube.high[free]
        found = optimize.least_squares(residuals, start[free].clip(*bounds), jacobian, bounds, xtol=1e-6, max_nfev=25)
        return whole(found.x) if self._region.allows(whole(found.x)[None])[0] else start

    def _long_shots(self, count: int) -> np.ndarray:
        """Places that fit best if every surrogate errs in their favour by two standard errors."""

        def hope(places: np.ndarray) -> np.ndarray:
            sd = np.sqrt(self._moments.variances(places))
            return np.maximum(abs(self._moments.gaps(places)) - 2 * sd, 0) ** 2 @ self._moments.weights

        places = self._region.anywhere(400 if count else 1)
        return lowest_apart(places, hope(places), count)

    def _rivals(self) -> np.ndarray:
        """Places that fit as well as the estimate, to within what is known, each found from a start of its own."""
        starts = np.vstack([self._region.anywhere(400), self._estimate])
        found = self._region.descend(self._moments.misfit, lowest_apart(starts, self._moments.misfit(starts), 12), 5)
        weights = 1 / (self._moments.floor + self._moments.variances(found))
        found = np.array([self._polished(*each, 3.0) for each in zip(found, weights, strict=True)])
        found = np.vstack([self._estimate, found])
        variances = self._moments.floor + self._moments.variances(found)
        misfit = np.sum(self._moments.gaps(found) ** 2 / variances, axis=1)
        if misfit[0] > special.chdtri(len(self._moments.floor), 0.01):  # nothing fits, so vague places would seem to
            misfit = self._moments.misfit(found)
        return found[misfit <= misfit[0] + special.chdtri(1, 0.05)]

    def _rows(self, covariance: np.ndarray) -> tuple[list[dict[str, Any]], list[str]]:
        """Each factor's estimate, with its error in the factor's own units; and the factors not identified."""
        cube, estimate, rivals = self._cube, self._estimate, self._rivals()
        se = np.sqrt(covariance.diagonal())
        near_enough = np.where(cube.unordered, 0, np.maximum(_FAR, 4 * se))
        has_distant_rival = abs(rivals - estimate).max(axis=0) > near_enough
        vague = has_distant_rival | (se > _VAGUE)

        # The errors are along the unit cube's axes. Draws carry them over to the factors, some of which share axes.
        draws = self._region.random.multivariate_normal(np.zeros(len(se)), covariance, 10_000, method="eigh")
        values = cube.values((estimate + np.vstack([draws, -draws])).clip(cube.low, cube.high))
        anywhere = np.where(vague, self._region.random.random((200, len(se))), estimate).clip(cube.low, cube.high)
        unsettled = [name for name, each in cube.values(anywhere).items() if len(set(each.tolist())) > 1]
        rows = []
        for name, (value,) in cube.values(estimate[None]).items():
            row = {"factor": name, "estimate": value.item() if isinstance(value, np.generic) else value}
            if values[name].dtype.kind in "iuf" and np.isfinite(values[name]).all() and name not in unsettled:
                low, high = np.quantile(values[name], [0.025, 0.975], method="nearest").tolist()
                row |= {"se": float(values[name].std()), "low": low, "high": high}
            rows.append(row)
        return rows, unsettled
