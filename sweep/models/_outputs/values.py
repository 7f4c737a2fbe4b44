"""One output's numbers or text, copied without losing a digit or a unit, or else the reason why that cannot be done."""

import datetime
import enum
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep._core.labels import Labels

EXACT = 2**53  # whole numbers up to here are exact in float64
ARRAY_KINDS = {"b": "boolean", "i": "integer", "u": "integer", "f": "real"}
_SECOND = np.timedelta64(1, "s")


class BadOutput(Exception):
    """The model returned something that a cube cannot hold."""


@dataclass
class Output:
    """One output of one run."""

    values: np.ndarray  # float64, or objects for the kind "text"
    kind: str
    units: str = ""
    dims: dict[int, str] = field(default_factory=dict)  # of the axes that bring a name
    labels: dict[int, Labels] = field(default_factory=dict)  # of the axes that bring some


def is_from(value: Any, package: str, *classes: str) -> bool:
    """`isinstance` without importing the package, which a worker may never need."""
    return any(
        each.__module__.partition(".")[0] == package and (not classes or each.__name__ in classes)
        for each in type(value).__mro__
    )


def units_of(value: Any) -> str | None:
    """Those of a quantity of pint, astropy, unyt or the like. None for anything else."""
    if type(value) is np.ndarray or is_from(value, "pandas") or is_from(value, "xarray"):
        return None
    units = getattr(value, "units", None)
    units = getattr(value, "unit", None) if units is None else units
    return None if units is None else str(units)


def plain(name: str, value: Any) -> Output:
    """A number, text, a date, a duration or a quantity, or an array of one of those. Labels are not looked at."""
    if (units := units_of(value)) is not None:
        magnitude = getattr(value, "magnitude", getattr(value, "value", None))
        if magnitude is None and not isinstance(value, np.ndarray | numbers.Real):
            raise _unsupported(name, value)
        output = _from_array(name, value if magnitude is None else magnitude)
        output.units = units
        return output
    if isinstance(value, np.ndarray | numbers.Number) and (hasattr(value, "dim") or hasattr(value, "dimensions")):
        raise BadOutput(f"The output {name!r} has units that cannot be read. Divide it by its unit.")
    return _from_array(name, value)


def check_exact(name: str, whole: np.ndarray) -> None:
    if whole.size and max(int(whole.max()), -int(whole.min())) > EXACT:
        raise too_large(name)


def too_large(name: str) -> BadOutput:
    return BadOutput(
        f"The output {name!r} is a whole number beyond 2**53, which would be rounded. Return it as text or a float."
    )


def ragged(name: str) -> BadOutput:
    return BadOutput(f"The output {name!r} has rows of different lengths. Pad them with NaN.")


def _from_array(name: str, value: Any) -> Output:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ragged(name) from error
    kind = ARRAY_KINDS.get(array.dtype.kind)
    if kind is not None:
        if kind == "integer":
            check_exact(name, array)
        output = Output(array.astype(np.float64), kind)
    elif array.dtype.kind in "OUT":
        output = _from_objects(name, np.array(value, dtype=object))
    elif array.dtype.kind == "m":
        output = _from_durations(name, array)
    elif array.dtype.kind == "M":
        dates = np.array([_item(each) for each in array.flat], object)
        output = _from_objects(name, dates.reshape(array.shape))
    else:
        raise BadOutput(f"The output {name!r} is of type {array.dtype}. Return real numbers, booleans or text.")
    if isinstance(value, np.ma.MaskedArray):
        output.values[np.ma.getmaskarray(value)] = "" if output.kind == "text" else np.nan
    return output


def _from_durations(name: str, array: np.ndarray) -> Output:
    unit, _ = np.datetime_data(array.dtype)
    if unit in ("Y", "M", "generic") and not np.isnat(array).all():
        raise BadOutput(f"The output {name!r} is a duration of no fixed length ({array.dtype}). Return a number.")
    return Output(np.array(array / _SECOND, np.float64), "real", "s")


def _from_objects(name: str, array: np.ndarray) -> Output:
    items = [item if type(item) is str else _item(item) for item in array.flat]
    present = [item for item in items if item is not None]
    if present and all(isinstance(item, str) for item in present):
        texts = [(item or "").encode(errors="backslashreplace").decode() for item in items]
        return Output(np.array(texts, dtype=object).reshape(array.shape), "text")
    if present and all(isinstance(item, np.timedelta64) for item in present):
        seconds = [np.nan if item is None else _from_durations(name, np.array(item)).values for item in items]
        return Output(np.array(seconds).reshape(array.shape), "real", "s")
    for item in present:
        if isinstance(item, str | np.timedelta64):
            raise BadOutput(f"The output {name!r} mixes numbers with text, dates or durations. Use separate outputs.")
        is_number = isinstance(item, numbers.Real | np.bool_)
        if not is_number or (type(item) not in (int, float) and units_of(item)):
            raise _unsupported(name, item)
        if isinstance(item, numbers.Integral) and abs(int(item)) > EXACT:
            raise too_large(name)
    has_floats = any(isinstance(item, float) for item in array.flat)
    if has_floats:
        kind = "real"
    elif present:
        kind = ARRAY_KINDS.get(np.array(present).dtype.kind, "real")
    else:
        kind = "boolean"  # the narrowest kind, so that missing values do not widen the output
    return Output(np.array(items, np.float64).reshape(array.shape), kind)


def _item(item: Any) -> Any:
    """None for each library's missing value, text for a date or a name, and NumPy's type for a duration."""
    if isinstance(item, float):
        return None if item != item else item
    if item is None or isinstance(item, str | int):
        return item
    is_numpy_time = isinstance(item, np.datetime64 | np.timedelta64)
    if type(item).__name__ in ("NAType", "NaTType") or (is_numpy_time and np.isnat(item)):
        return None
    if isinstance(item, np.datetime64):
        import pandas as pd

        return str(pd.Timestamp(item))
    if isinstance(item, datetime.timedelta):
        return item.to_timedelta64() if hasattr(item, "to_timedelta64") else np.timedelta64(item)
    if hasattr(item, "isoformat") or is_from(item, "pandas", "Period", "Interval"):
        return str(item)
    return item.name if isinstance(item, enum.Enum) else item


def _unsupported(name: str, item: Any) -> BadOutput:
    return BadOutput(
        f"The output {name!r} holds a {type(item).__name__}. "
        "An output is a number, a boolean, text or a date, or an array, mapping or table of those."
    )
