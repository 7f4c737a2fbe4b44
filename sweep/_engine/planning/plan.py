"""From a sweep file to a checked plan. All bad input is refused here, before anything is started or written."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep._core.points import Points
from sweep._core.record import OWN_POINTS, Seeding
from sweep._core.search_log import LoggedRound
from sweep._engine.planning import parameters
from sweep._engine.planning.objects import is_object, recordable, recorded_level
from sweep._engine.planning.request import SweepRequest, find, known_of_parameters, lay_out, load_model, prepared
from sweep._engine.schedules import schedule_for
from sweep._engine.schedules.schedule import Experiment, Schedule
from sweep._engine.sweep_file.spec import Spec
from sweep._engine.sweep_file.tables import MOST_RUNS
from sweep.cluster._pool import Needs
from sweep.designs import Design
from sweep.models._fingerprints.live import LiveFingerprint, as_first_seen, note_effect_of_runs
from sweep.models._fingerprints.outline import outlined
from sweep.models._fingerprints.source import digest
from sweep.models._fingerprints.walk import BasicFingerprint
from sweep.models._inputs.arguments import Inputs
from sweep.models._running.job import Job
from sweep.models._shipping.bundle import refuse_nested_sweep
from sweep.models._shipping.loader import HELD, Model
from sweep.studies._catalogue import NamedModel, Revision, studies


@dataclass(frozen=True)
class Plan:
    request: SweepRequest
    named: NamedModel | None  # the model's entry in the catalogue
    model: Model
    design: Design
    points: Points
    fixed: dict[str, Any]
    data_files: dict[str, str]  # a path as written -> the file in the model's bundle
    seeding: Seeding
    log: Sequence[LoggedRound] = ()  # of a cube whose points were chosen in rounds, and which `points` then are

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
        known = known_of_parameters(self.spec, self.model, self.fixed)
        return schedule_for(self.spec)(Experiment(self.spec, self.design, self.points, *known, self.admits, self.log))

    def check(self, points: Points, chosen: np.ndarray) -> None:
        """Refuse the sweep if the model refuses one of the chosen points."""
        values = points.values_at(np.flatnonzero(chosen))
        with closing(parameters.refusals(self.model, values, self.inputs, self.data_files)) as refusals:
            for _, error in refusals:
                raise error

    def admits(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        admitted = np.ones(len(next(iter(values.values()))), bool)
        for rows, _ in parameters.refusals(self.model, values, self.inputs, self.data_files):
            admitted[rows] = False
        return admitted

    @property
    def revisions(self) -> Sequence[Revision] | None:
        """The corrections that have changed the model's numbers, if its package keeps a list of them."""
        return self.named.revisions if self.named else None

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.fixed, self.design.settings, list(self.points.factors))

    @property
    def job(self) -> Job:
        return Job(replace(self.model.bundle, values=self.inputs), self.data_files, self.seeding, self.spec.audit)

    def resolved(self) -> dict[str, Any]:
        """The sweep file as the cube records it."""
        spec = self.spec.model_dump(exclude_none=True, exclude={"factors", "cross", "fixed", "audit"})
        if not self.spec.command:
            spec["model"] = self.model.name
        cross: dict[str, Any] = {name: levels.tolist() for name, levels in self.design.cross.items()}
        for name, other in self.design.crossed_designs.items():
            asked = self.spec.cross.get(name)
            keys = asked if isinstance(asked, Mapping) else {"kind": other.kind, OWN_POINTS: True}
            cross[name] = {**keys, "factors": other.factors}
        fixed = {name: recordable(value) for name, value in self.fixed.items()}
        design = {**spec["design"], "kind": self.design.kind}
        if self.request.points is not None:
            design[OWN_POINTS] = True
            if self.design.where:
                design["where"] = self.design.where
        return {**spec, "design": design, "factors": self.design.factors, "cross": cross, "fixed": fixed}

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """Of the code and data. A fixed file is keyed by its parameter, so it may move; a factor's files by path."""
        parameter_of = {value: name for name, value in self.fixed.items() if self.takes_file(name)}
        parts = dict(self.model.fingerprints)
        for written, path in self.data_files.items():
            which = f"of {parameter_of[written]}" if written in parameter_of else repr(written)
            parts[f"the data file {which}"] = digest(self.model.bundle.files[path].content)
        for name, value in self.fixed.items():
            if is_object(recordable(value)):  # the recorded sweep file has only its basic fingerprint
                parts[f"the fixed value {name}"] = as_first_seen(LiveFingerprint(value).value)
        return parts

    @cached_property
    def outlines(self) -> dict[str, Mapping[str, Any]]:
        """For each part of the sweep that holds libraries' objects, their digests and its own without them."""
        found = {HELD: self.model.outlined}
        found |= {f"the fixed value {name}": outlined(value) for name, value in self.fixed.items()}
        for factor, levels in self.design.settings.items():
            found |= {level_name(factor, label): outlined(dict(settings)) for label, settings in levels.items()}
        return {part: each for part, each in found.items() if each}

    @contextmanager
    def running_here(self) -> Iterator[None]:
        """What runs in this process do to the model and its values must not later be taken for an edit."""
        levels = [
            each for factor in self.design.settings.values() for level in factor.values() for each in level.values()
        ]
        values = list(_objects_among([*self.fixed.values(), *levels]))

        def digests() -> list[str]:
            walks = (walk(value) for value in values for walk in (BasicFingerprint, LiveFingerprint))
            return [*self.model.digests_now(), *(each.value for each in walks)]

        before = list(map(as_first_seen, digests()))
        try:
            yield
        finally:
            for pair in zip(before, digests(), strict=True):
                note_effect_of_runs(*pair)

    @cached_property
    def levels(self) -> dict[str, dict[str, Any]]:
        """What each label stands for, as the cube records it."""
        return {
            factor: {str(label): recorded_level(settings) for label, settings in levels.items()}
            for factor, levels in self.design.settings.items()
        }

    def takes_file(self, name: str) -> bool:
        return self.model.signature.parameter(name).type is Path


def level_name(factor: str, label: object) -> str:
    return f"the level {str(label)!r} of {factor}"


def _objects_among(values: Iterable[Any]) -> Iterator[Any]:
    """Each that is recorded by a fingerprint: as a whole if it is fixed, and member by member if it is a level."""
    for value in values:
        if is_object(recordable(value)):
            yield value
            if type(value) in (list, tuple, dict) and len(value) <= 1000:
                yield from _objects_among(value.values() if type(value) is dict else value)


def make_plan(request: SweepRequest) -> Plan:
    refuse_nested_sweep()
    study = request.spec.study
    if study is not None and study not in studies():
        raise SweepError(f"There is no study {study!r}. {suggest(study, studies())}")
    request = prepared(request)
    model, named = load_model(request)
    request, model = parameters.with_dotted_names(request, model)
    fixed = parameters.fixed_values(request.spec, model)
    design = lay_out(request, model, fixed)
    seeding = Seeding(request.spec.seed, "all points" if request.spec.common_random_numbers else "no points")
    plan = _checked(Plan(request, named, model, design, points_of(design), fixed, {}, seeding))
    plan.schedule()  # it may refuse, for a budget that is too small
    return plan


def with_points(plan: Plan, values: Mapping[str, np.ndarray]) -> Plan:
    """The plan with these values at its sampled design's points, in place of those that were laid out."""
    design = lay_out(plan.request, plan.model, plan.fixed, dict(values))
    return _checked(replace(plan, design=design, points=points_of(design)))


def _checked(plan: Plan) -> Plan:
    signature = plan.model.signature.with_fields(plan.inputs.names, plan.fixed)
    plan = replace(plan, model=replace(plan.model, signature=signature))
    parameters.check_names(plan.model, plan.points, plan.inputs)
    _check_size(plan.spec, plan.points, plan.model)
    files = parameters.check_levels(plan.model, plan.points, plan.inputs, plan.request.users_folder)
    plan = replace(plan, data_files=files)
    plan.check(plan.points, plan.feasible)
    return plan


def design_of(source: str) -> Design:
    """The design alone, for which no model is needed."""
    request = prepared(find(source))
    if request.spec.model is None:
        return lay_out(request, None, request.spec.fixed)
    request, model = parameters.with_dotted_names(request, load_model(request)[0])
    return lay_out(request, model, parameters.fixed_values(request.spec, model))


def points_of(design: Design) -> Points:
    return Points(design.axes)


def _check_size(spec: Spec, points: Points, model: Model) -> None:
    precision = spec.precision
    most = precision.max_replications if precision else spec.replications
    if points.size * most > MOST_RUNS:
        raise SweepError(
            f"{points.size:,} points with {most:,} replications are more than the {MOST_RUNS:,} runs that one cube "
            "holds. Ask for fewer, or split the sweep."
        )
    if precision and spec.replications > most:
        raise SweepError(f"replications = {spec.replications} is above max_replications = {most}. Raise the maximum.")
    if precision and precision.output in model.options.dims:
        raise SweepError(f"[precision] needs an output with one number per run, and {precision.output!r} is an array.")
