"""A schedule says which runs come next, given the results so far. The runner does the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sweep._core.points import Points


@dataclass(frozen=True)
class Round:
    """Replications `start` up to `stop` at each of the points. Those that the cube lacks are added to it."""

    points: Points
    stop: np.ndarray  # for each point; 0 leaves it out
    start: np.ndarray | int = 0
    log: Sequence[Mapping[str, Any]] = ()  # of a search's rounds, for the cube to record together with the points

    @classmethod
    def at(cls, points: Points, chosen: np.ndarray, stop: int, start: int = 0) -> "Round":
        """The same replications at each point where `chosen` is true."""
        return cls(points, chosen * np.int32(stop), start)

    @property
    def replications(self) -> int:
        return int(self.stop.max())


class Results(Protocol):
    """The sweep so far, as a schedule sees it."""

    def values(self, output: str) -> np.ndarray:
        """An output with one number per run: a row for each point of the last round, NaN where there is no value."""

    def numbers(self, output: str) -> np.ndarray:
        """As `values`, for a search, with any dimensions of the output's own."""

    def leading_output(self) -> str:
        """The first output with one number per run."""

    def conclude(self, result: Mapping[str, Any]) -> None:
        """Record the result of a search."""

    def warn(self, text: str) -> None:
        """Tell the user."""


class Schedule(Protocol):
    """It may look only at runs that it has asked for, although a resumed cube holds more.

    Then the same runs are made whatever the workers, and however often the sweep is interrupted.
    """

    most_runs: int
    spends_all: bool  # whether it is expected to ask for all of those

    def first_round(self) -> Round: ...
    def next_round(self, last: Round, results: Results) -> Round | None: ...


class FixedSchedule:
    """The same number of replications at every feasible point, in one round."""

    spends_all = True

    def __init__(self, points: Points, feasible: np.ndarray, replications: int) -> None:
        self._round = Round.at(points, feasible, replications)
        self.most_runs = int(feasible.sum()) * replications

    def first_round(self) -> Round:
        return self._round

    def next_round(self, last: Round, results: Results) -> None:
        return None
