"""Look for places worth running: those that `where` and the model allow, and at which runs are not likely to fail."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import optimize

from sweep._engine.schedules.search.surrogate import PointMeans, Surrogate
from sweep.designs._unit_cube import UnitCube

Score = Callable[[np.ndarray], np.ndarray]  # of places; lower is better

_CHILDREN = 24  # of each start, at each step of a descent
_MOST_RISK = 0.4  # the chance of failure, beyond that which runs have anywhere
_MOST_FOR_RISK = 400  # points


class FeasibleRegion:
    """`failures` has a one for each run that gave no value, and a zero for each other. `admits` is a further test."""

    def __init__(
        self,
        cube: UnitCube,
        failures: PointMeans,
        random: np.random.Generator,
        earlier: list[float] | None,
        centre: np.ndarray | None,
        admits: Callable[[Mapping[str, np.ndarray]], np.ndarray] | None,
    ) -> None:
        self.cube, self.random, self._failures, self._admits = cube, random, failures, admits
        self.risk = Surrogate(cube, failures, earlier, centre, _MOST_FOR_RISK) if failures.mean.any() else None
        self._usual_risk = 0.0
        if self.risk is not None:
            working = failures.at_most(_MOST_FOR_RISK, centre)
            working = working[working.mean < 1] if (working.mean < 1).any() else working
            self._usual_risk = float(np.median(self.risk.mean(working.places)).clip(0, 1))

    def allows(self, places: np.ndarray) -> np.ndarray:
        allowed = self.cube.allows(places)
        if self.risk is not None:
            allowed &= self.risk.mean(places) < self._usual_risk + _MOST_RISK * (1 - self._usual_risk)
        if self._admits and allowed.any():
            allowed[allowed] = self._admits(self.cube.values(places[allowed]))
        return allowed

    def proven(self) -> np.ndarray:
        """The places that have been run, and have failed no more than runs do anywhere."""
        shares = self._failures.mean
        return self._failures.places[shares <= max(min(self._usual_risk + 0.1, 0.99), shares.min())]

    def safe(self, places: np.ndarray) -> np.ndarray:
        """Those of the places at which runs are surely no more likely to fail than anywhere.

        The risk's metamodel blurs a sharp edge, so a place must also lie between proven ones, and not beyond them.
        """
        if self.risk is None:
            return places
        proven = self.proven()
        between = np.array([_is_between(place, proven) for place in places], bool)
        highest_risk = self.risk.mean(places) + 2 * np.sqrt(self.risk.variance(places))
        return places[between & (highest_risk < self._usual_risk + 0.15)]

    def kept(self, places: np.ndarray) -> np.ndarray:
        places = self.cube.snapped(places)
        return places[self.allows(places)]

    def anywhere(self, count: int) -> np.ndarray:
        """At most `count` random places."""
        return self.kept(self.random.random((count, len(self.cube.axes))))

    def around(self, centres: np.ndarray, count: int, nearest: float = 0.01) -> np.ndarray:
        """At most `count` places, from `nearest` to a third of the ranges away from the centres."""
        reach = np.geomspace(nearest, 0.3, count)
        return self.kept(self._moved(centres[self.random.integers(len(centres), size=count)], reach))

    def descend(self, score: Score, starts: np.ndarray, steps: int) -> np.ndarray:
        """From each start, the lowest place that random steps find. Their size follows that of the last good one."""
        places, scores = starts.copy(), score(starts)
        reach, each = np.full(len(starts), 0.08), np.arange(len(starts))
        for _ in range(steps):
            sizes = np.outer(reach, np.geomspace(0.2, 3, _CHILDREN))
            children = self.cube.snapped(self._moved(np.repeat(places, _CHILDREN, axis=0), sizes.ravel()))
            found = np.where(self.allows(children), score(children), np.inf).reshape(sizes.shape)
            best = found.argmin(axis=1)
            better = found[each, best] < scores
            places[better], scores[better] = children[each * _CHILDREN + best][better], found[each, best][better]
            reach = np.where(better, np.sqrt(reach * sizes[each, best]), reach / 2.5).clip(1e-5, 0.3)
        return places[np.argsort(scores, kind="stable")]

    def _moved(self, places: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Half the moves are along every axis. Now and then a factor with levels jumps to any of them."""
        shape = places.shape
        moving = self.random.random(shape) < self.random.choice([1, 0.4], (len(places), 1))
        moved = places + reach[:, None] * self.random.standard_normal(shape) * (moving & ~self.cube.unordered)
        jumping = ~self.cube.continuous & (self.random.random(shape) < 0.3 / max(np.sum(~self.cube.continuous), 2))
        return np.where(jumping, self.random.random(shape), moved)


def lowest_apart(places: np.ndarray, scores: np.ndarray, count: int, apart: float = 0.25) -> np.ndarray:
    """Up to `count` places with low scores, each further than `apart` from the better ones."""
    left, chosen = np.argsort(scores, kind="stable"), list[int]()
    while len(left) and len(chosen) < count:
        chosen.append(left[0])
        left = left[np.linalg.norm(places[left] - places[left[0]], axis=1) > apart]
    return places[chosen]


def _is_between(place: np.ndarray, others: np.ndarray) -> bool:
    """Whether the place is a weighted average of the others."""
    _, distance = optimize.nnls(np.vstack([others.T, np.ones(len(others))]), np.append(place, 1))
    return distance < 1e-9
