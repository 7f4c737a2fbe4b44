"""Check a sweep file's table of factors, and turn it into `Levels` and `Range` objects."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

from sweep._core.errors import SweepError, suggest
from sweep.designs._factors.distributions import is_frozen, parse_distribution, parse_shares
from sweep.designs._factors.levels import parse_labelled, parse_levels
from sweep.designs._factors.scalars import MAX_LEVELS, kind_of, show, steps_and_decimals
from sweep.designs._factors.types import Factor, Range

MAX_FACTORS = 1000

_NUMBER = re.compile(r"\s*[+-]?[0-9]*\.?[0-9]+([eE][+-]?[0-9]+)?\s*")
_RANGE_KEYS = ("low", "high", "steps", "decimals", "scale")
_COMMON_MISTAKES = {"min": "low", "start": "low", "from": "low", "max": "high", "stop": "high", "to": "high"}
_COMMON_MISTAKES |= {"num": "steps", "n": "steps", "levels": "steps", "points": "steps", "log": "scale"}


def parse_factors(table: Mapping[str, Any] | None, integers: Collection[str], *, title: str) -> list[Factor]:
    """The factors of the table called `title`. Those named in `integers` must be whole numbers."""
    if table is None:
        return []
    if not isinstance(table, Mapping):
        raise SweepError(f"`{title}` must map each factor's name to its levels or range, not be {show(table)}.")
    if len(table) > MAX_FACTORS:
        raise SweepError(f"`{title}` has {len(table):,} factors, and the limit is {MAX_FACTORS:,}.")
    factors: list[Factor] = []
    for name, spec in table.items():
        if not isinstance(name, str) or not name.strip():
            raise SweepError(f"A factor's name must be text, not {show(name)}.")
        if isinstance(spec, Mapping) and "shares" in spec:
            factors += parse_shares(name, spec)
        else:
            factors.append(_parse_factor(name, spec, name in integers))
    if twice := [name for name, uses in Counter(factor.name for factor in factors).items() if uses > 1]:
        raise SweepError(f"{twice[0]!r} is defined twice: as a factor and in `shares`, or in two `shares`. Keep one.")
    return factors


def stated(factors: Sequence[Factor], table: Mapping[str, Any] | None) -> dict[str, Any]:
    """The factors as a sweep file would have them, with the groups that `table` gives them."""
    specs: dict[str, Any] = {}
    for factor in factors:
        spec = factor.spec()
        given = (table or {}).get(factor.name)
        if isinstance(given, Mapping) and (group := given.get("group")) is not None:
            if not isinstance(group, str) or not group.strip():
                raise SweepError(f"Factor {factor.name!r}: its group must be a name, not {show(group)}.")
            spec = (spec if isinstance(spec, dict) else {"levels": spec}) | {"group": group.strip()}
        specs[getattr(factor, "part_of", None) or factor.name] = spec
    return specs


def listed_sizes(table: object) -> list[int]:
    """The length of each `range` in an unchecked table, so that a vast grid is refused before they are spelt out."""
    specs = table.values() if isinstance(table, Mapping) else ()
    return [len(spec[: MAX_LEVELS + 1]) or 1 for spec in specs if isinstance(spec, range)]


def _parse_factor(name: str, spec: Any, integer: bool) -> Factor:
    if is_frozen(spec):
        spec = {"distribution": spec}
    if not isinstance(spec, Mapping):
        return parse_levels(name, spec, integer)
    spec = {key: value for key, value in spec.items() if key != "group"}
    if "distribution" in spec:
        return parse_distribution(name, spec, integer)
    key = next((key for key in ("levels", "scenarios") if key in spec), None)
    if key is None or "low" in spec or "high" in spec:
        return _parse_range(name, spec, integer)
    if unknown := [each for each in spec if each != key]:
        raise SweepError(f"Factor {name!r} has `{key}`, so it cannot have {unknown[0]!r} too. Remove one.")
    if key == "levels" and not isinstance(spec[key], Mapping):
        return parse_levels(name, spec[key], integer)
    return parse_labelled(name, key, spec[key])


def _parse_range(name: str, spec: Mapping[str, Any], integer: bool) -> Range:
    for key in spec:
        if key not in _RANGE_KEYS:
            hint = suggest(_COMMON_MISTAKES.get(key, key), _RANGE_KEYS)
            if str(key).lower().startswith("dist"):
                hint = "Did you mean 'distribution'?"
            elif not spec.keys() & {*_RANGE_KEYS, *_COMMON_MISTAKES}:
                hint += " To give levels labels, put them under `levels`."
            raise SweepError(f"Factor {name!r}: a range has no key {key!r}. {hint}")
    spec = {key: _unquoted(value) for key, value in spec.items()}
    low, high = (_bound(name, spec, key) for key in ("low", "high"))
    if low > high:
        raise SweepError(f"Factor {name!r}: low ({low}) is above high ({high}). Swap them.")
    if low == high:
        raise SweepError(f"Factor {name!r}: low and high are both {low}. Widen the range, or put it under [fixed].")
    scale = "linear" if spec.get("scale") is None else str(spec["scale"]).strip().lower()
    if scale not in ("linear", "log"):
        raise SweepError(f'Factor {name!r}: scale must be "linear" or "log", not {show(spec["scale"])}.')
    if scale == "log" and low <= 0:
        raise SweepError(f"Factor {name!r}: a log range cannot reach 0, but low is {low}. Start above 0.")
    steps, decimals = steps_and_decimals(name, spec)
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
    if isinstance(value, str) and len(value) < 40 and _NUMBER.fullmatch(value):
        return float(value)
    return value


def _bound(name: str, spec: Mapping[str, Any], key: str) -> float:
    if key not in spec:
        raise SweepError(f"Factor {name!r}: a range needs both low and high, and {key} is missing.")
    value = spec[key]
    if kind_of(type(value), float) is not float or not abs(value) <= 1e300:
        raise SweepError(f"Factor {name!r}: {key} must be a finite number, not {show(value)}.")
    return int(value) if isinstance(value, Integral) else float(value)


def _check_rounding(name: str, low: float, high: float, decimals: int) -> None:
    for key, end in (("low", low), ("high", high)):
        if not math.isclose(round(end, decimals), end, rel_tol=1e-14 if decimals else 0):
            need = f"has decimals = {decimals}" if decimals else "takes whole numbers"
            raise SweepError(f"Factor {name!r} {need}, but {key} is {end}. Round it.")
        if decimals == 0 and abs(end) > 2**53:
            raise SweepError(f"Factor {name!r}: a range of whole numbers must stay within ±2**53, but {key} is {end}.")
