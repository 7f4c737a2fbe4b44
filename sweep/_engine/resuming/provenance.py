"""What a cube records about the sweep that filled it, and whether another sweep may add to it."""

import json
import os
import platform
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib.metadata import version
from numbers import Real
from pathlib import Path, PurePath
from typing import Any

from sweep import __version__
from sweep._core.errors import SweepError
from sweep._core.record import Record
from sweep._engine.planning.objects import recordable, without_names
from sweep._engine.planning.parameters import with_dots
from sweep._engine.planning.plan import Plan, level_name
from sweep._engine.schedules import schedule_for
from sweep.cube._storage.storage import is_remote
from sweep.models._fingerprints.outline import UNREAD
from sweep.models._fingerprints.source import digest
from sweep.models._shipping.loader import CODE, HELD

_LIBRARIES = ("numpy", "numba", "scipy", "ray", "xarray", "zarr")
_SOURCE = ("model", "command", "fixed")  # the keys of a sweep file that all of a cube's requests share
_DATA, _FIXED = "the data file ", "the fixed value "


@dataclass(frozen=True)
class Differences:
    """How a plan differs from the sweep that filled a cube, as phrases for a message."""

    code: list[str]  # these might not change any result, so the user can accept them
    others: list[str]  # these change the numbers
    doubts: Mapping[str, list[str]] = field(default_factory=dict)  # parts that only runs can settle, and their objects

    def __bool__(self) -> bool:
        return bool(self.code or self.others)

    def __str__(self) -> str:
        return "; ".join([*self.code, *self.others])

    def refusal(self, address: str) -> SweepError:
        accept = "" if self.others else " If the change alters no result, keep the old runs with --accept-code-change."
        return SweepError(
            f"{address} holds runs of a different sweep: {self}. "
            f"Write to another cube with -o, or replace this one with --overwrite.{accept}"
        )


def record_of(plan: Plan, address: str | None) -> Record:
    """The record of a new cube. `address` is None for one that is not kept."""
    folder = ""
    if plan.data_files or plan.named is None:  # `replay` must find the files again
        folder = str(plan.request.users_folder)
        if address is not None and not is_remote(address):
            folder = os.path.relpath(folder, Path(address).resolve().parent)
    versions = {"python": platform.python_version(), "sweepcube": __version__}
    return Record(
        sweep=json.loads(json.dumps(plan.resolved())),  # as it will be read back
        fingerprint=_combined_fingerprint(plan.fingerprints),
        fingerprint_parts=dict(sorted(plan.fingerprints.items())),
        outlines=plan.outlines,
        revision=len(plan.revisions or ()),
        versions=versions | {name: version(name) for name in _LIBRARIES},
        levels=plan.levels,
        separate_repeats=True,
        randomness="seeded" if plan.model.signature.random else "",
        hold_last=list(plan.model.options.hold_last),
        gaps=plan.model.options.gaps,
        folder=folder,
    )


def differences(plan: Plan, stored: Record) -> Differences:
    asked = Record(sweep=plan.resolved())
    others = [
        _was_and_is(key, getattr(stored, key), getattr(asked, key))
        for key in ("seed", "common_random_numbers")
        if getattr(stored, key) != getattr(asked, key)
    ]
    stored_fixed = dict(with_dots(stored.fixed, plan.model.signature, plan.fixed))
    same_outline = {part for part, now in plan.outlines.items() if _outline(stored, part) == now["outline"]}
    before = former_defaults(plan, stored) | stored_fixed
    before |= {name: value for name, value in asked.fixed.items() if _FIXED + name in same_outline}
    others += _changed_values(plan, before, asked.fixed)
    excused = same_outline | {CODE} if HELD in same_outline else same_outline
    differing = _changed_parts(stored.fingerprint_parts, plan.fingerprints)
    changed = [part for part in differing if part not in excused]
    values = list(filter(is_value, changed))
    code = [part for part in changed if part not in values]
    if CODE in code and HELD in code:  # both report the same edit
        code.remove(HELD)
    for part in values:
        already_reported = any(phrase.startswith(f"{part} was ") for phrase in others)
        if not already_reported:
            others.append(f"{part} has changed")
    levels = _changed_levels(plan, stored)
    others += levels.others
    differing += [phrase.removesuffix(" has changed") for phrase in levels.code]
    levels.code[:] = [phrase for phrase in levels.code if phrase.removesuffix(" has changed") not in same_outline]
    doubts = _doubts(plan, stored, same_outline.intersection(differing))
    if stored.model == asked.model and plan.revisions is not None:  # revisions replace code fingerprints
        return Differences(levels.code, [*_corrections(plan, stored, bool(others)), *others], doubts)
    if code and stored.model != asked.model:
        code[0] += f" ({stored.model}, now {asked.model})"
    if CODE in code and HELD in plan.outlines and HELD not in stored.outlines:  # the cube cannot say which
        code[code.index(CODE)] += f", or a library's object ({'; '.join(plan.outlines[HELD]['objects'])}),"
    return Differences([f"{part} has changed" for part in code] + levels.code, others, doubts)


def is_value(part: str) -> bool:
    """As opposed to code, a change of which the user can accept."""
    return part.startswith((_DATA, _FIXED))


def _outline(stored: Record, part: str) -> str:
    return stored.outlines.get(part, {}).get("outline", "")


def _doubts(plan: Plan, stored: Record, differing: set[str]) -> dict[str, list[str]]:
    """For each part, the libraries' objects that cannot be read, or that are all that differs in it."""
    doubts = {}
    for part, now in plan.outlines.items():
        before = stored.outlines.get(part, {}).get("objects", {})
        unread = [name for name, each in now["objects"].items() if each == UNREAD]
        changed = [name for name, each in now["objects"].items() if each != before.get(name) or name in unread]
        doubts[part] = (changed or list(now["objects"])) if part in differing else unread
    return {part: names for part, names in doubts.items() if names}


def _was_and_is(subject: str, was: Any, now: Any, width: int = 200) -> str:
    old, new = json.dumps(was), json.dumps(now)
    return f"{subject} was {old[:width]} and is now {new[:width]}"


def _changed_parts(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    """The parts of the fingerprint that differ. Not every part that only one side has is a change."""
    changed = []
    for part in sorted({*before, *after}):
        if before.get(part) == after.get(part):
            continue
        in_both = part in before and part in after
        if not in_both and part.startswith((_DATA, _FIXED, HELD)):
            continue  # another sweep may use other data files, and an older cube has fewer parts
        if part not in before and HELD in after and HELD not in before:
            continue  # the newer fingerprint may find more of a function's modules
        changed.append(part)
    return changed


def changed_schedule(plan: Plan, stored: Record) -> list[str]:
    schedule = schedule_for(plan.spec)
    if schedule.chooses_points != bool(stored.search_rounds):
        return ["it was made by a [search]" if stored.search_rounds else "it was made without [search]"]
    asked = Record(sweep=json.loads(json.dumps(plan.resolved())))
    return [_was_and_is(subject, *pair) for subject, pair in schedule.differences(stored, asked).items()]


def former_defaults(plan: Plan, stored: Record) -> dict[str, Any]:
    """The values with which today's model gives the numbers that it gave when the cube was made."""
    later = (plan.revisions or ())[stored.revision :] if stored.model == plan.model.name else ()
    return {name: value for revision in reversed(later) for name, value in revision.former_defaults.items()}


def continued(stored: Record, new: Record, code: list[str], *, adds: bool, done: int) -> Record:
    """The record of a cube that is being resumed. From now on all its runs count as the new model's."""
    parts = {part: value for part, value in stored.fingerprint_parts.items() if part.startswith(_DATA)}
    parts = dict(sorted({**parts, **new.fingerprint_parts}.items()))
    record = replace(
        stored, fingerprint=_combined_fingerprint(parts), fingerprint_parts=parts, folder=new.folder or stored.folder
    )
    levels = dict(stored.levels)
    for name, labels in new.levels.items():
        levels[name] = {**levels.get(name, {}), **labels}
    randomness = new.randomness or stored.randomness  # the use of global generators is seen only as runs finish
    record = replace(record, randomness=randomness, hold_last=new.hold_last, gaps=new.gaps, levels=levels)
    outlines = {part: each for part, each in stored.outlines.items() if part.startswith("the level ")}
    record = replace(record, outlines={**outlines, **new.outlines})
    if adds or code:
        record = replace(record, versions=new.versions)
    *earlier, last = (_with_source_of(new, each) for each in (*stored.earlier_sweeps, stored.sweep))
    record = replace(record, sweep=last, earlier_sweeps=earlier, revision=new.revision)
    if code:
        change = {
            "date": datetime.now(UTC).isoformat(timespec="seconds"),
            "from": stored.fingerprint,
            "to": record.fingerprint,
            "what": code,
            "runs_before": done,
        }
        record = replace(record, code_changes=[*stored.code_changes, change])
    if record.versions != stored.versions:
        record = replace(record, earlier_versions=[*stored.earlier_versions, stored.versions])
    return record


def _with_source_of(new: Record, sweep: Mapping[str, Any]) -> dict[str, Any]:
    """A recorded sweep file with the model, command and fixed values of `new`."""
    source = {key: new.sweep[key] for key in _SOURCE if key in new.sweep}
    dropped = set(_SOURCE) - source.keys()
    return {key: value for key, value in sweep.items() if key not in dropped} | source


def _changed_values(plan: Plan, before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    for name in sorted({*before, *after} - {*plan.points.factors}):
        parameter = (plan.model.signature.parameters | plan.model.signature.fields).get(name)
        default = "unset" if parameter is None or parameter.required else recordable(parameter.default)
        was, now = before.get(name, default), after.get(name, default)
        is_file = parameter is not None and parameter.type is Path and None not in (was, now)
        if was != now and json.dumps(was) != json.dumps(now) and not is_file:  # NaN is unequal to itself
            yield _was_and_is(f"the fixed value {name}", was, now, width=80)


def _changed_levels(plan: Plan, stored: Record) -> Differences:
    """A label must keep its meaning. A changed function or other object counts as a change of code."""
    found = Differences([], [])
    for factor in plan.points.factors.keys() & {*stored.levels, *plan.levels}:
        before, after = stored.levels.get(factor, {}), plan.levels.get(factor, {})
        listed = stored.factors.get(factor) or stored.cross.get(factor)
        plain = set(map(str, listed)) - before.keys() if isinstance(listed, list) else set()
        for level in dict.fromkeys(plan.points.factors[factor].tolist()):
            label = str(level)
            settings = plan.design.settings.get(factor, {}).get(level, {factor: level})
            if label in before:
                now = after.get(label, {factor: level})
                if _comparable(before[label]) != _comparable(now):
                    kind = found.code if "fingerprint" in json.dumps(now) else found.others
                    kind.append(f"{level_name(factor, label)} has changed")
            elif plain & {label, str(settings.get(factor))} and not _equals_its_label(settings, factor, level):
                found.others.append(f"the model was given the level {label!r} of {factor} as plain text or a number")
    return found


def _comparable(level: Any) -> str:
    return json.dumps(without_names(level), sort_keys=True)


def _equals_its_label(settings: Mapping[str, Any], factor: str, level: Any) -> bool:
    """Whether a label stands for a value that equals it, as an IntEnum's member does."""
    value = settings.get(factor)
    if len(settings) != 1 or not isinstance(value, str | Real | PurePath):
        return False
    if isinstance(value, PurePath):
        return value.as_posix() == level
    return value == level if isinstance(value, str) else float(value) == level


def _corrections(plan: Plan, stored: Record, values_differ: bool) -> Iterator[str]:
    revisions = plan.revisions or ()
    if stored.revision > len(revisions):
        yield f"it was made with a later revision of {stored.model}, so upgrade that model's package"
    for revision in revisions[stored.revision :]:
        if values_differ or not revision.former_defaults:
            yield f"the numbers of {stored.model} have changed since it was made ({revision.reason})"


def _combined_fingerprint(parts: Mapping[str, str]) -> str:
    return digest(*sorted(parts.items()))
