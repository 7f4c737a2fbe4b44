"""Views, rendered and gathered into the page."""

import base64
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from sweep._core.errors import SweepError
from sweep.analysis._atomic import replacing
from sweep.analysis._report._background import in_background
from sweep.analysis._style import encode
from sweep.analysis._tables import SUFFIXES, columns, flat, render
from sweep.analysis._view import View
from sweep.analysis._words import shortened, visible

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


class Page:
    def __init__(self, folder: Path | None, figure_format: str, table_format: str, *, in_parallel: bool) -> None:
        self._folder, self._figure_format, self._table_format = folder, figure_format, table_format
        self._sections: list[dict[str, Any]] = []
        self._findings: list[dict[str, Any]] = []
        self._names: set[str] = set()
        self._in_parallel = in_parallel
        self._unfinished: list[tuple[dict[str, Any], Callable[[], Any]]] = []  # blocks that wait for their figures
        self.figures = 0
        if folder is not None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise SweepError(f"The folder {folder} cannot be made: {error.strerror}.") from None

    def section(self, title: str, *parts: Iterable[View], minor: bool = False) -> None:
        """Add the views that each part yields. A part that raises loses only the views still to come from it.

        Of a `minor` section's findings, only the alarming ones are listed at the top of the page.
        """
        anchor, blocks = self._name(title), []
        for part in parts:
            try:
                for view in part:
                    blocks.append(self._block(view, minor))
            except Exception as error:
                blocks.append({"problem": _problem("A part of this section", error)})
        blocks = [block for block in blocks if block.keys() != {"anchor"}]  # a finding alone shows only at the top
        if blocks:
            self._sections.append({"title": title, "anchor": anchor, "blocks": blocks})

    def main_findings(self) -> list[str]:
        """The first few, and every one that is a reason for care."""
        first = [each for each in self._findings if not each["alarming"]][:MAIN_FINDINGS]
        return [each["text"] for each in self._findings if each["alarming"] or each in first]

    def html(self, heading: dict[str, Any]) -> str:
        while self._unfinished:
            self._add_figure(*self._unfinished.pop(0))
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters["commands"] = _commands
        template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
        return template.render(**heading, findings=self._findings, sections=self._sections)

    def _block(self, view: View, minor: bool) -> dict[str, Any]:
        shown = bool(view.title or view.figure is not None or view.table is not None)
        block: dict[str, Any] = {"anchor": self._name(view.title) if shown else ""}
        alarming = isinstance(view, Entry) and view.alarming
        if view.finding and (alarming or not minor):
            self._findings.append({"text": visible(view.finding), "anchor": block["anchor"], "alarming": alarming})
        if not shown:
            return block
        block |= {name: value for name, value in vars(view).items() if name not in ("figure", "table")}
        if view.table is not None:
            with _noting_problems(block):
                block |= self._table(view.table, block["anchor"])
        if view.figure is not None:
            self._start_figure(view.figure, block)
        return block

    def _start_figure(self, figure: Any, block: dict[str, Any]) -> None:
        draw = partial(_drawn, figure, "svg" if self._folder is None else self._figure_format)
        if self._in_parallel and self.figures:  # the first loads the fonts, which each copy then has too
            self._unfinished.append((block, in_background(draw)))
        else:
            self._add_figure(block, draw)
        self.figures += 1

    def _add_figure(self, block: dict[str, Any], draw: Callable[[], tuple[dict[str, Any], bytes]]) -> None:
        with _noting_problems(block):
            image, to_save = draw()
            if self._folder is not None:
                self._save(f"{block['anchor']}.{self._figure_format}", to_save)
            block["image"] = image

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
        with replacing(self._folder / name) as temporary:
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


def _drawn(figure: Any, format_to_save: str) -> tuple[dict[str, Any], bytes]:
    """The figure as the page shows it, and as the contents of a file."""
    data, kind = encode(figure, "svg"), "svg+xml"
    to_save = data if format_to_save == "svg" else encode(figure, format_to_save)
    if len(data) > MOST_SVG_BYTES:
        data, kind = encode(figure, "png"), "png"
    width, height = (round(inches * 100) for inches in figure.get_size_inches())
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return {"source": source, "width": width, "height": height}, to_save


@contextmanager
def _noting_problems(block: dict[str, Any]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        block["problem"] = _problem("This", error)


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
