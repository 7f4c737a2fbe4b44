"""Match a sweep's factors and fixed values to the model's parameters, before anything is run."""

import inspect
import os
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from enum import EnumType
from pathlib import Path
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.points import Points, describe
from sweep._engine.planning.request import SweepRequest
from sweep._engine.sweep_file.spec import Spec
from sweep.cube._format.arrays import POINT, RESERVED
from sweep.cube._writing.schema import SchemaError, check_name
from sweep.designs import Design
from sweep.designs._kinds.given import is_frame
from sweep.models._inputs.arguments import Arguments, Inputs, fresh
from sweep.models._inputs.signature import Signature
from sweep.models._shipping.bundle import File
from sweep.models._shipping.loader import Model


def with_dotted_names(request: SweepRequest, model: Model) -> tuple[SweepRequest, Model]:
    """Find the fields that the request names."""
    spec, signature = request.spec, model.signature

    tables = {}
    for key in ("factors", "cross", "fixed"):
        tables[key] = dict(with_dots(getattr(spec, key), signature, spec.fixed))
    names = [name for table in tables.values() for name in table]
    signature = signature.with_fields(names, tables["fixed"])
    return replace(request, spec=spec.model_copy(update=tables)), replace(model, signature=signature)


def with_dots(table: Mapping[str, Any], signature: Signature, fixed: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The table's entries, with fields under their dotted names. TOML reads `params.beta = 1` as a table in a table."""
    for name, value in table.items():
        entries = value if type(value) is dict else {}
        inner = {f"{name}.{key}": each for key, each in entries.items()}
        if signature.with_fields(inner, fixed).fields.keys() & inner:
            yield from with_dots(inner, signature, fixed)
        else:
            yield name, value


def fixed_values(spec: Spec, model: Model) -> dict[str, Any]:
    """As the cube records them: of the annotated types, except that an Enum's member may still be its name."""
    signature = model.signature
    for name, given in (spec.factors | spec.cross | spec.fixed).items():
        if name not in spec.fixed and not _is_one_parameter(given):
            continue
        is_sweep_key = name in Spec.model_fields and name not in (*signature.parameters, "seed")
        if is_sweep_key and not _is_newer_key(name, model):
            raise SweepError(f"{name!r} belongs at the top of the sweep file, above any [table].")
        if name in RESERVED and name not in spec.fixed:
            raise SweepError(f"A factor cannot be named {name!r}, which the cube uses itself. Rename it.")
        signature.parameter(name)
    fixed = {}
    for name, value in spec.fixed.items():
        converted = signature.parameter(name).convert(value)
        fixed[name] = value if isinstance(signature.parameter(name).type, EnumType) else converted
    for name, parameter in signature.parameters.items():  # a default data file counts as much as a given one
        has_default_file = parameter.type is Path and isinstance(parameter.default, str | Path)
        if has_default_file and name not in (*spec.factors, *spec.cross):
            fixed.setdefault(name, os.fspath(parameter.default))
    return fixed


def _is_one_parameter(factor: Any) -> bool:
    """As opposed to scenarios, shares or a crossed design, whose name is the user's choice."""
    if isinstance(factor, Mapping):
        return not factor.keys() & {"scenarios", "shares", "factors"}
    return not (isinstance(factor, Design) or is_frame(factor))


def _is_newer_key(name: str, model: Model) -> bool:
    """A model with `**kwargs` could take a parameter of this name before the sweep file had the key."""
    return model.signature.open_ended and name in ("audit", "command", "search")


def check_names(model: Model, points: Points, inputs: Inputs) -> None:
    factors = points.factors
    setters: dict[str, str] = {}
    for factor in factors:
        for name in inputs.set_by(factor):
            model.signature.parameter(name)
            if name == factor and name in inputs.fixed:
                raise SweepError(f"{name!r} is both a factor and under [fixed]. Keep one.")
            if setters.setdefault(name, factor) != factor:
                raise SweepError(f"Both {setters[name]!r} and {factor!r} set the parameter {name!r}. Keep it in one.")
    _check_scenarios(model, inputs)
    given = {name.partition(".")[0] if name in model.signature.fields else name for name in inputs.names}
    required = [name for name, each in model.signature.parameters.items() if each.required]
    if missing := [name for name in required if name not in given]:
        raise SweepError(f"The model needs a value for {', '.join(missing)}. Give it under [factors] or [fixed].")
    try:
        for name in (*factors, *(dim for dim in points.axes if dim != POINT)):
            check_name(name, "factor", ())
        for name in (*model.options.outputs, *model.options.dims):
            check_name(name, "output", factors)
        for name in model.options.dimensions:
            check_name(name, "dimension", factors)
    except SchemaError as error:
        raise SweepError(str(error)) from None
    for name, dims in model.options.dims.items():
        if len(set(dims)) < len(dims):
            raise SweepError(f"The output {name!r} names one dimension twice. Give each its own name.")


def _check_scenarios(model: Model, inputs: Inputs) -> None:
    for factor, scenarios in inputs.settings.items():
        for name in inputs.set_by(factor):
            lacking = [label for label, settings in scenarios.items() if name not in settings]
            if lacking and name not in inputs.fixed and model.signature.parameter(name).required:
                raise SweepError(
                    f"The scenario {lacking[0]!r} of {factor} does not set {name!r}, but another does. The model has "
                    "no default for it. Set it in every scenario, or give it a value under [fixed]."
                )


def check_levels(model: Model, points: Points, inputs: Inputs, folder: Path) -> dict[str, str]:
    """Refuse values of the wrong type, and pack data files. Returns where each path as written is in the bundle."""
    files: dict[str, str] = {}
    for name, value in _typed_values(model, points, inputs):
        parameter = model.signature.parameter(name)
        value = parameter.convert(value)
        if parameter.type is Path and value is not None and value not in files:
            path = (folder / Path(value).expanduser()).resolve()
            model.bundle.files[str(path)] = File.read(path, f"The value of {name!r},")
            files[value] = str(path)
    return files


def _typed_values(model: Model, points: Points, inputs: Inputs) -> Iterator[tuple[str, Any]]:
    """The values that might not suit their parameters' annotations."""
    yield from inputs.fixed.items()
    for name, values in points.factors.items():
        if name in inputs.settings:
            yield from (item for level in inputs.settings[name].values() for item in level.items())
            continue
        parameter = model.signature.parameter(name)
        numeric_kinds: dict[Any, str] = {float: "if", int: "i"}
        fits_already = not parameter.choices and values.dtype.kind in numeric_kinds.get(parameter.type, "")
        if not fits_already and (parameter.type or parameter.choices):
            yield from ((name, value) for value in dict.fromkeys(values.tolist()))


def refusals(
    model: Model, values: Mapping[str, np.ndarray], inputs: Inputs, files: Mapping[str, str]
) -> Generator[tuple[list[int], SweepError], None, None]:
    """The points at which a parameter cannot be built from its swept fields, or the model's `check` raises, and why."""
    check = model.options.check or (lambda: None)
    asked = inspect.signature(check).parameters
    takes_all = any(each.kind is each.VAR_KEYWORD for each in asked.values())
    built = {name.partition(".")[0] for name in model.signature.fields}
    if not model.options.check and not built:
        return
    wanted = {*asked, *built, *model.signature.fields}
    if not takes_all:
        values = {name: each for name, each in values.items() if wanted.intersection(inputs.set_by(name))}
    places: dict[tuple[Any, ...], list[int]] = {}  # each distinct row is checked once
    for place, row in enumerate(zip(*(each.tolist() for each in values.values()), strict=True) if values else [()]):
        places.setdefault(row, []).append(place)
    given = Arguments(model.signature, inputs, {written: Path(path) for written, path in files.items()})
    constants = {name: each.default for name, each in model.signature.parameters.items()} | given.fixed
    with model.bundle.opened():
        for row, same in places.items():
            try:
                varying = given.at({name: each[same[:1]] for name, each in values.items()})
            except SweepError as error:
                yield same, error
                continue
            arguments = constants | {name: column.tolist()[0] for name, column in varying.items()}
            try:
                check(**{name: fresh(value) for name, value in arguments.items() if takes_all or name in asked})
            except Exception as error:
                reason = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
                point = describe(dict(zip(values, row, strict=True)))
                refusal = SweepError(f"The model refuses {point or 'its fixed values'}: {reason}")
                refusal.__cause__ = error
                yield same, refusal
