"""Explore: run where the surrogate is least sure.

A Gaussian process is equally unsure wherever points are equally sparse, which would only fill the space. So its
variance is scaled by how badly it predicts the nearby points when each is left out.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sweep._engine.search.goal import Pool, Situation
from sweep._engine.search.observations import Observations
from sweep._engine.search.surrogate import Surrogate

_NEIGHBOURS = 4
_SPACE_FILLING = 5  # one place in so many ignores the errors, to find features that no run has touched yet


class Explore:
    def __init__(self, situation: Situation) -> None:
        self._situation, self._scout = situation, situation.scout
        seen = Observations.of(situation.places, situation.values[:, :, 0])
        self._surrogate = Surrogate(self._scout.cube, seen, situation.memory.get("fit"))
        self._errors, expected = self._surrogate.left_out()
        self._surprises = self._errors**2 / expected
        self._tree = KDTree(self._surrogate.stretched(self._surrogate.seen.places))

    def choose(self, count: int, observations: int) -> np.ndarray:
        scout, surrogate, old = self._scout, self._surrogate, self._surrogate.seen.places
        worst = old[np.argsort(-self._surprises, kind="stable")[:20]]
        places = np.vstack([scout.anywhere(1000), scout.around(worst, 400), worst])
        variance = surrogate.variance(places)
        shortlist = np.union1d(np.argsort(-variance * self._doubt(places))[:400], np.argsort(-variance)[:100])
        pool = Pool(self._situation, surrogate, places[shortlist], observations)
        doubt = self._doubt(pool.places)
        while len(pool.taken) < count and pool.open.any():
            fall = pool.variance**2 / (pool.variance + pool.noise)  # in the candidate's own variance, if it is run
            pool.take(pool.best_open(fall if scout.random.integers(_SPACE_FILLING) == 0 else fall * doubt))
        return pool.places[pool.taken]

    def answer(self) -> None:
        return None

    def memory(self) -> dict[str, Any]:
        return {"fit": self._surrogate.parameters}

    def progress(self) -> dict[str, float]:
        """The error in predicting a point that is left out, each weighted by the room that it has to itself."""
        places = np.vstack([self._scout.anywhere(4000), self._surrogate.seen.places[:1]])
        nearest = self._tree.query(self._surrogate.stretched(places))[1]
        return {"value": float(np.sqrt(np.mean(self._errors[nearest] ** 2)))}

    def conclusion(self, confirming: np.ndarray) -> dict[str, Any]:
        return {"warnings": []}

    def _doubt(self, places: np.ndarray) -> np.ndarray:
        """The nearest points' squared errors over what the surrogate expected, the nearer the weightier."""
        ranks = list(range(1, min(_NEIGHBOURS, len(self._errors)) + 1))
        distances, nearest = self._tree.query(self._surrogate.stretched(places), ranks)
        return np.average(self._surprises[nearest], axis=1, weights=1 / (distances**2 + 1e-12)) + 1e-12
