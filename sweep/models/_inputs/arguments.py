"""From a point's values, as the cube holds them, to the arguments that the model takes."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.points import describe
from sweep.models._inputs.signature import Signature, with_fields


@dataclass(frozen=True)
class Inputs:
    """The user's objects, which travel with the model."""

    fixed: Mapping[str, Any] = field(default_factory=dict)
    # For a factor whose levels are labels: each label's values of the parameters that it sets.
    settings: Mapping[str, Mapping[Any, Mapping[str, Any]]] = field(default_factory=dict)
    factors: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        """Every parameter or field that is given a value."""
        return [*self.fixed, *(name for factor in self.factors for name in self.set_by(factor))]

    def set_by(self, factor: str) -> list[str]:
        """The parameters that a factor sets."""
        if factor not in self.settings:
            return [factor]
        return list(dict.fromkeys(name for level in self.settings[factor].values() for name in level))


class Arguments:
    def __init__(self, signature: Signature, inputs: Inputs, files: Mapping[str, Path]) -> None:
        """`files` says where each data file is, by its path as the user wrote it."""
        self._signature = signature.with_fields(inputs.names, inputs.fixed)
        self._files = files
        self._given = {name: self._converted(name, value) for name, value in inputs.fixed.items()}
        self._labelled = {
            factor: {name: self._by_label(name, levels) for name in inputs.set_by(factor)}
            for factor, levels in inputs.settings.items()
        }
        self.objects = list(self._given.items())
        for parameters in self._labelled.values():
            for name, by_label in parameters.items():
                self.objects += [(name, value) for value in by_label.values()]

        # A parameter whose fields are given by dotted names is built: for each point if any of it varies, else once.
        fields = self._signature.fields
        varying = {name for factor in inputs.factors for name in inputs.set_by(factor)}
        with_varying_fields = {name.partition(".")[0] for name in varying if name in fields}
        with_fixed_fields = {name.partition(".")[0] for name in self._given if name in fields}
        self._built = with_varying_fields | (with_fixed_fields & varying)
        not_fixed = {*fields, *varying, *self._built}
        self.fixed = {name: value for name, value in self._given.items() if name not in not_fixed}
        for name in with_fixed_fields - self._built:
            self.fixed[name] = self._build(name, self._given)

        # How each run gets its own copy of the arguments that it could change.
        self.copiers: dict[str, Callable[[Any], Any]] = dict.fromkeys(self._built | with_fixed_fields, copy.deepcopy)
        for name, value in self.objects:
            if _is_copied(value) and name not in fields:
                self.copiers[name] = fresh

    def at(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The varying arguments at some points, given the factors' values there."""
        arguments: dict[str, np.ndarray] = {}
        for factor, column in values.items():
            if factor in self._labelled:
                labels = column.tolist()
                for name, by_label in self._labelled[factor].items():
                    arguments[name] = _objects(by_label[label] for label in labels)
            else:
                arguments[factor] = self._column(factor, column)
        if not self._built:
            return arguments
        columns = [column.tolist() for column in arguments.values()]
        rows = [dict(zip(arguments, row, strict=True)) for row in zip(*columns, strict=True)]
        for name in self._built:
            arguments[name] = _objects(self._build(name, self._given | row) for row in rows)
        return {name: column for name, column in arguments.items() if name not in self._signature.fields}

    def _build(self, name: str, values: Mapping[str, Any]) -> Any:
        """The parameter or field `name`, with those of `values` that lie within it."""
        parameter = self._signature.parameter(name)
        base = values.get(name, parameter.default)
        prefix = f"{name}."
        within = [each.removeprefix(prefix) for each in values if each.startswith(prefix)]
        inner = dict.fromkeys(each.partition(".")[0] for each in within)
        if not inner:
            return base
        fields = {each: self._build(f"{name}.{each}", values) for each in inner}
        try:
            return with_fields(parameter.structure, base, fields)
        except SweepError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split())
            raise SweepError(f"The parameter {name!r} cannot be made with {describe(fields)}: {reason}") from error

    def _by_label(self, name: str, levels: Mapping[Any, Mapping[str, Any]]) -> dict[Any, Any]:
        usual = self._given.get(name, self._signature.parameter(name).default)
        values = dict.fromkeys(levels, usual)
        for label, settings in levels.items():
            if name in settings:
                values[label] = self._converted(name, settings[name])
        return values

    def _column(self, name: str, column: np.ndarray) -> np.ndarray:
        parameter = self._signature.parameter(name)
        if parameter.type in (int, float, bool):
            return column.astype(parameter.type)
        if parameter.type in (None, str) and not parameter.choices:
            return column
        converted = {value: self._converted(name, value) for value in set(column.tolist())}
        return _objects(converted[value] for value in column.tolist())

    def _converted(self, name: str, value: Any) -> Any:
        parameter = self._signature.parameter(name)
        value = parameter.convert(value)
        return self._files[value] if parameter.type is Path and value is not None else fresh(value)


def _objects(values: Iterable[Any]) -> np.ndarray:
    return np.fromiter(values, dtype=object)


def _is_copied(value: Any) -> bool:
    return type(value) in (list, dict, set) or type(value).__name__ in ("DataFrame", "Series")


def fresh(value: Any) -> Any:
    """A value for one run: containers and tables are its own, and arrays read-only. Other objects are shared."""
    if type(value) is dict:
        return {key: fresh(member) for key, member in value.items()}
    if type(value) is list:
        return [fresh(member) for member in value]
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value.copy() if _is_copied(value) else value
