"""What a cube records of a search: its rounds, and its result once it has ended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Standing:
    """How good the result would be if the search ended now, maybe with a 95% interval."""

    measure: str  # what `value` is, in words
    value: float
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class LoggedRound:
    size: int  # the cube's points, with those that this round adds
    points: Sequence[int]
    runs: Sequence[int]  # that it adds at each of those points
    budget: int = 0  # of the search that chose it
    confirms: bool = False  # it measures the answer afresh
    known: int = 0  # the observations from which it was chosen
    memory: Mapping[str, Any] = field(default_factory=dict)  # where the next round's fits start; only the last has one
    progress: Standing | None = None  # after it


@dataclass(frozen=True)
class SearchResult:
    outputs: Sequence[str]
    progress: Standing
    warnings: Sequence[str] = ()
    at: Mapping[str, Any] = field(default_factory=dict)  # the point that it chose, if its goal is to find one
    replications: Sequence[int] = ()  # from the first up to the second, they confirm that point
    slices: Mapping[str, Mapping[str, list[Any]]] = field(default_factory=dict)  # factor -> at, value, low and high
    estimates: Sequence[Mapping[str, Any]] = ()  # a row for each factor
    fit: Mapping[str, list[Any]] = field(default_factory=dict)  # columns, with a row for each target


def with_standing(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a stored round or result."""
    return {key: Standing(**value) if key == "progress" else value for key, value in stored.items()}
