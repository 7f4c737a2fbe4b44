"""From a point's values, as the cube holds them, to the arguments that the model takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sweep.models._signature import Signature


@dataclass(frozen=True)
class Inputs:
    """The user's objects, which travel with the model."""

    fixed: Mapping[str, Any] = field(default_factory=dict)
    # For a factor whose levels are labels: each label's values of the parameters that it sets.
    settings: Mapping[str, Mapping[Any, Mapping[str, Any]]] = field(default_factory=dict)

    def set_by(self, factor: str) -> list[str]:
        """The parameters that a factor sets."""
        if factor not in self.settings:
            return [factor]
        return list(dict.fromkeys(name for level in self.settings[factor].values() for name in level))


class Arguments:
    def __init__(self, signature: Signature, inputs: Inputs, files: Mapping[str, Path]) -> None:
        """`files` says where each data file is, by its path as the user wrote it."""
        self._signature, self._files = signature, files
        self.fixed = {name: self._converted(name, value) for name, value in inputs.fixed.items()}
        self._labelled = {
            factor: {name: self._by_label(name, levels) for name in inputs.set_by(factor)}
            for factor, levels in inputs.settings.items()
        }
        objects = [(name, value) for each in self._labelled.values() for name in each for value in each[name].values()]
        self.objects = [*self.fixed.items(), *objects]
        self.copied = list(dict.fromkeys(name for name, value in self.objects if _is_copied(value)))

    def at(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The varying arguments at some points, given the factors' values there."""
        arguments: dict[str, np.ndarray] = {}
        for factor, column in values.items():
            if factor in self._labelled:
                labels = column.tolist()
                arguments |= {
                    name: _objects(map(each.__getitem__, labels)) for name, each in self._labelled[factor].items()
                }
            else:
                arguments[factor] = self._column(factor, column)
        return arguments

    def _by_label(self, name: str, levels: Mapping[Any, Mapping[str, Any]]) -> dict[Any, Any]:
        usual = self.fixed.get(name, self._signature.parameter(name).default)
        return {label: self._converted(name, each[name]) if name in each else usual for label, each in levels.items()}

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
