"""Apply a cube's own study to it: its checks against published figures, and its views."""

import json
import math
import statistics
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sweep._core.errors import SweepError
from sweep._core.record import Record
from sweep._core.status import DONE, FAILED, PENDING
from sweep.studies._catalogue import Study, models, studies

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sweep.analysis._output.view import View

_STANDARD_ERRORS = 5  # a study has hundreds of figures, and their errors are themselves estimates
_ROUNDING = 0.002  # of a figure's size: for other maths libraries, and for events too rare to show in the error
_HALVES = 30


@dataclass(frozen=True)
class Check:
    """A published figure or claim, beside the value that a cube gives. A study's `checks(cube)` yields these.

    Give `tolerance` or `bounds` as the criterion; with neither, the figure is only shown. A figure that is only
    shown, or has a `known_difference`, is tested against the study's own `recorded` value instead.

    Attributes:
        figure: What is compared, such as "Table 2.3 median, N = 5, D = 48".
        published: The published value, or NaN for a claim without a number.
        measured: The value computed from the cube, or NaN if the cube cannot give it.
        tolerance: How far the measured value may lie from the published one.
        bounds: The range in which the measured value must lie, and its whole `interval` too if it has one.
        interval: The 95% confidence interval of the measured value.
        known_difference: The likely reason why the criterion is not met. A miss is then reported as known.
        note: A remark to show with the figure.
        recorded: The study's own earlier value, and how far it may move. `check` fills this in from the study's file.
        never_tested: Keep the figure out of that file, for example because a setting was chosen to meet it.

    Examples:
        >>> from sweep.studies import Check
        >>> Check("Mean heads", published=50, measured=50.4, tolerance=1).verdict
        'met'
    """

    figure: str
    published: float
    measured: float
    tolerance: float | None = None
    bounds: tuple[float, float] | None = None
    interval: tuple[float, float] | None = None
    known_difference: str = ""
    note: str = ""
    recorded: tuple[float, float] | None = None
    never_tested: bool = False

    @property
    def verdict(self) -> str:
        """One of "met", "missed", "known difference", "shown" and "not run"."""
        if math.isnan(self.measured):
            return "not run"
        if self._meets_criterion:
            return "met"
        if self._has_moved or not self._is_excused:
            return "missed"
        return "known difference" if self.known_difference else "shown"

    @property
    def _meets_criterion(self) -> bool:
        if self.tolerance is not None:
            return abs(self.measured - self.published) <= self.tolerance
        low, high = self.interval or (self.measured, self.measured)
        return self.bounds is not None and self.bounds[0] <= low and high <= self.bounds[1]

    @property
    def _is_excused(self) -> bool:
        """Whether the figure may differ from the published one."""
        return bool(self.known_difference) or (self.tolerance is None and self.bounds is None)

    @property
    def _has_moved(self) -> bool:
        return self.recorded is not None and abs(self.measured - self.recorded[0]) > self.recorded[1]


def has_checks(cube: "xr.Dataset") -> bool:
    """Say whether a cube belongs to a study that has published figures to check.

    Args:
        cube: Any cube.

    Returns:
        True if `check` can be called on it.

    Examples:
        >>> import sweep
        >>> sweep.studies.has_checks(sweep.run(lambda x: x, {"x": [1, 2]}, workers=0, progress=False))
        False
    """
    return _part(cube, "checks") is not None


def check(cube: "xr.Dataset") -> "pd.DataFrame":
    """Compare a study's published figures with those computed from its cube, as `sweep check` does.

    Args:
        cube: A cube of a study that has checks.

    Returns:
        A row for each figure, with `figure`, `published`, `measured`, `interval_low`, `interval_high`, `criterion`,
        `verdict` and `note`. The verdict is "met", "missed", "known difference", "shown" (the paper sets no criterion)
        or "not run". A known difference or a shown figure becomes "missed" if it has moved away from the value that
        the study recorded.

    Examples:
        A study that is cut short, as here, misses its figures.

        >>> import sweep
        >>> cube = sweep.run("gradient_life_cycle", fixed={"epochs": 4}, replications=4, workers=0, progress=False)
        >>> sweep.studies.check(cube).verdict.iloc[0]
        'missed'
    """
    import pandas as pd

    checks = _checks_of(cube)
    departures = "; ".join(_departures(cube))
    try:
        found = list(checks(cube))
    except (KeyError, ValueError, IndexError, TypeError, AttributeError) as error:
        if not departures:
            raise
        found = [Check(f"The study's figures ({type(error).__name__}: {error})", math.nan, math.nan)]
    if recorded := _read_recorded(_study_of(Record.parse(cube.attrs)), cube):
        found = [_with_record(each, recorded) for each in found]
    if departures:  # the verdicts stand, but the reader should know what they are worth
        found = [
            replace(each, note=f"{each.note} Not the study as published: {departures}.".strip())
            if each.verdict in ("missed", "not run")
            else each
            for each in found
        ]
    return pd.DataFrame(map(_row, found))


def recorded_figures(cube: "xr.Dataset", *other_seeds: "xr.Dataset") -> str:
    """Record a study's own values of the figures that may differ from its paper, so that `check` notices a change.

    Each value gets a standard error, which is estimated from random halves of the cube's replications.

    Args:
        cube: A full-size cube of the study.
        *other_seeds: Cubes of the same study with other seeds. The errors then come from the spread among the cubes.
            A study with fewer than four replications needs these.

    Returns:
        The text to save as `recorded/STUDY.toml` in the study's package.

    Examples:
        >>> import sweep
        >>> cube = sweep.run("gradient_life_cycle", fixed={"epochs": 4}, replications=4, workers=0, progress=False)
        >>> "[figures]" in sweep.studies.recorded_figures(cube)
        True
    """
    checks = _checks_of(cube)
    wanted = [each for each in checks(cube) if each._is_excused and not each.never_tested]
    samples = (cube, *other_seeds) if other_seeds else _halves(cube)
    again = [{each.figure: each.measured for each in checks(sample)} for sample in samples]
    return _recorded_text(cube, {each.figure: each.measured for each in wanted}, again, independent=bool(other_seeds))


def views(cube: "xr.Dataset") -> "Iterator[View]":
    """Make the figures and tables that a cube's study adds to its report.

    Args:
        cube: Any cube.

    Yields:
        Each view, for the `views` of `sweep.analysis.report`. A cube that belongs to no study has none.

    Examples:
        >>> import sweep
        >>> cube = sweep.run("gradient_life_cycle", fixed={"epochs": 4}, replications=4, workers=0, progress=False)
        >>> [view.title for view in sweep.studies.views(cube)]
        ['When to switch rules', 'The rules learned']
    """
    if (own := _part(cube, "views")) is not None:
        yield from own(cube)


def _study_of(record: Record) -> Study | None:
    study = studies().get(record.study or "")
    return study if study and record.model == study.document().get("model") else None


def _part(cube: "xr.Dataset", name: str) -> Any:
    study = _study_of(Record.parse(cube.attrs))
    return getattr(study.module(), name, None) if study else None


def _checks_of(cube: "xr.Dataset") -> Any:
    checks = _part(cube, "checks")
    if checks is None:
        raise SweepError("This cube is not of a study with figures to check. `sweep list` shows the studies.")
    return checks


def _with_record(check: Check, recorded: "_Recorded") -> Check:
    if not check._is_excused or check.figure not in recorded.figures:
        return check
    check = replace(check, recorded=recorded.allowance(check.figure, check.published))
    if check.verdict == "missed":
        return replace(check, note=f"It has moved from the value that the study recorded. {check.note}".strip())
    return check


def _departures(cube: "xr.Dataset") -> Iterator[str]:
    record = Record.parse(cube.attrs)
    study = studies()[record.study or ""].document()
    if record.replications < study.get("replications", 1):
        yield f"{record.replications} replications for {study['replications']}"
    named = models().get(record.model or "")
    for revision in (named.revisions or ())[record.revision :] if named else ():
        yield f"made before a correction ({revision.reason})"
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
    own = "" if check.recorded is None else "our {:.4g} within {:.2g}".format(*check.recorded)
    return ", or ".join(filter(None, (_published_criterion(check), own)))


def _published_criterion(check: Check) -> str:
    if check.tolerance is not None:
        return f"within {check.tolerance:g}"
    if check.bounds is None:
        return ""
    low, high = check.bounds
    return (
        f"at most {high:g}" if low == -math.inf else f"at least {low:g}" if high == math.inf else f"{low:g} to {high:g}"
    )


@dataclass(frozen=True)
class _Recorded:
    figures: Mapping[str, Sequence[float]]  # the value and its standard error
    inflation: float  # from that error to the error of its difference from this cube's value

    def allowance(self, figure: str, published: float) -> tuple[float, float]:
        """The recorded value, and how far from it this cube's may lie."""
        value, error = self.figures[figure]
        size = max(abs(value), 0 if math.isnan(published) else abs(published))
        return value, _STANDARD_ERRORS * self.inflation * error + _ROUNDING * size


def _read_recorded(study: Study | None, cube: "xr.Dataset") -> _Recorded | None:
    if study is None or not (file := study.file.parent / "recorded" / study.file.name).is_file():
        return None
    stored = tomllib.loads(file.read_text(encoding="utf-8"))
    return _Recorded(stored["figures"], math.sqrt(1 + stored["replications"] / _replications(cube)))


def _halves(cube: "xr.Dataset") -> "Iterator[xr.Dataset]":
    """The cube with a random half of each point's runs hidden.

    A figure from half the runs differs from the whole cube's by about the standard error of the latter.
    """
    import numpy as np

    if _replications(cube) < 4:
        raise SweepError("Errors need at least 4 replications. Add some, or pass cubes that have other seeds too.")
    status, rng = cube["status"].compute(), np.random.default_rng(0)
    shape = status.shape[-1:] if Record.parse(cube.attrs).common_random_numbers else status.shape
    for _ in range(_HALVES):
        kept = rng.permuted(np.broadcast_to(np.arange(shape[-1]) % 2 == 0, shape), axis=-1)
        yield cube.assign(status=status.where(kept | (status != DONE), PENDING))


def _recorded_text(
    cube: "xr.Dataset", figures: Mapping[str, float], again: Sequence[Mapping[str, float]], *, independent: bool
) -> str:
    """`again` holds the same figures from `_halves` of the cube, or from independent cubes."""
    lines = [
        f"# Our own figures with seed {Record.parse(cube.attrs).seed}, as [value, standard error].",
        "# Written by sweep.studies.recorded_figures.",
        f"replications = {_replications(cube)}",
        "",
        "[figures]",
    ]
    for figure, value in figures.items():
        others = [float(sample[figure]) for sample in again if not math.isnan(sample[figure])]
        if math.isnan(value) or len(others) < 2:
            raise SweepError(f"The cube does not give {figure!r} with an error. Finish the study first.")
        error = (
            statistics.stdev(others) if independent else math.dist(others, [value] * len(others)) / len(others) ** 0.5
        )
        lines.append(f"{json.dumps(figure, ensure_ascii=False)} = [{value:.5g}, {error:.2g}]")
    return "\n".join(lines) + "\n"


def _replications(cube: "xr.Dataset") -> int:
    """The fewest finished runs at a point that has any."""
    done = (cube["status"].values == DONE).sum(-1)
    return int(done[done > 0].min()) if done.any() else 1
