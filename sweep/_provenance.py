"""What a cube records about the sweep that filled it, and whether another sweep may add to it."""

import json
import os
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sweep._errors import SweepError
from sweep._plan import Plan, recordable
from sweep.cube._storage import is_remote
from sweep.models import _builtin
from sweep.models._fingerprint import digest

_LIBRARIES = ("sweepcube", "numpy", "numba", "scipy", "ray", "xarray", "zarr")
_DATA = "the data file "


def attributes(plan: Plan, address: str | None) -> dict[str, Any]:
    parts = plan.fingerprints
    attrs = {
        "sweep": json.dumps(plan.resolved()),
        "fingerprint": _whole(parts),
        "fingerprint_parts": json.dumps(parts, sort_keys=True),
        "versions": json.dumps({"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}),
    }
    if plan.data_files or plan.model.name not in _builtin.names():  # `replay` must find the files again
        folder = plan.users_folder
        local = address is not None and not is_remote(address)
        attrs["folder"] = os.path.relpath(folder, Path(address or "").resolve().parent) if local else str(folder)
    return attrs


def differences(plan: Plan, stored: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """How the plan departs from the cube: in its code, and in anything else that changes a run's numbers."""
    old, new = json.loads(stored["sweep"]), plan.resolved()
    others = [
        f"{key} was {json.dumps(old[key])} and is now {json.dumps(new[key])}"
        for key in ("seed", "common_random_numbers")
        if old[key] != new[key]
    ]
    for name in sorted({*old["fixed"], *new["fixed"]} - {*plan.points.factors}):
        parameter = plan.model.signature.parameters.get(name)
        default = "unset" if parameter is None or parameter.required else recordable(parameter.default)
        was, now = old["fixed"].get(name, default), new["fixed"].get(name, default)
        is_file = parameter is not None and parameter.type is Path and None not in (was, now)
        if was != now and json.dumps(was) != json.dumps(now) and not is_file:  # NaN is unequal to itself
            others.append(f"the fixed value {name} was {json.dumps(was):.80} and is now {json.dumps(now):.80}")
    before, after = json.loads(stored["fingerprint_parts"]), plan.fingerprints
    changed = sorted(part for part in {*before, *after} if before.get(part) != after.get(part))
    others += [f"{part} has changed" for part in changed if part.startswith(_DATA) and part in before and part in after]
    code = [part for part in changed if not part.startswith(_DATA)]
    if code and old["model"] != new["model"]:
        code[0] += f" ({old['model']}, now {new['model']})"
    return [f"{part} has changed" for part in code], others


def refuse(address: str, code: list[str], others: list[str]) -> SweepError:
    accept = "" if others else " If the change alters no result, keep the old runs with --accept-code-change."
    return SweepError(
        f"{address} holds runs of a different sweep: {'; '.join([*code, *others])}. "
        f"Write to another cube with -o, or replace this one with --overwrite.{accept}"
    )


def continued(
    stored: Mapping[str, Any], new: Mapping[str, Any], code: list[str], *, adds: bool, done: int
) -> dict[str, Any]:
    """The attributes of a cube that goes on. A request for less than it holds leaves its sweep file as it is."""
    parts = {part: value for part, value in json.loads(stored["fingerprint_parts"]).items() if part.startswith(_DATA)}
    parts |= json.loads(new["fingerprint_parts"])
    attrs = {**stored, **new} if adds or code else {**stored, **{key: new[key] for key in new.keys() & {"folder"}}}
    attrs |= {"fingerprint": _whole(parts), "fingerprint_parts": json.dumps(parts, sort_keys=True)}
    if code:
        change = {
            "date": datetime.now(UTC).isoformat(timespec="seconds"),
            "from": stored["fingerprint"],
            "to": attrs["fingerprint"],
            "what": code,
            "runs_before": done,
        }
        attrs["code_changes"] = json.dumps([*json.loads(stored.get("code_changes", "[]")), change])
    if attrs["versions"] != stored["versions"]:
        earlier = [*json.loads(stored.get("earlier_versions", "[]")), json.loads(stored["versions"])]
        attrs["earlier_versions"] = json.dumps(earlier)
    return attrs


def _whole(parts: Mapping[str, str]) -> str:
    return digest(*sorted(parts.items()))
