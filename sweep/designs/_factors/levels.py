"""Check a factor's list of levels, its labelled levels or its scenarios, and give other objects readable labels.

A label is part of its runs' random streams, so the label of a kind of object must never change.
"""

import datetime
import functools
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, EnumType
from pathlib import PurePath
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.points import are_twins
from sweep.designs._factors.scalars import MAX_LEVELS, kind_of, show
from sweep.designs._factors.types import Factor, Levels

_OF_RANGES = ("nolh", "maxpro", "lhs", "sobol", "saltelli", "morris")  # the kinds that are meant to fill ranges
_LONGEST = 80


def parse_levels(name: str, spec: Any, integer: bool) -> Levels:
    listed = _listed(name, spec)
    has_one_type = isinstance(listed, np.ndarray) and listed.dtype.kind != "O"
    types = {listed.dtype.type} if has_one_type else set(map(type, listed))
    kinds = {kind_of(each) for each in types}
    is_mixed = len(kinds) > 1 and kinds != {int, float}
    if None in kinds or is_mixed or _has_disguised_text(listed, types):
        _refuse_equal_objects(name, listed)
        return _labelled(name, {label: {name: each} for label, each in zip(labels_of(listed), listed, strict=True)})
    levels = _as_array(name, listed, kinds)
    if levels.dtype == np.float64 and np.isnan(levels).any():
        raise SweepError(f"Factor {name!r} has NaN among its levels. Remove it.")
    if integer:
        levels = _as_integers(name, levels)
    _refuse_repeats(name, levels)
    is_rounded = kinds == {int, float} and levels.tolist() != list(listed)
    is_plain = all(each in (bool, int, float, str) or issubclass(each, np.generic) for each in types)
    if is_plain and not is_rounded:
        return Levels(name, levels)
    # Such as an IntEnum or a Fraction: the cube holds the plain value, and the model gets the object.
    return Levels(name, levels, {plain: {name: each} for plain, each in zip(levels.tolist(), listed, strict=True)})


def parse_labelled(name: str, key: str, table: Any) -> Levels:
    """`key` is "levels", where each label has a value of this factor, or "scenarios", where it has several."""
    example = (
        "{ low = [1, 2], high = [3, 4] }" if key == "levels" else "{ lax = { tax = 0.1 }, strict = { tax = 0.4 } }"
    )
    if not isinstance(table, Mapping) or not table:
        raise SweepError(
            f"Factor {name!r}: `{key}` gives each one a label, as in {key} = {example}, not {show(table)}."
        )
    labels = labels_of(list(table))
    if key == "levels":
        return _labelled(name, {label: {name: each} for label, each in zip(labels, table.values(), strict=True)})
    for label, settings in table.items():
        if not isinstance(settings, Mapping) or not all(isinstance(each, str) for each in settings):
            raise SweepError(
                f"Factor {name!r}: the scenario {label!r} must give values to parameters, as in scenarios = {example}, "
                f"not be {show(settings)}."
            )
    return _labelled(name, {label: dict(each) for label, each in zip(labels, table.values(), strict=True)})


def _labelled(name: str, settings: dict[Any, dict[str, Any]]) -> Levels:
    return Levels(name, np.array(list(settings), dtype=object), settings)


def _listed(name: str, spec: Any) -> Any:
    if isinstance(spec, EnumType):
        spec = list(spec)
    elif hasattr(spec, "__array__"):
        array = _array_of(spec)
        spec = list(spec) if array is None else array
    listed = spec.ndim == 1 if isinstance(spec, np.ndarray) else isinstance(spec, Sequence)
    if not listed or isinstance(spec, str | bytes):
        raise SweepError(
            f"Factor {name!r} is {show(spec)}. Give a list of levels such as [1, 2, 3] or a range such as "
            "{ low = 0, high = 1, steps = 5 }. A single value belongs under [fixed]."
        )
    if not len(spec[:1]):
        raise SweepError(f"Factor {name!r} has no levels. List at least one.")
    if len(spec[MAX_LEVELS : MAX_LEVELS + 1]):
        raise SweepError(f"Factor {name!r} has more than the limit of {MAX_LEVELS:,} levels.")
    return spec


def _array_of(spec: Any) -> np.ndarray | None:
    """None if an array would drop the levels' units, or turn pandas' dates and durations into NumPy's."""
    library = type(spec).__module__.partition(".")[0]
    if np.ndim(spec) == 1 and library not in ("pandas", "xarray") and (hasattr(spec, "units") or hasattr(spec, "unit")):
        return None
    array = np.asarray(spec)
    return None if library == "pandas" and array.ndim == 1 and array.dtype.kind in "mM" else array


def _has_disguised_text(listed: Any, types: set[type]) -> bool:
    """A member of `class Rule(str, Enum)` is one text and prints as another."""
    has_subclass = any(issubclass(each, str) and each not in (str, np.str_) for each in types)
    return has_subclass and any(str(level) != level for level in listed)


def _refuse_equal_objects(name: str, listed: Any) -> None:
    seen = set()
    for level in listed:
        try:
            key = type(level), repr(level) if isinstance(level, list | dict) else level
            is_repeat = key in seen
        except (TypeError, ValueError):  # it cannot be compared
            continue
        if is_repeat:
            raise _repeated(name, level)
        seen.add(key)


def _refuse_repeats(name: str, levels: np.ndarray) -> None:
    if levels.dtype == object:
        repeats = [level for level, uses in Counter(levels).items() if uses > 1]
    else:
        ordered = np.sort(levels)
        repeats = ordered[1:][ordered[1:] == ordered[:-1]][:1].tolist()
    if repeats:
        raise _repeated(name, repeats[0])


def _repeated(name: str, level: Any) -> SweepError:
    return SweepError(
        f"Factor {name!r} lists the level {show(level)} more than once. To repeat runs, raise `replications`."
    )


def _as_array(name: str, levels: Any, kinds: set[type | None]) -> np.ndarray:
    if kinds == {str}:
        return np.array([unicodedata.normalize("NFC", str(level)) for level in levels], dtype=object)
    if kinds == {bool}:
        return np.array(levels, dtype=bool)
    try:
        if isinstance(levels, np.ndarray) and levels.dtype == np.uint64:
            levels = levels.tolist()  # a cast would wrap round silently
        if kinds == {int}:
            return np.array(levels, dtype=np.int64)
        return np.array(levels, dtype=np.float64) + 0.0  # adding zero clears the sign of -0.0
    except OverflowError:
        raise SweepError(
            f"Factor {name!r} has a whole number too large for 64 bits. Write it as a float, as in 1e20."
        ) from None


def _as_integers(name: str, levels: np.ndarray) -> np.ndarray:
    if levels.dtype == np.int64:
        return levels
    unknown = levels
    if levels.dtype == np.float64:
        unknown = levels[(levels != np.rint(levels)) | (np.abs(levels) >= 2**63)]
    if unknown.size:
        raise SweepError(f"Factor {name!r} takes whole numbers, but has the level {show(unknown[0])}.")
    return levels.astype(np.int64)


def level_warnings(kind: str, own: list[Factor], crossed: list[Factor]) -> Iterator[str]:
    """Warnings on lists of numbers that may not be what their writer meant."""
    for factor in (*own, *crossed):
        if not isinstance(factor, Levels) or factor.settings or factor.levels.dtype.kind not in "if":
            continue
        ordered = factor.ordered
        if factor.count == 2 and factor in own and kind in _OF_RANGES and np.isfinite(ordered).all():
            low, high = ordered.tolist()
            yield (
                f"{factor.name} takes only the two values {low} and {high}. For all between them, write "
                f"{{ low = {low}, high = {high} }}. To keep just the two without this warning, add steps = 2 to that."
            )
        twins = np.flatnonzero(are_twins(ordered[:-1], ordered[1:]))
        if twins.size:
            one, other = ordered[twins[0] : twins[0] + 2].tolist()
            yield f"{factor.name} has the levels {one} and {other}, which differ only by rounding. Both are run."


def labels_of(levels: Sequence[Any]) -> list[str]:
    """A distinct label for each level. Those that would share one are numbered."""
    labels = [label_of(level) for level in levels]
    uses = Counter(labels)
    labels = [
        repr(each) if type(each) is str and uses[label] > 1 else label
        for each, label in zip(levels, labels, strict=True)
    ]
    uses, seen = Counter(labels), Counter[str]()
    for place, label in enumerate(labels):
        if uses[label] > 1:
            seen[label] += 1
            labels[place] = f"{label} #{seen[label]}"
    return labels


def label_of(level: Any) -> str:
    text = unicodedata.normalize("NFC", _text(level))
    if isinstance(level, str | PurePath):
        return text
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"


def _text(level: Any) -> str:
    if isinstance(level, str) and str(level) == level:
        return str(level)
    if isinstance(level, Enum):
        return str(level.name)
    if isinstance(level, PurePath):
        return level.as_posix()
    if isinstance(level, datetime.date | datetime.time):
        return level.isoformat().removesuffix("T00:00:00")
    if isinstance(level, np.datetime64 | np.timedelta64 | datetime.timedelta):
        return str(level).removesuffix(", 0:00:00").removesuffix(" 00:00:00").removeprefix("0 days ")
    if type(level) is np.ndarray or isinstance(level, np.generic):
        return _text(level.tolist())
    if isinstance(level, Mapping):
        return _arguments((), level) or "{}"
    if isinstance(level, set | frozenset):
        return f"{{{', '.join(sorted(map(_text, level)))}}}"
    if type(level) in (list, tuple):
        return f"[{_arguments(level, {})}]" if type(level) is list else f"({_arguments(level, {})})"
    if isinstance(level, functools.partial):
        return f"{_text(level.func)}({_arguments(level.args, level.keywords)})"
    if hasattr(level, "dist") and hasattr(level, "kwds"):  # a frozen SciPy distribution
        return f"{level.dist.name}({_arguments(level.args, level.kwds)})"
    if callable(level) and hasattr(level, "__name__"):
        return str(level.__name__)
    text = str(level)
    return type(level).__name__ if " at 0x" in text or "\n" in text else text


def _arguments(values: Sequence[Any], named: Mapping[Any, Any]) -> str:
    keywords = [f"{_text(name)}={_text(value)}" for name, value in named.items()]
    return ", ".join([*map(_text, values), *keywords])
