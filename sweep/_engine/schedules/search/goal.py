"""What the goals have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.search_log import SearchResult, Standing
from sweep._engine.schedules.schedule import Outputs, require_number
from sweep._engine.schedules.search.region import FeasibleRegion
from sweep._engine.schedules.search.surrogate import PointMeans
from sweep._engine.sweep_file.tables import SearchTable
from sweep._estimators.statistic import Statistic
from sweep.designs._factors.types import Levels

_SLICE = 25  # places along each
EXPLORING = 0.7  # the share of the budget during which some runs go to long shots


class Quantity(NamedTuple):
    """One number of each run that a goal looks at."""

    name: str  # such as `gini` or `wealth[young]`
    output: str
    entry: tuple[int, ...] = ()  # its position in an array
    doubt: str = ""  # a warning, if it may not be the entry that was meant

    @property
    def selection(self) -> tuple[Any, ...]:
        """Picks it from the values of all runs."""
        return (..., *self.entry)


@dataclass(frozen=True)
class Observations:
    """All that a goal may know. An observation is a run's value, or a statistic of one group of a point's runs."""

    table: SearchTable
    quantities: Sequence[Quantity]
    region: FeasibleRegion
    places: np.ndarray  # of every point so far
    values: np.ndarray  # [point, observation, quantity], NaN where there is none
    memory: Mapping[str, Any]  # what the goal kept in the last round
    spent: float  # the share of the budget

    @cached_property
    def means(self) -> list[PointMeans]:
        """Of each quantity."""
        return [PointMeans.of(self.places, each) for each in np.moveaxis(self.values, 2, 0)]

    @cached_property
    def exact(self) -> bool:
        """Whether the model seems to have no noise."""
        return any(each.look_exact for each in self.means) and not any(each.squares.any() for each in self.means)

    @property
    def outcome(self) -> str:
        """The first quantity in words."""
        return Statistic.parse(self.table.statistic).of(self.quantities[0].name)

    @property
    def leader(self) -> np.ndarray | None:
        """The best place of the last round."""
        return np.array(self.memory["leader"]) if "leader" in self.memory else None

    def is_new(self, places: np.ndarray) -> np.ndarray:
        known = {row.tobytes() for row in self.places.round(9)}
        return np.array([row.tobytes() not in known for row in places.round(9)], bool)


class Goal(ABC):
    """What a search is for. One is made in each round, and fits its metamodel to the observations so far."""

    has_answer = False  # it ends with a point, for whose confirmation some runs are kept back

    def __init__(self, observed: Observations) -> None:
        self._observed, self._region = observed, observed.region

    @classmethod
    def prepared(cls, table: SearchTable, folder: Path) -> SearchTable:
        """The table with this goal's own keys checked, and in one spelling."""
        if table.targets:
            raise SweepError(f'Only goal = "match" takes targets. Remove them, or change the goal from {table.goal!r}.')
        return table

    @classmethod
    def quantities(cls, table: SearchTable, outputs: Outputs) -> list[Quantity]:
        """What it looks at among these outputs, which are refused if they lack it."""
        name = table.output or next((name for name, dims in outputs.items() if not dims), None)
        if name is None:
            raise SweepError("[search] needs an output with one number per run. Return one from the model.")
        require_number(outputs, name, "search")
        return [Quantity(name, name)]

    @abstractmethod
    def choose(self, count: int, observations: int) -> np.ndarray:
        """Up to `count` places, each to get so many further observations. A place may be an old one, or come twice."""

    @abstractmethod
    def progress(self) -> Standing: ...

    def answer(self) -> np.ndarray:
        """The place to confirm, if it `has_answer`."""
        raise NotImplementedError

    def memory(self) -> dict[str, Any]:
        """For the next round, in a form that JSON can hold."""
        return {}

    def conclusion(self, result: SearchResult, confirming: np.ndarray, expected: Standing) -> SearchResult:
        """The result with this goal's own parts. The last round gave `confirming`, as [observation, quantity]."""
        return result


def slices(
    region: FeasibleRegion, centre: np.ndarray, curves: Callable[[np.ndarray], dict[str, np.ndarray]]
) -> dict[str, Any]:
    """For each axis, its factor's values `at` places through the centre, and the `curves` there."""
    found = {}
    for index, axis in enumerate(region.cube.axes):
        places = np.tile(centre, (_SLICE, 1))
        places[:, index] = np.linspace(0, 1, _SLICE)
        places = np.unique(np.vstack([region.kept(places), centre]), axis=0)
        columns = {"at": region.cube.values(places)[axis.name], **curves(places)}
        found[axis.name] = {name: column.tolist() for name, column in columns.items()}
    return found


def at_edges(region: FeasibleRegion, place: np.ndarray) -> list[str]:
    """The factors that are at an end of their range. A list of levels has no ends, since the user chose each one."""
    cube = region.cube
    lowest, highest = cube.snapped(np.array([cube.low, cube.high]))
    at_an_end = np.minimum(place - lowest, highest - place) < 1e-4
    return [
        axis.name for axis, is_end in zip(cube.axes, at_an_end, strict=True) if is_end and not isinstance(axis, Levels)
    ]
