"""The sections that record a sweep: its progress, failures, published figures, design and recipe."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sweep import designs
from sweep._core.errors import SweepError
from sweep._core.record import OWN_POINTS, Record
from sweep._core.status import DONE, FAILED, PENDING, REQUESTED
from sweep._core.words import counted, distinct_texts, level, listed, number, percent, settings, shortened
from sweep.analysis._failures import failure_table, warning_counts
from sweep.analysis._reading.layout import CubeFactor
from sweep.analysis._reading.sample import Sample
from sweep.analysis._report import _figures as figures
from sweep.analysis._report._digest import Digest
from sweep.analysis._report._page import Entry

VERDICTS = ("met", "missed", "known difference", "shown", "not run")
MOST_MEASURED = 3000  # points; the measures of spacing compare every pair


def heading(digest: Digest) -> dict[str, Any]:
    layout, record = digest.layout, digest.layout.record
    requested = digest.status[:, REQUESTED].sum(axis=1)
    requested = requested[requested > 0]
    fewest, most = (int(requested.min()), int(requested.max())) if len(requested) else (0, 0)
    model = re.split(r"[/\\]", record.model)[-1]
    seed = f"{record.seed}, common to all points" if layout.common_random_numbers else str(record.seed)
    facts = {
        "Model": model,
        "Design": layout.kind,
        "Points": f"{len(requested):,}",
        "Replications": f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}",
        "Runs done": f"{digest.status[:, DONE].sum():,} of {requested.sum():,}",
        "Seed": seed if record.sweep else None,
    }
    return {
        "title": record.title or (f"Sweep of {model.rpartition(':')[2]}" if model else "Sweep"),
        "description": record.description,
        "facts": {name: value for name, value in facts.items() if value},
    }


def progress(digest: Digest) -> Iterator[Entry]:
    for sentence in digest.layout.record.audit:
        yield Entry("", finding=sentence, alarming=True)
    totals = digest.status.sum(axis=0)
    if totals[PENDING] or not totals[REQUESTED].any():
        finding = (
            f"The sweep is unfinished: {totals[PENDING]:,} of {counted(totals[REQUESTED].sum(), 'run')} are pending. "
            "Run the same command again to resume it."
        )
        yield Entry("", finding=finding if totals[PENDING] else "No run here was requested.", alarming=True)
    if digest.layout.record.code_changes:
        finding = "The model's code changed during this sweep, so its runs come from more than one version."
        yield Entry("", finding=finding, alarming=True)
    if "converged" in digest.layout.outputs and not digest.layout.is_text("converged"):
        runs = Sample(digest.layout, "converged", by=[]).rows()
        unconverged = sum(int((rows.values == 0).any(axis=1).sum()) for rows in runs)
        if unconverged:
            finding = (
                f"The solver did not converge in {unconverged:,} of {counted(totals[DONE], 'finished run')}: their "
                'output "converged" is false. Their results are included in everything below.'
            )
            yield Entry("", finding=finding, alarming=True)


def published(checks: pd.DataFrame | None) -> Iterator[Entry]:
    if checks is None or checks.empty:
        return
    tally = checks["verdict"].value_counts()
    phrases = {"known difference": "differ for a known reason", "shown": "shown without a test"}
    counts = [f"{tally[each]:,} {phrases.get(each, each)}" for each in VERDICTS if each in tally]
    has_content = (checks.notna() & (checks != "")).any()
    table = checks.loc[:, has_content]
    table = table.rename(columns={"interval_low": "95% low", "interval_high": "95% high"})
    table = table[sorted(table, key=lambda name: {"figure": 0, "verdict": 1}.get(name, 2))]
    long_notes = list(dict.fromkeys(text for text in table.get("note", ()) if len(str(text)) > 40))
    marks = {text: f"see [{index}]" for index, text in enumerate(long_notes, start=1)}
    if marks:
        table = table.assign(note=table["note"].replace(marks))
    yield Entry(
        "Checks",
        notes=tuple(f"{mark.removeprefix('see ')} {text}" for text, mark in marks.items()),
        table=table.sort_values("verdict", key=lambda verdicts: verdicts != "missed", kind="stable"),
        finding=f"Against {counted(len(checks), 'published figure')}: {listed(counts)}.",
        alarming="missed" in tally,
    )


def failures(digest: Digest) -> Iterator[Entry]:
    failed = digest.status[:, FAILED]
    tried = digest.status[:, DONE] + failed
    if not failed.any():
        return
    table = failure_table(digest.layout, digest.status)
    first = table.iloc[0]
    failed_runs, tried_runs = failed.sum(), tried.sum()
    how_often = "most often with" if len(table) > 1 else "with"
    finding = (
        f"{failed_runs:,} of {counted(tried_runs, 'run')} failed ({percent(failed_runs / tried_runs)}), "
        f"{how_often} “{shortened(first['message'], 140)}”, {first['where']}."
    )
    caption = "Failed runs are left out of every statistic. In a message, # stands for a number that varies."
    yield Entry(
        "Failed runs by message", caption, table=table[["message", "count", "where"]], finding=finding, alarming=True
    )
    if digest.factors and failed_runs < tried_runs:
        yield figures.failure_rates(digest.factors, tried, failed, grid=digest.is_grid)
    for row in table.head(5).to_dict("records"):
        where = settings({**row["point"], "replication": row["replication"]}, most=101)
        title = f"Traceback of {shortened(row['message'], 90)}"
        yield Entry(title, f"At {where}.", code=shortened(row["traceback"], 8000), folded=True)


def run_warnings(digest: Digest) -> Iterator[Entry]:
    if counts := warning_counts(digest.layout.cube):
        message, runs = counts[0]
        finding = f"{counted(runs, 'run')} warned “{shortened(message, 140)}”"
        finding += f", the most common of {len(counts):,} warnings." if len(counts) > 1 else "."
        caption = "A run that warned counts like any other. In a message, # stands for a number that varies."
        table = pd.DataFrame(counts, columns=["message", "runs"])
        yield Entry("Warnings by message", caption, table=table, finding=finding, alarming=True)


def factors(digest: Digest) -> Iterator[Entry]:
    layout = digest.layout
    crossed, where = layout.record.cross, layout.record.where
    rows = [(name, "crossed" if name in crossed else "varied", _values(each)) for name, each in layout.factors.items()]
    rows += [(name, "fixed", shortened(level(value), 200)) for name, value in layout.record.fixed.items()]
    if rows:
        table = pd.DataFrame(rows, columns=["parameter", "role", "values"])
        yield Entry("Factors", f"Only points where {where} are run." if where else "", table=table)


def quality(digest: Digest) -> Iterator[Entry]:
    layout = digest.layout
    names = [each.name for each in digest.factors if not each.crossed]
    if len(names) < 2:
        return
    points = pd.DataFrame({name: layout.cube[name].values for name in names})
    caption = "Correlation and aliasing near 0 keep effects separate. A low discrepancy means evenly spread points."
    if len(points) > MOST_MEASURED:
        points = points.sample(MOST_MEASURED, random_state=0)
        caption += f" Measured on a random {MOST_MEASURED:,} of the points; `sweep design` measures all."
    stated = {name: each for name, each in layout.record.factors.items() if name in names}
    try:
        measured = designs.quality(points, factors=stated)
    except SweepError:  # the cube has been relabelled or has grown, so take the ranges from its points
        measured, stated = designs.quality(points), {}
    yield Entry("Design quality", caption, table=pd.DataFrame(measured.rows(), columns=["measure", "value"]))
    shown = names[:6]
    figure = designs.scatter_matrix(points[shown], factors={name: stated[name] for name in shown if name in stated})
    yield Entry("The points", f"Each pair of {'the most influential' if len(names) > 6 else 'the'} factors.", figure)


def recipe(digest: Digest) -> Iterator[Entry]:
    layout = digest.layout
    yield from sweep_files(layout.record)
    record = {
        **layout.record.versions,
        "model fingerprint": layout.record.fingerprint,
        "accepted code changes": layout.record.code_changes and json.dumps(layout.record.code_changes),
    }
    if rows := [(name, str(value)) for name, value in record.items() if value]:
        yield Entry("Versions", table=pd.DataFrame(rows, columns=["what", "version"]), folded=True)


def _values(factor: CubeFactor) -> str:
    if factor.numeric and len(factor.levels) > 12:
        return f"{len(factor.levels):,} values from {number(factor.levels.min())} to {number(factor.levels.max())}"
    return listed(distinct_texts(factor.levels), most=12)


def sweep_files(record: Record) -> Iterator[Entry]:
    documents = [_with_levels(each, record) for each in (*record.earlier_sweeps, record.sweep) if each]
    for place, document in enumerate(documents, start=1):
        title = "The sweep file"
        caption = "Save this as sweep.toml, with any file that it names, and run `sweep run sweep.toml`."
        if len(documents) > 1:
            title = f"Sweep file {place} of {len(documents)}"
            caption = f"The cube grew in steps, so run these files in turn into one cube. {caption}"
        if missing := list(_left_out(document, record)):
            caption = (
                f"This is what was asked for, but a file cannot hold {listed(missing)}. Repeat the call in Python."
            )
        caption += " The same versions on a similar machine give the same numbers, with any place of workers."
        yield Entry(title, caption, code=shortened(_toml(document).strip(), 200_000))


def _with_levels(document: Mapping[str, Any], record: Record) -> dict[str, Any]:
    """The sweep file, with the values that its factors' labels stand for written out."""

    def factor(name: str, spec: Any) -> Any:
        labels = spec.get("levels") if isinstance(spec, Mapping) else spec
        if name not in record.levels or not isinstance(labels, list):
            return spec
        settings = {str(label): record.levels[name].get(str(label), {name: label}) for label in labels}
        group = {key: value for key, value in spec.items() if key == "group"} if isinstance(spec, Mapping) else {}
        if all(each.keys() == {name} for each in settings.values()):
            return {"levels": {label: each[name] for label, each in settings.items()}, **group}
        return {"scenarios": settings, **group}

    tables = {
        key: {name: factor(name, spec) for name, spec in document.get(key, {}).items()} for key in ("factors", "cross")
    }
    return {**document, **tables}


def _left_out(document: Mapping[str, Any], record: Record) -> Iterator[str]:
    if "<" in document.get("model", "") or record.model.startswith("__main__:"):
        yield "a model that has no file of its own"
    designs = (document.get("design"), *document["cross"].values())
    if any(isinstance(each, Mapping) and OWN_POINTS in each for each in designs):
        yield "the points that were given"
    for table in ("factors", "cross", "fixed"):
        for name, value in document.get(table, {}).items():
            if not _fits_toml(value):
                yield f"the Python objects of {name}"


def _fits_toml(value: Any) -> bool:
    if isinstance(value, Mapping):
        return _is_date(value) or ("python_object" not in value and all(map(_fits_toml, value.values())))
    return all(map(_fits_toml, value)) if isinstance(value, list) else value is not None


def _is_date(value: Mapping[str, Any]) -> bool:
    return value.get("python_object") in ("date", "datetime", "time") and "text" in value


def _toml(spec: Mapping[str, Any]) -> str:
    def entries(table: Mapping[str, Any]) -> list[str]:
        return [f"{key(name)} = {text(value)}" for name, value in table.items() if value is not None]

    def key(name: str) -> str:
        return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else text(name)

    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return value["text"] if _is_date(value) else f"{{ {', '.join(entries(value))} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(text, value))}]"
        if isinstance(value, float) and not math.isfinite(value):
            return repr(value)
        return json.dumps(value, ensure_ascii=False)

    lines = entries({name: value for name, value in spec.items() if not isinstance(value, Mapping)})
    for name, table in spec.items():
        if isinstance(table, Mapping) and table:
            lines += ["", f"[{key(name)}]", *entries(table)]
    return "\n".join(lines)
