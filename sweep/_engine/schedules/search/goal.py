"""What the goals have in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sweep._engine.schedules.search.scout import Scout
from sweep._engine.sweep_file.search import SearchTable
from sweep.designs._factors.types import Levels

_SLICE = 25  # places along each
EXPLORING = 0.7  # the share of the budget during which some runs go to long shots


@dataclass(frozen=True)
class Situation:
    """All that a goal may know."""

    table: SearchTable
    scout: Scout
    places: np.ndarray  # of every point so far
    values: np.ndarray  # [point, observation, quantity], NaN where there is none
    memory: Mapping[str, Any]  # what the goal kept in the last round
    spent: float  # the share of the budget
    exact: bool  # the model seems to have no noise

    @property
    def leader(self) -> np.ndarray | None:
        """The best place of the last round."""
        return np.array(self.memory["leader"]) if "leader" in self.memory else None

    def is_new(self, places: np.ndarray) -> np.ndarray:
        known = {row.tobytes() for row in self.places.round(9)}
        return np.array([row.tobytes() not in known for row in places.round(9)], bool)


class Goal(Protocol):
    """Fitted to one `Situation`. What it returns as a mapping goes into the cube's record."""

    def choose(self, count: int, observations: int) -> np.ndarray:
        """Up to `count` places, each to get so many further observations. A place may be an old one, or come twice."""

    def answer(self) -> np.ndarray | None:
        """The place to confirm, if the goal is to find one."""

    def memory(self) -> dict[str, Any]: ...

    def progress(self) -> dict[str, float]:
        """How good the result would be if the search ended now: a `value`, and maybe `low` and `high`."""

    def conclusion(self, confirming: np.ndarray) -> dict[str, Any]:
        """The result, with its `warnings`. `confirming` is [observation, quantity], from the last round."""


def slices(scout: Scout, centre: np.ndarray, curves: Callable[[np.ndarray], dict[str, np.ndarray]]) -> dict[str, Any]:
    """For each axis, its factor's values `at` places through the centre, and the `curves` there."""
    found = {}
    for index, axis in enumerate(scout.cube.axes):
        places = np.tile(centre, (_SLICE, 1))
        places[:, index] = np.linspace(0, 1, _SLICE)
        places = np.unique(np.vstack([scout.kept(places), centre]), axis=0)
        columns = {"at": scout.cube.values(places)[axis.name], **curves(places)}
        found[axis.name] = {name: column.tolist() for name, column in columns.items()}
    return found


def at_edges(scout: Scout, place: np.ndarray) -> list[str]:
    """The factors that are at an end of their range. A list of levels has no ends, since the user chose each one."""
    cube = scout.cube
    lowest, highest = cube.snapped(np.array([cube.low, cube.high]))
    at_an_end = np.minimum(place - lowest, highest - place) < 1e-4
    return [
        axis.name for axis, is_end in zip(cube.axes, at_an_end, strict=True) if is_end and not isinstance(axis, Levels)
    ]
