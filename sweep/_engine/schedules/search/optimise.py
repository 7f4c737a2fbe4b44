"""Minimise or maximise: run where the results are expected to improve the final choice most.

That expected improvement is the knowledge gradient. It is worked out alike for new places and for old ones, so it
also says when a further replication is worth more than a new point.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from sweep._core.search_log import SearchResult, Standing
from sweep._core.words import listed
from sweep._engine.schedules.search.goal import EXPLORING, Goal, Observations, at_edges, slices
from sweep._engine.schedules.search.region import lowest_apart
from sweep._engine.schedules.search.surrogate import PointMeans, Surrogate

_OPTIMISM = 2.5  # standard errors, by which a long shot is taken to be better than it looks
_CLEAR = 1.5  # times the 95% intervals, since a search is drawn toward any slope that the noise happens to make
_FUTURES = 32  # simulated outcomes of the round
_CONTENDERS = 64
_SHORTLIST = 150  # the candidates with most to gain at first, which alone are weighed again
_THRIFT = 0.9  # an old point is taken if it promises this share of a new one's gain, since it keeps fits quick


class Candidates:
    """Candidates for a round, and how well each one's mean will be known once those taken so far have been run."""

    def __init__(self, observed: Observations, surrogate: Surrogate, places: np.ndarray, observations: int) -> None:
        self.places = np.unique(places, axis=0)
        self.new, self._exact = observed.is_new(self.places), observed.exact
        self.open = self.new | (not observed.exact)  # which may still be taken
        self.mean, self.covariance = surrogate.mean(self.places), surrogate.covariance(self.places)
        self.noise = surrogate.noise(self.places) / observations + surrogate.roughness
        self.taken: list[int] = []

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self.covariance.diagonal(), 0)

    def take(self, candidate: int) -> np.ndarray:
        """Returns how far each mean moves if the candidate's result is one standard deviation above its forecast."""
        move = self.covariance[candidate] / np.sqrt(self.variance[candidate] + self.noise[candidate])
        self.covariance -= np.outer(move, move)
        self.new[candidate], self.open[candidate] = False, not self._exact
        self.taken.append(candidate)
        return move

    def best_open(self, scores: np.ndarray) -> int:
        return int(np.where(self.open, scores, -np.inf).argmax())


class Minimise(Goal):
    has_answer = True
    _sign = 1

    def __init__(self, observed: Observations) -> None:
        super().__init__(observed)
        costs = self._sign * observed.values[:, :, 0]
        seen = PointMeans.of(observed.places, costs)
        self._threshold, self._width = _threshold(observed, costs, seen)
        slope = 1 / (1 + np.maximum(seen.mean - self._threshold, 0) / self._width)
        damped = replace(seen, mean=self._damped(seen.mean), squares=seen.squares * slope**2)
        self._surrogate = Surrogate(self._region.cube, damped, observed.memory.get("fit"), observed.leader)

    def choose(self, count: int, observations: int) -> np.ndarray:
        pool = Candidates(self._observed, self._surrogate, self._candidates(), observations)
        contenders, random = self._contenders(pool), self._region.random
        futures = np.tile(pool.mean[contenders] - pool.mean.min(), (_FUTURES, 1))
        long_shots = count // 3 if self._observed.spent < EXPLORING else 0
        shortlist = np.flatnonzero(pool.open)
        while len(pool.taken) < count and pool.open.any():
            gain = np.zeros(len(pool.mean))
            if len(pool.taken) >= long_shots:
                surprises = random.standard_normal(_FUTURES)
                gain[shortlist] = _knowledge_gradient(pool, shortlist, contenders, futures, surprises)
                shortlist = shortlist[np.argsort(-gain[shortlist], kind="stable")[:_SHORTLIST]]
            if gain[pool.open].max() > 0:
                candidate = pool.best_open(np.where(pool.new, _THRIFT, 1) * gain)
            else:
                candidate = pool.best_open(_OPTIMISM * np.sqrt(pool.variance) - pool.mean)
            futures += np.outer(random.standard_normal(_FUTURES), pool.take(candidate)[contenders])
        return pool.places[pool.taken]

    def answer(self) -> np.ndarray:
        return self._best

    def memory(self) -> dict[str, Any]:
        return {"fit": self._surrogate.parameters, "leader": self._best.tolist()}

    def progress(self) -> Standing:
        return Standing(self._observed.outcome, *np.ravel(list(self._forecast(self._best[None]).values())))

    def conclusion(self, result: SearchResult, confirming: np.ndarray, expected: Standing) -> SearchResult:
        chosen, warnings = self._observed.leader, []
        assert chosen is not None and expected.low is not None and expected.high is not None
        cuts = slices(self._region, chosen, self._forecast)
        if idle := _without_effect(cuts):
            warnings.append(
                f"No clear effect of {listed(idle)} was found near the best point, so other values may do as well."
            )
        if edges := [name for name in at_edges(self._region, chosen) if name not in idle]:
            warnings.append(f"The best point is at an end of the range of {', '.join(edges)}. Try widening it.")
        if len(confirming) > 1 and not self._observed.exact:
            mean = confirming.mean()
            se = confirming.std(ddof=1) / np.sqrt(len(confirming))
            of_runs = special.stdtrit(len(confirming) - 1, 0.999) * se
            of_forecast = 0.8 * (expected.high - expected.low)  # as unlikely: 3.1 standard errors
            if self._sign * (mean - expected.value) > np.hypot(of_runs, of_forecast):
                warnings.append(
                    f"The confirming runs gave {mean:.4g} where the metamodel expected {expected.value:.4g}, so the "
                    "point may not be the best. Raise `runs` to go on."
                )
        return replace(result, slices=cuts, warnings=warnings)

    @cached_property
    def _minima(self) -> np.ndarray:
        """Of the surrogate's mean, the lowest first."""
        starts = np.vstack([self._region.proven(), self._region.anywhere(200)])[-2000:]
        leader = self._observed.leader
        if leader is not None and self._region.allows(leader[None])[0]:
            starts = np.vstack([starts, leader])
        starts = lowest_apart(starts, self._surrogate.mean(starts), count=5)
        return self._region.descend(self._surrogate.mean, starts, steps=16)

    @cached_property
    def _best(self) -> np.ndarray:
        """Where the mean is lowest, with a margin for what is not known, among the places that are safe to run."""
        proven = self._region.proven()
        places = proven[np.argsort(self._surrogate.mean(proven), kind="stable")[:50]]
        places = np.vstack([places, self._region.safe(self._minima)])
        margin = 0.5 * np.sqrt(self._surrogate.variance(places))
        return places[np.argmin(self._surrogate.mean(places) + margin)]

    def _candidates(self) -> np.ndarray:
        region, surrogate, old = self._region, self._surrogate, self._surrogate.seen.places

        def hope(places: np.ndarray) -> np.ndarray:
            return surrogate.mean(places) - _OPTIMISM * np.sqrt(surrogate.variance(places))

        far = np.vstack([region.anywhere(500), region.around(self._minima, 100, nearest=0.1), self._minima])
        hopes = region.descend(hope, lowest_apart(far, hope(far), 8), 5)
        old = old[np.argsort(surrogate.mean(old), kind="stable")[:40]]
        nearest = 1e-4 if self._observed.exact else 0.004
        near = [
            region.around(self._minima[:1], 200, nearest),
            region.around(self._minima, 80),
            region.around(hopes, 40),
        ]
        return np.vstack([self._minima, hopes, old[region.allows(old)], *near])

    def _contenders(self, pool: Candidates) -> np.ndarray:
        """The candidates that may turn out best: those with low means, and the winners of draws from the posterior."""
        root, pivots, rank, _ = linalg.lapack.dpstrf(pool.covariance, lower=True)  # it may be singular
        root = np.tril(root)[np.argsort(pivots), :rank]
        draws = pool.mean + self._region.random.standard_normal((150, rank)) @ root.T
        lowest_means = np.argsort(pool.mean, kind="stable")[:20]
        distinct = list(dict.fromkeys([*lowest_means, *draws.argmin(axis=1)]))
        return np.array(distinct[:_CONTENDERS])

    def _damped(self, costs: np.ndarray) -> np.ndarray:
        """Costs above the threshold grow as a logarithm, so that a few dreadful places do not set the scale for all."""
        return np.minimum(costs, self._threshold) + self._width * np.log1p(
            np.maximum(costs - self._threshold, 0) / self._width
        )

    def _forecast(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """In the output's own units, with a 95% interval."""
        half = 1.96 * np.sqrt(self._surrogate.variance(places) + self._surrogate.roughness)
        damped = self._surrogate.mean(places) + self._sign * np.outer([0, -1, 1], half)
        above = np.maximum(damped - self._threshold, 0) / self._width
        costs = np.minimum(damped, self._threshold) + self._width * np.expm1(np.minimum(above, 50))
        return dict(zip(("value", "low", "high"), self._sign * costs, strict=True))


class Maximise(Minimise):
    _sign = -1


def _without_effect(cuts: dict[str, Any]) -> list[str]:
    """The factors whose slice is flat: a level line fits inside its intervals, or it changes by next to nothing."""
    negligible = 1e-4 * max(np.ptp(cut["value"]) for cut in cuts.values())
    idle = []
    for name, cut in cuts.items():
        value = np.array(cut["value"])
        low = value + _CLEAR * (cut["low"] - value)
        high = value + _CLEAR * (cut["high"] - value)
        if len(value) > 1 and low.max() - high.min() <= negligible:
            idle.append(name)
    return idle


def _threshold(observed: Observations, costs: np.ndarray, seen: PointMeans) -> tuple[float, float]:
    """The cost above which differences matter little, and its height above the lowest.

    It is above every run near the leader, so that a point's rare bad runs count in full against it.
    """
    leader = seen.places[seen.mean.argmin()] if observed.leader is None else observed.leader
    squared_distances = np.sum((observed.places - leader) ** 2, axis=1)
    nearest_first = costs[np.argsort(squared_distances, kind="stable")]
    nearest_first = nearest_first[np.isfinite(nearest_first).any(axis=1)]
    worst_nearby = np.nanmax(nearest_first[: len(seen) // 8 + 1])
    typical = np.median(seen.mean[: max(len(seen) // 5, 20)])  # of the earliest points, which are spread evenly
    threshold = float(max(typical, worst_nearby))
    if threshold <= seen.mean.min():  # most places are as good as the best
        threshold = float(seen.mean.max())
    return threshold, (threshold - float(seen.mean.min())) or 1.0


def _knowledge_gradient(
    pool: Candidates, candidates: np.ndarray, contenders: np.ndarray, futures: np.ndarray, surprises: np.ndarray
) -> np.ndarray:
    """For each candidate, the expected fall in the lowest mean if it is run beside those already taken."""
    moves = pool.covariance[np.ix_(contenders, candidates)] / np.sqrt(pool.variance + pool.noise)[candidates]
    gain = np.zeros(len(candidates))
    for future, surprise in zip(futures, surprises, strict=True):
        above, shift = (future - future.min())[:, None], surprise * moves
        gain -= (above + shift).min(axis=0) + (above - shift).min(axis=0)  # opposite surprises cancel most of the error
    return gain / (2 * len(futures))
