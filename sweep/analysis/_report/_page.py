"""Views, rendered and gathered into the page."""

import base64
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from sweep._core.errors import SweepError
from sweep._core.machine.atomic import replacing_users_file
from sweep._core.machine.helper import from_both_ends
from sweep._core.words import shortened, visible
from sweep.analysis._output.style import encode
from sweep.analysis._output.tables import SUFFIXES, columns, flat, render
from sweep.analysis._output.view import View

MAIN_FINDINGS = 4
MOST_ROWS = 400
MOST_SVG_BYTES = 700_000  # a busier figure goes in as a PNG


@dataclass(frozen=True)
class Entry(View):
    """A view with the further parts that the report's own sections need. With no title, only its findings show."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    code: str = ""
    folded: bool = False  # shown only when the reader opens it
    alarming: bool = False  # its finding is a reason for care
    problem: str = ""  # why it could not be made


@dataclass(frozen=True)
class _Drawn:
    """A view whose figure has been taken out and drawn, so that it can come from another process."""

    view: View
    image: dict[str, Any] | None = None  # as the page shows it
    file: bytes = b""
    problem: str = ""


def gathered(part: Iterable[View]) -> list[View]:
    """The views that a part yields. If it raises, a line that says so takes the place of those still to come."""
    views = []
    try:
        for view in part:
            if not isinstance(view, View):
                raise TypeError(f"A view must be a sweep.analysis.View, not {type(view).__name__}.")
            views.append(view)
    except Exception as error:
        views.append(Entry("", problem=_problem("A part of this section", error)))
    return views


class Page:
    def __init__(self, folder: Path | None, figure_format: str, table_format: str) -> None:
        self._folder, self._figure_format, self._table_format = folder, figure_format, table_format
        self._planned: list[tuple[str, tuple[Iterable[View], ...], bool]] = []
        self._findings: list[dict[str, Any]] = []
        self._names: set[str] = set()
        if folder is not None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise SweepError(f"The folder {folder} cannot be made: {error.strerror}.") from None

    def section(self, title: str, *parts: Iterable[View], minor: bool = False) -> None:
        """Add the views that each part yields. No part may depend on another's having been made.

        Of a `minor` section's findings, only the alarming ones are listed at the top of the page.
        """
        self._planned.append((title, parts, minor))

    def html(self, heading: dict[str, Any], *, alone: bool) -> str:
        """Make the parts, `alone` or with a helper."""
        tasks = [partial(self._made, part) for _, parts, _ in self._planned for part in parts]
        made = iter(from_both_ends(tasks, alone=alone))
        sections = []
        for title, parts, minor in self._planned:
            anchor = self._name(title)
            blocks = [block for _ in parts for drawn in next(made) if (block := self._block(drawn, minor))]
            if blocks:
                sections.append({"title": title, "anchor": anchor, "blocks": blocks})
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters["commands"] = _commands
        template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
        return template.render(**heading, findings=self._findings, sections=sections)

    def main_findings(self) -> list[str]:
        """The first few of the finished page, and every one that is a reason for care."""
        first = [each for each in self._findings if not each["alarming"]][:MAIN_FINDINGS]
        return [each["text"] for each in self._findings if each["alarming"] or each in first]

    def _made(self, part: Iterable[View]) -> list[_Drawn]:
        return [_drawn(view, "svg" if self._folder is None else self._figure_format) for view in gathered(part)]

    def _block(self, drawn: _Drawn, minor: bool) -> dict[str, Any]:
        """It is empty for a finding alone, which shows only at the top."""
        view = drawn.view
        shown = bool(view.title or drawn.image or drawn.problem or view.table is not None)
        anchor = self._name(view.title) if shown else ""
        alarming = isinstance(view, Entry) and view.alarming
        if view.finding and (alarming or not minor):
            self._findings.append({"text": visible(view.finding), "anchor": anchor, "alarming": alarming})
        if not shown:
            return {"problem": view.problem} if isinstance(view, Entry) and view.problem else {}
        block = vars(view) | {"anchor": anchor, "table": None, "image": drawn.image, "problem": drawn.problem}
        try:
            if view.table is not None:
                block |= self._table(view.table, anchor)
            if drawn.image and self._folder is not None:
                self._save(f"{anchor}.{self._figure_format}", drawn.file)
        except Exception as error:
            block["problem"] = _problem("This", error)
        return block

    def _table(self, frame: pd.DataFrame, name: str) -> dict[str, Any]:
        if self._folder is not None:
            text = render(frame, self._table_format)
            marked = self._table_format == "csv" and not text.isascii()  # Excel needs a byte-order mark for UTF-8
            self._save(name + SUFFIXES[self._table_format], text.encode("utf-8-sig" if marked else "utf-8"))
        shown = columns(flat(frame.head(MOST_ROWS)))
        head, cells = [], []
        for heading, texts, numeric in shown:
            head.append((heading, "number" if numeric else ""))
            cells.append([(shortened(visible(text), 400), _style(heading, text, numeric)) for text in texts])
        rows = list(zip(*cells, strict=True))
        return {"table": {"head": head, "rows": rows, "hidden": max(len(frame) - MOST_ROWS, 0)}}

    def _save(self, name: str, data: bytes) -> None:
        assert self._folder is not None
        with replacing_users_file(self._folder / name) as temporary:
            temporary.write_bytes(data)

    def _name(self, title: str) -> str:
        """A name for an anchor and a file, which no other part of the page has."""
        stem = re.sub(r"[^a-z0-9_]+", "-", str(title).lower())[:80].strip("-") or "view"
        name, number = stem, 1
        while name in self._names:
            number += 1
            name = f"{stem}-{number}"
        self._names.add(name)
        return name


def _drawn(view: View, format_to_save: str) -> _Drawn:
    if (figure := view.figure) is None:
        return _Drawn(view)
    view = replace(view, figure=None)
    try:
        data, kind = encode(figure, "svg"), "svg+xml"
        file = data if format_to_save == "svg" else encode(figure, format_to_save)
        if len(data) > MOST_SVG_BYTES:
            data, kind = encode(figure, "png"), "png"
    except Exception as error:
        return _Drawn(view, problem=_problem("This", error))
    width, height = (round(inches * 100) for inches in figure.get_size_inches())
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return _Drawn(view, {"source": source, "width": width, "height": height}, file)


def _commands(text: str) -> Markup:
    """Text in which our own commands, between backticks, are set as code."""
    return Markup(re.sub(r"`(sweep [a-z. ]+)`", r"<code>\1</code>", str(escape(text))))


def _style(column: str, text: str, numeric: bool) -> str:
    if column == "verdict":
        return {"met": "good", "missed": "bad", "known difference": "known"}.get(text, "quiet")
    if numeric:
        return "number"
    return "prose" if len(text) > 45 else ""


def _problem(subject: str, error: Exception) -> str:
    return shortened(f"{subject} could not be made. {type(error).__name__}: {error}", 600)
