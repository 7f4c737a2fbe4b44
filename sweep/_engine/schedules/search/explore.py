"""Explore: run where the surrogate is least sure.

A Gaussian process's own variance is the same wherever points are equally sparse, so it would only fill the space.
Here the doubt at a place is the error with which the nearby points are predicted when each is left out, scaled from
their distance to their neighbours to the place's own.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sweep._core.search_log import Standing
from sweep._engine.schedules.search.goal import Goal, Observations
from sweep._engine.schedules.search.surrogate import Surrogate

_NEIGHBOURS = 3
_SPACE_FILLING = 5  # one place in so many ignores the errors, to find features that no run has touched yet


class Explore(Goal):
    def __init__(self, observed: Observations) -> None:
        super().__init__(observed)
        # With noise that may vary, a narrow feature would be taken for a noisy place.
        self._surrogate = Surrogate(self._region.cube, observed.means[0], observed.memory.get("fit"), even_noise=True)
        self._errors = self._surrogate.left_out()
        self._tree = KDTree(self._surrogate.stretched(self._surrogate.seen.places))
        self._taken = observed.places

    def choose(self, count: int, observations: int) -> np.ndarray:
        region, surrogate, slopes = self._region, self._surrogate, self._slopes()
        worst = surrogate.seen.places[np.argsort(-abs(self._errors), kind="stable")[:20]]
        places = np.vstack([region.anywhere(1500), region.around(worst, 500), worst])
        stretched = surrogate.stretched(places)
        ranks = list(range(1, min(_NEIGHBOURS, len(slopes)) + 1))
        distances, nearest = self._tree.query(stretched, ranks)
        slope = np.average(slopes[nearest], axis=1, weights=1 / (distances**2 + 1e-12))
        room = KDTree(surrogate.stretched(self._taken)).query(stretched)[0] ** 2
        chosen: list[int] = []
        while len(chosen) < count and room.max() > 1e-18:
            fills_space = region.random.integers(_SPACE_FILLING) == 0
            chosen.append(int(np.argmax(room if fills_space else room * slope)))
            room = np.minimum(room, np.sum((stretched - stretched[chosen[-1]]) ** 2, axis=1))
        self._taken = np.vstack([self._taken, places[chosen]])
        if len(chosen) == count or self._observed.exact:
            return places[chosen]
        old = surrogate.seen.places  # every point has been run, so replicate those whose means are least certain
        again = np.resize(np.argsort(-surrogate.variance(old), kind="stable"), count - len(chosen))
        return np.vstack([places[chosen], old[again]])

    def memory(self) -> dict[str, Any]:
        return {"fit": self._surrogate.parameters}

    def progress(self) -> Standing:
        """The error in predicting a point that is left out, each weighted by the room that it has to itself."""
        places = np.vstack([self._region.anywhere(4000), self._surrogate.seen.places[:1]])
        nearest = self._tree.query(self._surrogate.stretched(places))[1]
        return Standing(f"error in predicting {self._observed.outcome}", np.sqrt(np.mean(self._errors[nearest] ** 2)))

    def _slopes(self) -> np.ndarray:
        """Each point's squared error over its squared spacing. What noise explains is shared out evenly."""
        seen = self._surrogate.seen
        spacing = np.mean(self._tree.query(self._tree.data, [2, 3])[0] ** 2, axis=1).clip(1e-12, 1e12)
        noise = self._surrogate.noise(seen.places) / seen.count
        return np.maximum(self._errors**2 - 4 * noise, 0) / spacing + noise.mean() / spacing.mean()
