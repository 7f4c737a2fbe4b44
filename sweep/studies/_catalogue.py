"""Find the studies, and apply a cube's own study to it."""

import json
import math
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._errors import SweepError
from sweep.studies._framework import FOLDER, Check

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sweep.analysis._view import View


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def file(study: str) -> Path:
    return FOLDER / f"{study}.toml"


def document(study: str) -> dict[str, Any]:
    return tomllib.loads(file(study).read_text(encoding="utf-8"))


def has_checks(cube: "xr.Dataset") -> bool:
    """Whether the cube is of a study that has figures to check."""
    return _part(cube, "checks") is not None


def check(cube: "xr.Dataset") -> "pd.DataFrame":
    """A study's published figures beside those computed from the cube, with a verdict on each.

    The verdict is "met", "missed", "known difference", "shown" (there is no criterion) or "not run".
    """
    import pandas as pd

    checks = _part(cube, "checks")
    if checks is None:
        raise SweepError("This cube is not of a study with figures to check. `sweep list` shows the studies.")
    departures = "; ".join(_departures(cube))
    try:
        found = list(checks(cube))
    except (KeyError, ValueError, IndexError, TypeError, AttributeError) as error:
        if not departures:
            raise
        found = [Check(f"The study's figures ({type(error).__name__}: {error})", math.nan, math.nan)]
    if departures:  # the verdicts stand, but the reader should know what they are worth
        found = [
            replace(each, note=f"{each.note} Not the study as published: {departures}.".strip())
            if each.verdict in ("missed", "not run")
            else each
            for each in found
        ]
    return pd.DataFrame(map(_row, found))


def views(cube: "xr.Dataset") -> "Iterator[View]":
    """The figures and tables that the cube's study adds to a report; none for any other cube."""
    if (own := _part(cube, "views")) is not None:
        yield from own(cube)


def _part(cube: "xr.Dataset", name: str) -> Any:
    recorded = json.loads(cube.attrs.get("sweep", "{}"))
    study = recorded.get("study")
    if study not in names() or not (FOLDER / f"_{study}.py").exists() or recorded["model"] != document(study)["model"]:
        return None
    return getattr(import_module(f"sweep.studies._{study}"), name, None)


def _departures(cube: "xr.Dataset") -> Iterator[str]:
    recorded = json.loads(cube.attrs["sweep"])
    study = document(recorded["study"])
    if recorded["replications"] < study.get("replications", 1):
        yield f"{recorded['replications']} replications for {study['replications']}"
    for name, value in recorded["fixed"].items():
        if value != study.get("fixed", {}).get(name):
            yield f"{name} = {value}"
    for table in ("factors", "cross"):
        for name, levels in recorded[table].items():
            usual = study.get(table, {}).get(name, levels if study.get("design", {}).get("file") else None)
            if not (
                usual.items() <= levels.items()
                if isinstance(usual, dict) and isinstance(levels, dict)
                else usual == levels
            ):
                yield f"other levels of {name}"
    if unfinished := int(cube["status"].isin([0, 2]).sum()):
        yield f"{unfinished:,} runs failed or pending"


def _row(check: Check) -> dict[str, Any]:
    low, high = check.interval or (math.nan, math.nan)
    return {
        "figure": check.figure,
        "published": check.published,
        "measured": check.measured,
        "interval_low": low,
        "interval_high": high,
        "criterion": _criterion(check),
        "verdict": check.verdict,
        "note": " ".join(
            filter(None, (check.known_difference if check.verdict == "known difference" else "", check.note))
        ),
    }


def _criterion(check: Check) -> str:
    if check.tolerance is not None:
        return f"within {check.tolerance:g}"
    if check.bounds is None:
        return ""
    low, high = check.bounds
    return (
        f"at most {high:g}" if low == -math.inf else f"at least {low:g}" if high == math.inf else f"{low:g} to {high:g}"
    )
