"""Checks of a model's parameters, which are `given` by name. Kernels trust them, so a direct call checks too."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

from sweep import SweepError
from sweep.studies import suggest

Given = Mapping[str, Any]
_Fields = TypeVar("_Fields", bound=tuple[Any, ...])


def at_least(given: Given, least: float, *names: str) -> None:
    _require(given, names, lambda value: value >= least, f"at least {least:,}")
    finite(given, *names)


def within(given: Given, low: float, high: float, *names: str) -> None:
    _require(given, names, lambda value: low <= value <= high, f"from {low:,} to {high:,}")


def positive(given: Given, *names: str, most: float = math.inf) -> None:
    wanted = "above 0" if most == math.inf else f"above 0 and at most {most}"
    _require(given, names, lambda value: 0 < value <= most, wanted)
    finite(given, *names)


def below_one(given: Given, *names: str) -> None:
    _require(given, names, lambda value: 0 <= value < 1, "at least 0 and below 1")


def finite(given: Given, *names: str) -> None:
    _require(given, names, math.isfinite, "finite")


def one_of(given: Given, **literals: Any) -> None:
    for name, literal in literals.items():
        if given[name] not in get_args(literal):
            raise SweepError(f"{name} cannot be {given[name]!r}. {suggest(given[name], get_args(literal))}")


def fields_of(kind: type[_Fields], given: Given) -> _Fields:
    """A named tuple with its annotated types: an integer in place of a float would compile a kernel again."""
    return kind(**{name: cast(given[name]) for name, cast in kind.__annotations__.items()})


def _require(given: Given, names: tuple[str, ...], holds: Callable[[Any], bool], wanted: str) -> None:
    for name in names:
        if not holds(given[name]):
            raise SweepError(f"{name} must be {wanted}, not {given[name]}.")
