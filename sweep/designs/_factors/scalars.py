"""Checks of single values in a table of factors."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from sweep._core.errors import SweepError

MAX_LEVELS = 10_000_000


def steps_and_decimals(name: str, spec: Mapping[str, Any], *, most_decimals: int = 15) -> tuple[int | None, int | None]:
    """A factor's optional `steps` and `decimals`, checked."""
    steps, decimals = spec.get("steps"), spec.get("decimals")
    if steps is not None:
        steps = whole_number(steps, f"Factor {name!r}: steps (the number of levels)", least=2, most=MAX_LEVELS)
    if decimals is not None:
        decimals = whole_number(decimals, f"Factor {name!r}: decimals", least=0, most=most_decimals)
    return steps, decimals


def whole_number(value: object, what: str, *, least: int, most: int | None = None) -> int:
    """`value` as an int, where 3.0 counts as 3."""
    if not _is_whole(value):
        raise SweepError(f"{what} must be a whole number, not {show(value)}.")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise SweepError(f"{what} must be at least {least}, not {show(number)}.")
    if most is not None and number > most:
        raise SweepError(f"{what} is {show(number)}, and the limit is {most:,}.")
    return number


def kind_of(level_type: type, whole: type = int) -> type | None:
    """bool, `whole`, float or str: what a cube stores for a value of this type, if it stores the value itself."""
    if issubclass(level_type, np.timedelta64):  # NumPy counts it as a whole number
        return None
    for family, kind in ((bool | np.bool_, bool), (Integral, whole), (Real, float), (str, str)):
        if issubclass(level_type, family):  # type: ignore[arg-type]
            return kind
    return None


def _is_whole(value: Any) -> bool:
    kind = kind_of(type(value))
    return kind is int or (kind is float and float(value).is_integer())


def show(value: object) -> str:
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."
