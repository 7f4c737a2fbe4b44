"""Maximum projection hypercubes: nearly orthogonal, with points far apart in every subset of the factors.

The criterion is the sum, over pairs of points, of one over the product of their squared gaps. It is large as soon as
two points are close in a few factors, so the design still fills the space if only those turn out to matter.
"""

from collections.abc import Iterator

import numpy as np

from sweep.designs._hypercubes.maxpro_kernels import anneal_projections, fill_closeness
from sweep.designs._hypercubes.nolh import SPACING_WEIGHTS, Draft, hypercube
from sweep.designs._hypercubes.random import Random
from sweep.designs._hypercubes.search import Search
from sweep.designs._kinds.request import DesignRequest, PointValues


def maxpro(request: DesignRequest) -> PointValues:
    return hypercube(request, _searches, interior=True)


def _searches(draft: Draft, random: Random) -> Iterator[Search]:
    """Finished searches: first a quick one, then longer ones that give up spacing for a lower correlation."""
    columns, region = draft.columns, draft.region
    for attempt, spacing in enumerate(SPACING_WEIGHTS):
        rows = [draft.held[at] if at in draft.held else random.permutation(draft.size) for at in range(len(columns))]
        search = ProjectionSearch(draft, np.array(rows), effort=0.1 if attempt == 0 else 0.5)
        search.run(random, region.rule(draft.values) if region else None, list(draft.held), spacing=spacing)
        yield search


class ProjectionSearch(Search):
    def __init__(self, draft: Draft, rows: np.ndarray, effort: float) -> None:
        columns, unmirrored = draft.columns, np.zeros(len(rows), dtype=bool)
        super().__init__(columns, rows, unmirrored, draft.region.targets(columns) if draft.region else None)
        self.effort = effort
        self._softening = np.array([1 / len(np.unique(column.unit)) for column in columns])
        self._categories = np.array([column.contrasts.shape[1] > 1 for column in columns])

    def _fill_tables(self) -> None:
        fill_closeness(self.layout.unit, self._softening, self._categories, self.layout.product)

    def _prices(self, correlation_price: float, spacing_price: float) -> tuple[tuple[float, float, float], float]:
        return (correlation_price, spacing_price, 0.0), 0.0

    def _anneal(
        self,
        factors: np.ndarray,
        allowed: np.ndarray,
        steps: int,
        prices: tuple[float, float, float],
        reach: float,
        random: Random,
    ) -> None:
        anneal_projections(
            self.layout, self._softening, self._categories, factors, allowed, steps, prices[:2], random.state
        )
