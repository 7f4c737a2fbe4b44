"""Apply a cube's own study to it: its checks against published figures, and its views."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sweep._core.errors import SweepError
from sweep._core.record import Record
from sweep._core.status import FAILED, PENDING
from sweep.studies._catalogue import Study, studies

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sweep.analysis._view import View


@dataclass(frozen=True)
class Check:
    """A published figure or claim beside what the cube gives.

    With `tolerance`, the measured value must lie that near the published one. With `bounds`, it must lie between
    them, and so must its whole `interval` if it has one. With neither, the figure is only shown.
    """

    figure: str  # what is compared, such as "Table 2.3 median, N = 5, D = 48"
    published: float  # NaN for a claim with no number
    measured: float
    tolerance: float | None = None
    bounds: tuple[float, float] | None = None
    interval: tuple[float, float] | None = None  # 95% interval of the measured value
    known_difference: str = ""  # the likely reason; a miss is then shown as known, and does not fail the check
    note: str = ""

    @property
    def verdict(self) -> str:
        if math.isnan(self.measured):
            return "not run"
        if self.tolerance is not None:
            met = abs(self.measured - self.published) <= self.tolerance
        elif self.bounds is not None:
            low, high = self.interval or (self.measured, self.measured)
            met = self.bounds[0] <= low and high <= self.bounds[1]
        else:
            return "known difference" if self.known_difference else "shown"
        return "met" if met else "known difference" if self.known_difference else "missed"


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


def _study_of(record: Record) -> Study | None:
    study = studies().get(record.study or "")
    return study if study and record.model == study.document().get("model") else None


def _part(cube: "xr.Dataset", name: str) -> Any:
    study = _study_of(Record.parse(cube.attrs))
    return getattr(study.module(), name, None) if study else None


def _departures(cube: "xr.Dataset") -> Iterator[str]:
    record = Record.parse(cube.attrs)
    study = studies()[record.study or ""].document()
    if record.replications < study.get("replications", 1):
        yield f"{record.replications} replications for {study['replications']}"
    for name, value in record.fixed.items():
        if value != study.get("fixed", {}).get(name):
            yield f"{name} = {value}"
    for table, factors in (("factors", record.factors), ("cross", record.cross)):
        for name, levels in factors.items():
            usual = study.get(table, {}).get(name, levels if study.get("design", {}).get("file") else None)
            if not (
                usual.items() <= levels.items()
                if isinstance(usual, dict) and isinstance(levels, dict)
                else usual == levels
            ):
                yield f"other levels of {name}"
    if unfinished := int(cube["status"].isin([PENDING, FAILED]).sum()):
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
