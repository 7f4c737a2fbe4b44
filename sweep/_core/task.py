"""Runs on their way to a worker."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sweep._core.points import Points


@dataclass(frozen=True)
class Task:
    """Some runs with their points' values, so that a worker needs to know no point beforehand.

    Run n is replication n % `replications` of the cube's point n // `replications`.
    """

    runs: np.ndarray  # in rising order
    replications: int
    values: Mapping[str, np.ndarray]  # each factor's value at each of the runs' points
    repeats: np.ndarray | None = None  # for each of those points, how often the design has had it before
    crashes: int = 0  # how often a worker died or timed out while running just this run
    purpose: Literal["run", "repeat", "fresh_copy", "watch_clock"] = "run"  # the last three are ways to repeat a run

    @classmethod
    def of(cls, runs: np.ndarray, points: Points, replications: int) -> "Task":
        numbers = runs // replications
        numbers = numbers[_changes(numbers)]
        return cls(runs, replications, points.values_at(numbers), points.repeats_at(numbers))

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each run, its place in `values` and its replication."""
        numbers, replications = np.divmod(self.runs, self.replications)
        return np.cumsum(_changes(numbers)) - 1, replications

    def __reduce__(self) -> Any:
        """Pickle consecutive runs as a range, which is much smaller."""
        first, last = int(self.runs[0]), int(self.runs[-1])
        consecutive = last - first + 1 == len(self.runs)
        others = {name: value for name, value in vars(self).items() if name != "runs"}
        return _unpacked, (range(first, last + 1) if consecutive else self.runs, others)


def _unpacked(runs: np.ndarray | range, others: dict[str, Any]) -> Task:
    return Task(np.arange(runs.start, runs.stop) if isinstance(runs, range) else runs, **others)


def _changes(numbers: np.ndarray) -> np.ndarray:
    return np.diff(numbers, prepend=-1) != 0
