"""Replicate each point until the mean, or a quantile, of one output is known well enough.

Decisions are made at fixed counts, from only the replications before that count. So the same ones are run
whatever the workers, and however often the sweep is interrupted.
"""

import math
from typing import Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sweep._core.errors import SweepError
from sweep._core.points import Points
from sweep._engine.schedules.schedule import Results, Round
from sweep._engine.sweep_file.tables import MOST_RUNS, Positive, Table, Whole
from sweep._estimators.statistic import Statistic

FIRST = 10  # replications. Stored cubes have stopped at the counts that follow from these two numbers.
GROWTH = 1.5


class Precision(Table):
    output: str
    half_width: Positive | None = None
    relative_half_width: Positive | None = None
    statistic: str | None = None
    max_replications: Whole = Field(ge=2, le=MOST_RUNS)

    @field_validator("relative_half_width")
    @classmethod
    def _is_a_share(cls, share: float | None) -> float | None:
        if share is not None and share >= 1:
            raise ValueError("should be a share below 1 (0.05 for ±5%)")
        return share

    @field_validator("statistic")
    @classmethod
    def _is_mean_or_quantile(cls, text: str | None) -> str | None:
        try:
            statistic = Statistic.parse("mean" if text is None else text)
        except SweepError:
            statistic = None
        if statistic is None or not (statistic.level or statistic.name == "mean"):
            raise ValueError('should be "mean" or a quantile such as "q90"')
        return text

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.half_width is None and self.relative_half_width is None:
            raise ValueError("'precision.half_width' is missing. Add it, or relative_half_width: 0.05 is ±5%")
        return self


class PrecisionSchedule:
    spends_all = False

    def __init__(self, points: Points, feasible: np.ndarray, replications: int, table: Precision) -> None:
        from sweep._estimators.precision import Target  # not at start-up, since it imports SciPy

        self._target = Target(**table.model_dump())
        first_count = min(max(replications, FIRST), table.max_replications)
        self._first = Round.at(points, feasible, first_count)
        self._constant = 0  # points that stopped without ever varying
        self.most_runs = int(feasible.sum()) * table.max_replications

    def first_round(self) -> Round:
        return self._first

    def next_round(self, last: Round, results: Results) -> Round | None:
        target = self._target
        count = last.replications
        active = last.stop > 0
        values = results.values(target.output)[active, :count]
        met = target.is_met(values)
        is_constant = np.fmin.reduce(values, axis=1) == np.fmax.reduce(values, axis=1)
        self._constant += int(np.sum(met & is_constant))
        # More runs would not help a point that never gives a value.
        usable = np.isfinite(values) if target.statistic is None else ~np.isnan(values)
        active[active.copy()] = ~met & usable.any(axis=1)
        if active.any() and count < target.max_replications:
            next_count = min(math.ceil(count * GROWTH), target.max_replications)
            return Round.at(last.points, active, next_count, start=count)
        if active.any():
            results.warn(
                f"at {active.sum():,} points the {target.subject} is not within {target.width} "
                f"after {count:,} replications, as far as they can show. Raise max_replications to continue."
            )
        if self._constant:
            results.warn(
                f"at {self._constant:,} points {target.output} was the same in every run, so a rare outcome may have "
                "been missed. If there could be one, start with more replications."
            )
        return None
