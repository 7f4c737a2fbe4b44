"""Check a sweep file's table of factors, and turn it into `Levels` and `Range` objects."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep.designs._factors import Factor, Levels, Range

MAX_FACTORS = 1000
MAX_LEVELS = 10_000_000

_RANGE_KEYS = ("low", "high", "steps", "decimals", "scale")
_USUAL_SLIPS = {"min": "low", "start": "low", "from": "low", "max": "high", "stop": "high", "to": "high"}
_USUAL_SLIPS |= {"num": "steps", "n": "steps", "levels": "steps", "points": "steps", "log": "scale"}


def parse_factors(table: Mapping[str, Any] | None, integers: Collection[str], *, title: str) -> list[Factor]:
    """The factors of the table called `title`. Those named in `integers` must be whole numbers."""
    if table is None:
        return []
    if not isinstance(table, Mapping):
        raise SweepError(f"`{title}` must map each factor's name to its levels or range, not be {_show(table)}.")
    if len(table) > MAX_FACTORS:
        raise SweepError(f"`{title}` has {len(table):,} factors, and the limit is {MAX_FACTORS:,}.")
    factors: list[Factor] = []
    for name, spec in table.items():
        if not isinstance(name, str) or not name.strip():
            raise SweepError(f"A factor's name must be text, not {_show(name)}.")
        parse = _parse_range if isinstance(spec, Mapping) else _parse_levels
        factors.append(parse(name, spec, name in integers))
    return factors


def listed_sizes(table: object) -> list[int]:
    """The length of each `range` in an unchecked table, so that a vast grid is refused before they are spelt out."""
    specs = table.values() if isinstance(table, Mapping) else ()
    return [len(spec[: MAX_LEVELS + 1]) or 1 for spec in specs if isinstance(spec, range)]


def whole_number(value: object, what: str, *, least: int, most: int | None = None) -> int:
    """`value` as an int, where 3.0 counts as 3."""
    if not _is_whole(value):
        raise SweepError(f"{what} must be a whole number, not {_show(value)}.")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise SweepError(f"{what} must be at least {least}, not {_show(number)}.")
    if most is not None and number > most:
        raise SweepError(f"{what} is {_show(number)}, and the limit is {most:,}.")
    return number


def _parse_levels(name: str, spec: Any, integer: bool) -> Levels:
    if hasattr(spec, "__array__"):
        spec = np.asarray(spec)
    listed = spec.ndim == 1 if isinstance(spec, np.ndarray) else isinstance(spec, Sequence)
    if not listed or isinstance(spec, str | bytes):
        raise SweepError(
            f"Factor {name!r} is {_show(spec)}. Give a list of levels such as [1, 2, 3] or a range such as "
            "{ low = 0, high = 1, steps = 5 }. A single value belongs under [fixed]."
        )
    if not len(spec[:1]):
        raise SweepError(f"Factor {name!r} has no levels. List at least one.")
    if len(spec[MAX_LEVELS : MAX_LEVELS + 1]):
        raise SweepError(f"Factor {name!r} has more than the limit of {MAX_LEVELS:,} levels.")
    levels = _as_array(name, spec)
    if levels.dtype == np.float64 and np.isnan(levels).any():
        raise SweepError(f"Factor {name!r} has NaN among its levels. Remove it.")
    if integer:
        levels = _as_integers(name, levels)
    if levels.dtype == object:
        repeats = [level for level, uses in Counter(levels).items() if uses > 1]
    else:
        ordered = np.sort(levels)
        repeats = ordered[1:][ordered[1:] == ordered[:-1]][:1].tolist()
    if repeats:
        raise SweepError(
            f"Factor {name!r} lists the level {repeats[0]!r} more than once. To repeat runs, raise `replications`."
        )
    return Levels(name, levels)


def _as_array(name: str, levels: Any) -> np.ndarray:
    types = {levels.dtype.type} if getattr(levels, "dtype", object) != object else set(map(type, levels))  # noqa: E721
    kinds = {_kind(each) for each in types}
    if None in kinds:
        stray = next(level for level in levels if _kind(type(level)) is None)
        raise SweepError(f"Factor {name!r} has the level {_show(stray)}. Levels are numbers, strings or booleans.")
    if len(kinds) > 1 and kinds != {int, float}:
        stray = next(level for level in levels if _kind(type(level), float) != _kind(type(levels[0]), float))
        raise SweepError(f"Factor {name!r} mixes types of level: {_show(levels[0])} and {_show(stray)}. Use one type.")
    if kinds == {str}:
        return np.array([unicodedata.normalize("NFC", str(level)) for level in levels], dtype=object)
    if kinds == {bool}:
        return np.array(levels, dtype=bool)
    try:
        if isinstance(levels, np.ndarray) and levels.dtype == np.uint64:
            levels = levels.tolist()  # a cast would wrap round silently
        return np.array(levels, dtype=np.int64) if kinds == {int} else np.array(levels, dtype=np.float64) + 0.0
    except OverflowError:
        raise SweepError(f"Factor {name!r} has a whole number too large for 64 bits. Write it as 1e20 is.") from None


def _kind(level_type: type, whole: type = int) -> type | None:
    for family, kind in ((bool | np.bool_, bool), (Integral, whole), (Real, float), (str, str)):
        if issubclass(level_type, family):  # type: ignore[arg-type]
            return kind
    return None


def _as_integers(name: str, levels: np.ndarray) -> np.ndarray:
    if levels.dtype == np.int64:
        return levels
    strays = levels
    if levels.dtype == np.float64:
        strays = levels[(levels != np.rint(levels)) | (np.abs(levels) >= 2**63)]
    if strays.size:
        raise SweepError(f"Factor {name!r} takes whole numbers, but has the level {_show(strays[0])}.")
    return levels.astype(np.int64)


def _parse_range(name: str, spec: Mapping[str, Any], integer: bool) -> Range:
    for key in spec:
        if key not in _RANGE_KEYS:
            hint = suggest(_USUAL_SLIPS.get(key, key), _RANGE_KEYS)
            raise SweepError(f"Factor {name!r}: a range has no key {key!r}. {hint}")
    spec = {key: _unquoted(value) for key, value in spec.items()}
    low, high = (_bound(name, spec, key) for key in ("low", "high"))
    if low > high:
        raise SweepError(f"Factor {name!r}: low ({low}) is above high ({high}). Swap them.")
    if low == high:
        raise SweepError(f"Factor {name!r}: low and high are both {low}. Widen the range, or put it under [fixed].")
    scale = "linear" if spec.get("scale") is None else str(spec["scale"]).strip().lower()
    if scale not in ("linear", "log"):
        raise SweepError(f'Factor {name!r}: scale must be "linear" or "log", not {_show(spec["scale"])}.')
    if scale == "log" and low <= 0:
        raise SweepError(f"Factor {name!r}: a log range cannot reach 0, but low is {low}. Start above 0.")
    steps, decimals = spec.get("steps"), spec.get("decimals")
    if steps is not None:
        steps = whole_number(steps, f"Factor {name!r}: steps (the number of levels)", least=2, most=MAX_LEVELS)
    if decimals is not None:
        decimals = whole_number(decimals, f"Factor {name!r}: decimals", least=0, most=15)
    if integer and decimals:
        raise SweepError(f"Factor {name!r} takes whole numbers, so it cannot have decimals = {decimals}.")
    if integer:
        decimals = 0
    if decimals is not None:
        _check_rounding(name, low, high, decimals)
    end = int if decimals == 0 else float
    return Range(name, end(low), end(high), steps, decimals, scale == "log")


def _unquoted(value: Any) -> Any:
    """The number that "0.25" stands for, as forms and some JSON writers save it. Anything else is returned as it is."""
    if (
        isinstance(value, str)
        and len(value) < 40
        and re.fullmatch(r"\s*[+-]?[0-9]*\.?[0-9]+([eE][+-]?[0-9]+)?\s*", value)
    ):
        return float(value)
    return value


def _bound(name: str, spec: Mapping[str, Any], key: str) -> float:
    if key not in spec:
        raise SweepError(f"Factor {name!r}: a range needs both low and high, and {key} is missing.")
    value = spec[key]
    if _kind(type(value), float) is not float or not abs(value) <= 1e300:
        raise SweepError(f"Factor {name!r}: {key} must be a finite number, not {_show(value)}.")
    return int(value) if isinstance(value, Integral) else float(value)


def _check_rounding(name: str, low: float, high: float, decimals: int) -> None:
    for key, end in (("low", low), ("high", high)):
        if not math.isclose(round(end, decimals), end, rel_tol=1e-14 if decimals else 0):
            need = f"has decimals = {decimals}" if decimals else "takes whole numbers"
            raise SweepError(f"Factor {name!r} {need}, but {key} is {end}. Round it.")
        if decimals == 0 and abs(end) > 2**53:
            raise SweepError(f"Factor {name!r}: a range of whole numbers must stay within ±2**53, but {key} is {end}.")


def _is_whole(value: Any) -> bool:
    kind = _kind(type(value))
    return kind is int or (kind is float and float(value).is_integer())


def _show(value: object) -> str:
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."
