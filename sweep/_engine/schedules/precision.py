"""Replicate each point until the mean, or a quantile, of one output is known well enough.

Decisions are made at fixed counts, from only the replications before that count. So the same ones are run
whatever the workers, and however often the sweep is interrupted.
"""

import math

import numpy as np

from sweep._engine.schedules.schedule import Experiment, Outputs, Results, Round, Schedule, require_number

FIRST = 10  # replications. Stored cubes have stopped at the counts that follow from these two numbers.
GROWTH = 1.5


class PrecisionSchedule(Schedule):
    spends_all = False

    def __init__(self, experiment: Experiment) -> None:
        from sweep._estimators.precision import Target  # not at start-up, since it imports SciPy

        super().__init__(experiment)
        assert self._spec.precision is not None
        self._target, self.expects_noise = Target(**self._spec.precision.model_dump()), True
        self._constant = 0  # points that stopped without ever varying

    @property
    def most_runs(self) -> int:
        return int(self._feasible.sum()) * self._target.max_replications

    def check(self, outputs: Outputs) -> None:
        require_number(outputs, self._target.output, "precision")

    def first_round(self) -> Round:
        count = min(max(self._spec.replications, FIRST), self._target.max_replications)
        return Round(self._experiment.points, self._feasible * np.int32(count))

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
            return Round(last.points, active * np.int32(next_count), start=count)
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
