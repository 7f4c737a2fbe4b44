"""The meaning of each piece of a `where` condition, with types checked before anything is evaluated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from numbers import Real
from typing import Any, Literal

import numpy as np

from sweep._core.errors import SweepError, suggest

Values = Mapping[str, np.ndarray]

COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_ARITHMETIC |= {"//": np.floor_divide, "%": np.mod, "**": np.power}
_OF_ONE = {"abs": np.abs, "sqrt": np.sqrt, "log": np.log, "exp": np.exp}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
_TOLERANCE = 1e-13  # relative; makes 0.1 + 0.2 == 0.3 hold, as whoever wrote it meant


@dataclass(frozen=True)
class Term:
    kind: Literal["number", "truth", "text"]
    evaluate: Callable[[Values], Any]
    label: str = "a part of it"
    computed: bool = False  # by arithmetic, and so subject to rounding error
    levels: tuple[str, ...] = ()  # of a text factor
    literal: str | None = None


def constant(label: str, value: object) -> Term:
    if isinstance(value, bool | np.bool_):
        return Term("truth", lambda _: value, label)
    if isinstance(value, str):
        return Term("text", lambda _: np.array(value, dtype=object), label, literal=value)
    if isinstance(value, Real):
        return Term("number", lambda _: np.float64(value), label)
    raise SweepError(f"{label} is not a number, a string or a boolean, so it cannot be used here.")


def factor(name: str, sample: np.ndarray) -> Term:
    if sample.dtype == object:
        return Term("text", lambda values: values[name], name, levels=tuple(dict.fromkeys(sample)))
    # A level that needs more than fifteen digits came from arithmetic, such as 0.1 + 0.2.
    floats = sample[:1000].tolist() if sample.dtype.kind == "f" else []
    computed = any(float(f"{level:.15g}") != level for level in floats)
    return Term("truth" if sample.dtype == bool else "number", lambda values: values[name], name, computed)


def condition(term: Term) -> Term:
    if term.kind != "truth":
        raise SweepError(f'{term.label} is not true or false. Compare it with something, as in "N < D".')
    return term


def negate(term: Term) -> Term:
    condition(term)
    return Term("truth", lambda values: np.logical_not(term.evaluate(values)))


def logic(operands: list[Term], signs: list[str]) -> Term:
    if not signs:
        return operands[0]
    join = np.logical_and if signs[0] == "and" else np.logical_or
    parts = [condition(operand) for operand in operands]
    return Term("truth", lambda values: reduce(join, (part.evaluate(values) for part in parts)))


def compare(operands: list[Term], signs: list[str]) -> Term:
    if not signs:
        return operands[0]
    links = [_comparison(left, sign, right) for (left, right), sign in zip(pairwise(operands), signs, strict=True)]

    def evaluate(values: Values) -> Any:
        sides = pairwise(operand.evaluate(values) for operand in operands)
        return reduce(np.logical_and, (link(*pair) for link, pair in zip(links, sides, strict=True)))

    return Term("truth", evaluate)


def _comparison(left: Term, sign: str, right: Term) -> Callable[[Any, Any], Any]:
    test = COMPARISONS[sign]
    if "text" in (left.kind, right.kind):
        if left.kind != right.kind:
            raise SweepError(f"it compares text with a number or a boolean ({left.label} and {right.label}).")
        if sign not in ("==", "!="):
            raise SweepError(f"text has no order, so compare {left.label} with ==, != or in.")
        for one, other in ((left, right), (right, left)):
            if one.levels and other.literal is not None and other.literal not in one.levels:
                raise SweepError(f"{one.label} has no level {other.literal!r}. {suggest(other.literal, one.levels)}")
    if not (left.computed or right.computed):
        return test

    def tolerant(a: Any, b: Any) -> Any:
        a, b = np.asarray(a, dtype=np.float64), np.asarray(b, dtype=np.float64)
        if sign == "!=":
            return np.abs(a - b) > _TOLERANCE * np.minimum(np.abs(a), np.abs(b))  # unlike !=, false for NaN
        tied = np.abs(a - b) < _TOLERANCE * np.abs(b)
        return test(a, b) | tied if sign in ("<=", ">=", "==") else test(a, b) & ~tied

    return tolerant


def arithmetic(operands: list[Term], signs: list[str]) -> Term:
    if not signs:
        return operands[0]
    first, *rest = map(_as_number, operands)

    def evaluate(values: Values) -> Any:
        result = first(values)
        for sign, operand in zip(signs, rest, strict=True):
            result = _ARITHMETIC[sign](result, operand(values))
        return result

    return Term("number", evaluate, computed=True)


def signed(sign: str, term: Term) -> Term:
    number = _as_number(term)
    return Term("number", number if sign == "+" else lambda values: -number(values), computed=term.computed)


def call(name: str, arguments: list[Term]) -> Term:
    if name not in _OF_ONE and name not in _OF_MANY:
        raise SweepError(f"there is no function {name!r}. {suggest(name, [*_OF_ONE, *_OF_MANY])}")
    if (name in _OF_ONE) != (len(arguments) == 1):
        raise SweepError(f"{name} takes {'one argument' if name in _OF_ONE else 'two or more arguments'}.")
    numbers = list(map(_as_number, arguments))

    def evaluate(values: Values) -> Any:
        if name in _OF_ONE:
            return _OF_ONE[name](numbers[0](values))
        return reduce(_OF_MANY[name], (number(values) for number in numbers))

    return Term("number", evaluate, computed=True)


def _as_number(term: Term) -> Callable[[Values], Any]:
    """Arithmetic is in floating point, which neither wraps round nor takes long over 9 ** 9 ** 9."""
    if term.kind == "text":
        raise SweepError(f"{term.label} is text, so it cannot be used in arithmetic.")
    return lambda values: np.asarray(term.evaluate(values), dtype=np.float64)
