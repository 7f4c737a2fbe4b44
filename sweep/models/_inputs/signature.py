"""A model's parameters, read from its signature, and the conversion of values to what they annotate."""

import dataclasses
import inspect
import math
import numbers
import os
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, EnumType
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np

from sweep._core.errors import SweepError, suggest

RANDOM_PARAMETERS = ("rng", "seed", "seeds")
EMPTY: Any = inspect.Parameter.empty


@dataclass(frozen=True)
class Parameter:
    name: str
    type: Any = None  # int, float, bool, str, Path or an Enum; None accepts anything
    choices: tuple[Any, ...] = ()
    default: Any = inspect.Parameter.empty
    description: str = ""
    structure: Any = None  # the dataclass, pydantic model or named tuple that it is annotated with

    def fields(self, base: Any) -> dict[str, "Parameter"]:
        """Its fields under their dotted names, if it has any. `base` is its value apart from them."""
        given = is_structure(type(base))
        cls = type(base) if given else self.structure
        found: dict[str, Parameter] = {}
        if cls is None:
            return found
        for name, (annotation, default) in fields_of(cls).items():
            dotted = f"{self.name}.{name}"
            value = getattr(base, name) if given else default
            found[dotted] = _parameter(dotted, annotation, value, scope_of(cls))
        return found

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    def convert(self, value: Any) -> Any:
        """`value` as the annotated type, if nothing is lost by it. A path stays text until it is located."""
        if self.choices:
            return self._choose(value)
        if self.type is None or value is None:
            return value
        if isinstance(self.type, EnumType):
            return self._member(value)
        is_numpy_scalar = type(value).__module__ == "numpy" and getattr(value, "ndim", 1) == 0
        if is_numpy_scalar and value.dtype.kind not in "mM":
            value = value.item()
        number = isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)
        if self.type is int and isinstance(value, int) and number:
            return value if isinstance(value, Enum) else int(value)
        if self.type is float and number and not math.isnan(value):
            return float(value)
        if self.type is int and number and math.isfinite(value) and value == int(value):
            return int(value)
        if self.type is bool and isinstance(value, numbers.Real) and value in (0, 1):
            return bool(value)
        if self.type in (str, Path) and isinstance(value, str | PurePath):
            return os.fspath(value)
        wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text", Path: "a file's path"}
        raise SweepError(f"The model's parameter {self.name!r} must be {wanted[self.type]}, not {value!r}.")

    def _member(self, value: Any) -> Any:
        """An Enum's member, from itself or, as a sweep file must give it, from its value or name."""
        members = self.type.__members__
        if isinstance(value, Enum) and type(value).__name__ == self.type.__name__:
            value = value.value  # its class may be another import's
        with suppress(ValueError):
            return self.type(value)
        if isinstance(value, str) and value in members:
            return members[value]
        raise SweepError(f"The model's parameter {self.name!r} cannot be {value!r}. {suggest(value, members)}")

    def _choose(self, value: Any) -> Any:
        if value in self.choices or (value is None and self.default is None):
            return next((choice for choice in self.choices if choice == value), None)
        raise SweepError(f"The model's parameter {self.name!r} cannot be {value!r}. {suggest(value, self.choices)}")


@dataclass(frozen=True)
class Signature:
    parameters: dict[str, Parameter]
    random: tuple[str, ...]  # those of rng, seed and seeds that the function takes
    open_ended: bool  # it takes **kwargs
    fields: dict[str, Parameter] = field(default_factory=dict)  # by their dotted names

    def with_fields(self, names: Iterable[str], fixed: Mapping[str, Any]) -> "Signature":
        """With the fields of each parameter, or field, that one of `names` reaches into."""
        fields = dict(self.fields)
        for name in names:
            dots = [place for place, character in enumerate(name) if character == "."]
            for end in dots:
                if outer := self.parameters.get(name[:end]) or fields.get(name[:end]):
                    fields |= outer.fields(fixed.get(outer.name, outer.default))
        return replace(self, fields=fields)

    def parameter(self, name: str) -> Parameter:
        if name in self.fields:
            return self.fields[name]
        parent = name.rpartition(".")[0]
        if siblings := [each for each in self.fields if each.rpartition(".")[0] == parent]:
            raise SweepError(f"The model has no parameter {name!r}. {suggest(name, siblings)}")
        if name in self.parameters or (self.open_ended and name not in self.random):
            return self.parameters.get(name, Parameter(name))
        if name in RANDOM_PARAMETERS:
            raise SweepError(
                f"{name!r} cannot be a factor or a fixed value: the sweep gives each run its own. "
                "Set `seed` and `replications` at the top of the sweep file, above any [table]."
            )
        raise SweepError(f"The model has no parameter {name!r}. {suggest(name, self.parameters)}")


def signature_of(function: Callable[..., Any], *, batch: bool = False) -> Signature:
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError) as error:
        raise SweepError(f"The parameters of {function!r} cannot be read. Wrap it in a plain function.") from error
    if unnamed := [each.name for each in declared if each.kind is each.POSITIONAL_ONLY and each.default is each.empty]:
        raise SweepError(f"A model's parameters are passed by name, but {unnamed[0]!r} is positional-only.")
    named = [each for each in declared if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    random_names = ("seeds",) if batch else ("rng", "seed")
    random = tuple(each.name for each in named if each.name in random_names)
    if batch and not random:
        raise SweepError("A model with `batch` must take `seeds`, an array with one seed for each replication.")
    scope = getattr(inspect.unwrap(getattr(function, "func", function)), "__globals__", {})
    return Signature(
        parameters={
            each.name: _parameter(each.name, each.annotation, each.default, scope)
            for each in named
            if each.name not in random
        },
        random=random,
        open_ended=any(each.kind is each.VAR_KEYWORD for each in declared),
    )


def _parameter(name: str, annotation: Any, default: Any, scope: dict[str, Any]) -> Parameter:
    description = ""
    if isinstance(annotation, str):
        try:
            annotation = eval(annotation, {"Path": Path, **scope})  # as typing.get_type_hints, but one at a time
        except Exception:
            annotation = None
    while get_origin(annotation) in (Annotated, Union, types.UnionType):
        members = [each for each in get_args(annotation) if each is not type(None)]
        if get_origin(annotation) is Annotated:
            description = next((each for each in reversed(members) if isinstance(each, str)), description)
            annotation = members[0]
        elif len(members) == 1:
            annotation = members[0]
        else:
            annotation = Path if Path in members else None
    return Parameter(
        name=name,
        type=annotation if isinstance(annotation, EnumType) or annotation in (int, float, bool, str, Path) else None,
        choices=get_args(annotation) if get_origin(annotation) is Literal else (),
        default=default,
        description=description,
        structure=annotation if is_structure(annotation) else None,
    )


def is_structure(cls: Any) -> bool:
    return isinstance(cls, type) and (dataclasses.is_dataclass(cls) or _is_pydantic(cls) or hasattr(cls, "_fields"))


def fields_of(cls: Any) -> dict[str, tuple[Any, Any]]:
    """Each field's annotation and default, which may be EMPTY."""
    if _is_pydantic(cls):
        return {name: (each.annotation, _pydantic_default(each)) for name, each in cls.model_fields.items()}
    if dataclasses.is_dataclass(cls):
        return {each.name: (each.type, _default(each)) for each in dataclasses.fields(cls) if each.init}
    hints = getattr(cls, "__annotations__", {})
    fields = {}
    for name in cls._fields:
        hint = hints.get(name)
        annotation = getattr(hint, "__forward_arg__", hint)  # a named tuple wraps an annotation in quotes
        fields[name] = annotation, cls._field_defaults.get(name, EMPTY)
    return fields


def scope_of(cls: type) -> dict[str, Any]:
    """Where its annotations in quotes are looked up."""
    return getattr(cls.__init__, "__globals__", {}) | vars(sys.modules.get(cls.__module__, sys))  # type: ignore[misc]


def with_fields(cls: Any, base: Any, values: Mapping[str, Any]) -> Any:
    """`base` with other values, or a new `cls` if `base` is no such object. It is built anew, so its own checks run."""
    if not is_structure(type(base)):
        return cls.model_validate(values, by_name=True) if _is_pydantic(cls) else cls(**values)
    if _is_pydantic(type(base)):
        stated = {name: getattr(base, name) for name in base.model_fields_set}
        return base.model_validate({**stated, **values}, by_name=True)
    return base._replace(**values) if hasattr(base, "_replace") else dataclasses.replace(base, **values)


def _is_pydantic(cls: type) -> bool:
    return hasattr(cls, "model_fields") and hasattr(cls, "model_validate")


def _pydantic_default(field: Any) -> Any:
    return EMPTY if field.is_required() else field.get_default(call_default_factory=True, validated_data={})


def _default(field: dataclasses.Field[Any]) -> Any:
    missing = type(dataclasses.MISSING)  # a class that has been pickled has another of these
    if not isinstance(field.default_factory, missing):
        return field.default_factory()  # type: ignore[operator]
    return EMPTY if isinstance(field.default, missing) else field.default
