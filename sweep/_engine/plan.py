"""From a sweep file to a checked plan. All bad input is refused here, before anything is started or written."""

import inspect
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep._core.points import Points, describe
from sweep._engine.precision import PrecisionSchedule
from sweep._engine.request import SweepRequest, find, load_model
from sweep._engine.schedule import FixedSchedule, Schedule
from sweep._engine.spec import Spec
from sweep._engine.table import MOST_RUNS
from sweep.cluster._pool import Needs
from sweep.cube._format import POINT, RESERVED
from sweep.cube._schema import Misfit, check_name
from sweep.designs import Design
from sweep.designs._make import make_for_model
from sweep.models._executor import Job
from sweep.models._fingerprint import digest
from sweep.models._live import LiveFingerprint
from sweep.models._loader import Model
from sweep.models._parcel import File, refuse_nested_sweep
from sweep.studies._catalogue import NamedModel, Revision, studies


@dataclass(frozen=True)
class Plan:
    request: SweepRequest
    named: NamedModel | None  # the model's entry in the catalogue
    model: Model
    design: Design
    points: Points
    fixed: dict[str, Any]  # as the model takes them
    data_files: dict[str, str]  # a path as written -> the file in the model's parcel

    @property
    def spec(self) -> Spec:
        return self.request.spec

    @property
    def feasible(self) -> np.ndarray:
        return np.ones(self.points.size, bool) if self.design.feasible is None else self.design.feasible.ravel()

    @property
    def needs(self) -> Needs:
        options = self.model.options
        return Needs(options.cpus, options.memory, self.spec.time_limit, options.batch)

    def schedule(self) -> Schedule:
        spec = self.spec
        if spec.precision:
            return PrecisionSchedule(self.points, self.feasible, spec.replications, spec.precision)
        return FixedSchedule(self.points, self.feasible, spec.replications)

    @property
    def revisions(self) -> Sequence[Revision] | None:
        """The corrections that have changed the model's numbers, if its package keeps a list of them."""
        return self.named.revisions if self.named else None

    @property
    def job(self) -> Job:
        model, spec = self.model, self.spec
        return Job(
            model.parcel, model.options, model.signature, self.fixed, self.data_files,
            spec.seed, spec.common_random_numbers,
        )  # fmt: skip

    def resolved(self) -> dict[str, Any]:
        """The sweep file as the cube records it."""
        spec = self.spec.model_dump(exclude_none=True, exclude={"factors", "cross", "fixed"})
        cross = {name: levels.tolist() for name, levels in self.design.cross.items()}
        fixed = {name: recordable(value) for name, value in self.fixed.items()}
        design = {**spec["design"], "kind": self.design.kind}
        return {
            **spec,
            "model": self.model.name,
            "design": design,
            "factors": self.design.factors,
            "cross": cross,
            "fixed": fixed,
        }

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """Of code and data. A fixed file goes by its parameter, so that it may move; a factor's files by path."""
        parameters = {value: name for name, value in self.fixed.items() if self.takes_file(name)}
        return self.model.fingerprints | {
            f"the data file {'of ' + parameters[written] if written in parameters else repr(written)}": digest(
                self.model.parcel.files[path].content
            )
            for written, path in self.data_files.items()
        }

    def takes_file(self, name: str) -> bool:
        return self.model.signature.parameter(name).type is Path


def make_plan(request: SweepRequest) -> Plan:
    refuse_nested_sweep()
    study = request.spec.study
    if study is not None and study not in studies():
        raise SweepError(f"There is no study {study!r}. {suggest(study, studies())}")
    model, named = load_model(request)
    fixed = _fixed_values(request.spec, model)
    design = _design(request, model, fixed)
    return _checked(Plan(request, named, model, design, points_of(design), fixed, {}))


def with_points(plan: Plan, values: Mapping[str, np.ndarray]) -> Plan:
    """The plan with these values at its sampled design's points, in place of those that were laid out."""
    design = _design(plan.request, plan.model, plan.fixed, dict(values))
    return _checked(replace(plan, design=design, points=points_of(design)))


def _checked(plan: Plan) -> Plan:
    _check_names(plan.model, plan.points, plan.fixed)
    _check_size(plan.spec, plan.points, plan.model)
    _check_levels(plan)
    _pack_data_files(plan)
    _run_models_check(plan)
    return plan


def design_of(source: str) -> Design:
    """The design alone, for which no model is needed."""
    request = find(source)
    if request.spec.model is None:
        return _design(request, None, request.spec.fixed)
    model, _ = load_model(request)
    return _design(request, model, _fixed_values(request.spec, model))


def points_of(design: Design) -> Points:
    own = (
        {name: {name: levels} for name, levels in design.values.items()}
        if design.kind == "grid"
        else {POINT: design.values}
    )
    return Points(own | {name: {name: levels} for name, levels in design.cross.items()})


def recordable(value: Any) -> Any:
    """`value` for a JSON document; what would not come back from one the same is recorded by its fingerprint."""
    value = value.item() if isinstance(value, np.generic) else value
    with suppress(TypeError, ValueError):
        if repr(copy := json.loads(json.dumps(value))) == repr(value):
            return copy
    return {"python_object": type(value).__name__, "fingerprint": LiveFingerprint(value).value}


def _pack_data_files(plan: Plan) -> None:
    values = {name: [value] for name, value in plan.fixed.items()} | dict(plan.points.factors)
    for name in filter(plan.takes_file, values):
        for written in set(values[name]) - {None, *plan.data_files}:
            path = (plan.request.users_folder / Path(written).expanduser()).resolve()
            plan.model.parcel.files[str(path)] = File.read(path, f"The value of {name!r},")
            plan.data_files[written] = str(path)


def _fixed_values(spec: Spec, model: Model) -> dict[str, Any]:
    for name in (*spec.factors, *spec.cross, *spec.fixed):
        if name in Spec.model_fields and name not in (*model.signature.parameters, "seed"):
            raise SweepError(f"{name!r} belongs at the top of the sweep file, above any [table].")
        if name in RESERVED and name not in spec.fixed:
            raise SweepError(f"A factor cannot be named {name!r}, which the cube uses itself. Rename it.")
        model.signature.parameter(name)
    fixed = {name: model.signature.parameter(name).convert(value) for name, value in spec.fixed.items()}
    for name, parameter in model.signature.parameters.items():  # a default data file counts as much as a given one
        if (
            parameter.type is Path
            and isinstance(parameter.default, str | Path)
            and name not in (*spec.factors, *spec.cross)
        ):
            fixed.setdefault(name, os.fspath(parameter.default))
    return fixed


def _design(
    request: SweepRequest, model: Model | None, fixed: Mapping[str, Any], given: dict[str, np.ndarray] | None = None
) -> Design:
    spec, parameters = request.spec, model.signature.parameters if model else {}
    defaults = {name: each.default for name, each in parameters.items() if not each.required}
    table = spec.design
    return make_for_model(
        spec.factors,
        kind=table.kind,
        points=table.points,
        where=table.where,
        cross=spec.cross,
        seed=spec.seed,
        file=None if table.file is None else request.folder / Path(table.file.replace("\\", "/")).expanduser(),
        stack=[table.stack] if isinstance(table.stack, int) else table.stack,
        integers=[name for name, each in parameters.items() if each.type is int],
        fixed={
            name: value for name, value in {**defaults, **fixed}.items() if name not in (*spec.factors, *spec.cross)
        },
        parameters={name: each.type for name, each in parameters.items()},
        given=given,
    )


def _check_names(model: Model, points: Points, fixed: Mapping[str, Any]) -> None:
    factors = points.factors
    for name in factors:
        model.signature.parameter(name)
        if name in fixed:
            raise SweepError(f"{name!r} is both a factor and under [fixed]. Keep one.")
    if missing := [
        name for name, each in model.signature.parameters.items() if each.required and name not in factors | dict(fixed)
    ]:
        raise SweepError(f"The model needs a value for {', '.join(missing)}. Give it under [factors] or [fixed].")
    try:
        for name in factors:
            check_name(name, "factor", ())
        for name in (*model.options.outputs, *model.options.dims):
            check_name(name, "output", factors)
        for name in model.options.dimensions:
            check_name(name, "dimension", factors)
    except Misfit as misfit:
        raise SweepError(str(misfit)) from None
    if repeating := [name for name, dims in model.options.dims.items() if len(set(dims)) < len(dims)]:
        raise SweepError(f"The output {repeating[0]!r} names one dimension twice. Give each its own name.")


def _check_size(spec: Spec, points: Points, model: Model) -> None:
    precision = spec.precision
    most = precision.max_replications if precision else spec.replications
    if points.size * most > MOST_RUNS:
        raise SweepError(
            f"{points.size:,} points with {most:,} replications are more than the {MOST_RUNS:,} runs that one cube "
            "holds. Ask for fewer, or split the sweep."
        )
    if precision and spec.replications > most:
        raise SweepError(f"replications = {spec.replications} is above max_replications = {most}. Raise the latter.")
    if precision and precision.output in model.options.dims:
        raise SweepError(f"[precision] needs an output with one number per run, and {precision.output!r} is an array.")


def _check_levels(plan: Plan) -> None:
    for name, values in plan.points.factors.items():
        parameter = plan.model.signature.parameter(name)
        plainly_fit = not parameter.choices and values.dtype.kind in {float: "if", int: "i"}.get(parameter.type, "")  # type: ignore[arg-type]
        if not plainly_fit and (parameter.type or parameter.choices):
            for value in dict.fromkeys(values.tolist()):
                parameter.convert(value)


def _run_models_check(plan: Plan) -> None:
    check, signature = plan.model.options.check, plan.model.signature
    if check is None:
        return
    asked = inspect.signature(check).parameters
    takes_all = any(each.kind is each.VAR_KEYWORD for each in asked.values())
    given = {name: each.default for name, each in signature.parameters.items()} | plan.fixed
    constants = {name: value for name, value in given.items() if takes_all or name in asked}
    feasible = plan.points.values_at(np.flatnonzero(plan.feasible))
    varying = {name: values.tolist() for name, values in feasible.items() if takes_all or name in asked}
    parameters = [signature.parameter(name) for name in varying]
    files = [name for name in (*constants, *varying) if plan.takes_file(name)]
    with plan.model.parcel.opened():
        for row in dict.fromkeys(zip(*varying.values(), strict=True)) if varying else [()]:
            point = {each.name: each.convert(value) for each, value in zip(parameters, row, strict=True)}
            arguments = constants | point
            arguments |= {name: Path(plan.data_files[arguments[name]]) for name in files if arguments[name] is not None}
            try:
                check(**arguments)
            except Exception as error:
                reason = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
                raise SweepError(f"The model refuses {describe(point) or 'its fixed values'}: {reason}") from error
