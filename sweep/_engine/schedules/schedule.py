"""A schedule says which runs come next, given the results so far. The runner does the rest."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep._core.points import Points
from sweep._core.record import Record
from sweep._core.search_log import LoggedRound, SearchResult
from sweep._engine.sweep_file.spec import Spec
from sweep.designs import Design

Outputs = Mapping[str, Mapping[str, np.ndarray]]  # each numeric output, and the labels along its own dimensions


@dataclass(frozen=True)
class Experiment:
    """What a schedule starts from."""

    spec: Spec
    design: Design
    points: Points  # the design's or, with a `log`, all of the cube's
    integers: Collection[str]  # the parameters that take whole numbers
    constants: Mapping[str, Any]  # the values of those that do not vary
    admits: Callable[[Mapping[str, np.ndarray]], np.ndarray]  # which of some points the model's own check accepts
    log: Sequence[LoggedRound] = ()  # of the cube that is being continued


@dataclass(frozen=True)
class Round:
    """Replications `start` up to `stop` at each of the points. Those that the cube lacks are added to it."""

    points: Points
    stop: np.ndarray  # for each point; 0 leaves it out
    start: np.ndarray | int = 0
    log: Sequence[LoggedRound] = ()  # for the cube to record together with the points

    @property
    def replications(self) -> int:
        return int(self.stop.max())


class Results(Protocol):
    """The sweep so far, as a schedule sees it."""

    def outputs(self) -> Outputs: ...

    def values(self, output: str) -> np.ndarray:
        """[point of the last round, replication, the output's own dimensions], with NaN where there is no value."""

    def conclude(self, result: SearchResult) -> None: ...
    def warn(self, text: str) -> None: ...


class Schedule:
    """This one gives every feasible point the same replications, in one round. The others override it.

    A schedule may look only at runs that it has asked for, although a resumed cube holds more. Then the same runs are
    made whatever the workers, and however often the sweep is interrupted.

    Attributes:
        chooses_points: Later rounds add points, and log them. The cube's own points are then continued.
        spends_all: It is expected to ask for all of `most_runs`.
        expects_noise: The user has asked for replications, so identical ones deserve a warning.
    """

    chooses_points = False
    spends_all = True

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._spec = experiment, experiment.spec
        self.expects_noise = self._spec.replications > 1

    @classmethod
    def prepared(cls, spec: Spec, folder: Path, *, own_points: bool) -> Spec:
        """The checked sweep file in one spelling, with the defaults that this schedule gives it."""
        return spec

    @classmethod
    def usual_points(cls, spec: Spec, integers: Collection[str]) -> int | None:
        """The size of the design if the user names none. With None, that is left to the design."""
        return None

    @classmethod
    def differences(cls, stored: Record, asked: Record) -> dict[str, tuple[Any, Any]]:
        """What keeps this schedule from continuing a cube of its own kind: each subject, as it was and as it is."""
        return {}

    @property
    def most_runs(self) -> int:
        return int(self._feasible.sum()) * self._spec.replications

    def check(self, outputs: Outputs) -> None:
        """Refuse outputs that do not fit what was asked. Until they do, a cube that is being overwritten stays."""

    def first_round(self) -> Round:
        return Round(self._experiment.points, self._feasible * np.int32(self._spec.replications))

    def next_round(self, last: Round, results: Results) -> Round | None:
        return None

    @property
    def _feasible(self) -> np.ndarray:
        feasible = self._experiment.design.feasible
        return np.ones(self._experiment.points.size, bool) if feasible is None else feasible.ravel()


def require_number(outputs: Outputs, name: str, table: str) -> None:
    scalars = [each for each, dims in outputs.items() if not dims]
    if name not in scalars:
        hint = suggest(name, scalars)
        raise SweepError(f"[{table}] needs an output with one number per run, which {name!r} is not. {hint}")
