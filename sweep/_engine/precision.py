"""Replicate each point until the mean of one output is known well enough.

Decisions fall at fixed counts and look only at the replications before that count. So the same ones are run
whatever the workers, and however often the sweep is interrupted.
"""

import math

import numpy as np
from pydantic import Field

from sweep._core.points import Points
from sweep._engine.schedule import Results, Round
from sweep._engine.table import MOST_RUNS, Positive, Table, Whole

FEWEST = 10  # with fewer, a lucky small spread would stop a point too soon
GROWTH = 1.5
CONFIDENCE = 0.95


class Precision(Table):
    output: str
    half_width: Positive
    max_replications: Whole = Field(ge=2, le=MOST_RUNS)


class PrecisionSchedule:
    def __init__(self, points: Points, feasible: np.ndarray, replications: int, target: Precision) -> None:
        self._target = target
        self._first = Round.at(points, feasible, min(max(replications, FEWEST), target.max_replications))
        self.most_runs = int(feasible.sum()) * target.max_replications

    def first_round(self) -> Round:
        return self._first

    def next_round(self, last: Round, results: Results) -> Round | None:
        target, count, active = self._target, last.replications, last.stop > 0
        active[active.copy()] = imprecise(results.values(target.output)[active, :count], target.half_width)
        if not active.any():
            return None
        if count == target.max_replications:
            results.warn(
                f"at {active.sum():,} points the mean of {target.output} is not within ±{target.half_width:g} "
                f"after {count:,} replications. Raise max_replications to go on."
            )
            return None
        return Round.at(last.points, active, min(math.ceil(count * GROWTH), target.max_replications), start=count)


def imprecise(values: np.ndarray, half_width: float) -> np.ndarray:
    """For each row, whether Student's interval for the mean of its finite values is still too wide."""
    from scipy.special import stdtrit

    finite = np.isfinite(values)
    n = finite.sum(axis=1)
    with np.errstate(all="ignore"):
        mean = values.sum(axis=1, where=finite) / n
        variance = np.square(values - mean[:, None]).sum(axis=1, where=finite) / (n - 1)
        width = stdtrit(np.maximum(n - 1, 1), (1 + CONFIDENCE) / 2) * np.sqrt(variance / n)
    return (n > 0) & ~((n > 1) & (width <= half_width))  # more runs would not help a point that never gives a value
