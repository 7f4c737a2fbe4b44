"""Tables as text for a terminal, a spreadsheet, a page or a paper. Users' text stays text in each."""

import io
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError, suggest
from sweep._core.words import distinct_texts, level, number, visible
from sweep._files.export import write_csv

BLOCK = 20_000  # rows
SUFFIXES = {"table": ".txt", "csv": ".csv", "markdown": ".md", "latex": ".tex", "json": ".json"}

_MARKDOWN = re.compile(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])")  # an underscore inside a word is not emphasis
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
}
_LATEX = {
    # pdfLaTeX stops at a Greek letter or a mathematical sign.
    **{letter: f"$\\{name.title() if letter.isupper() else name.lower()}$" for letter, name in _GREEK.items()},
    **{"−": "$-$", "∞": r"$\infty$", "≠": r"$\neq$", "≈": r"$\approx$"},
    **{'"': r"\texttt{\char34}", "`": r"\textasciigrave{}"},  # the default font would print other marks
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "≤": r"$\leq$", "≥": r"$\geq$", "×": r"$\times$", "²": "$^2$"},
    **{"[": "{[}", "*": "{*}"},  # at the start of a row, these would be read as options of the line break before it
}


def render(frame: pd.DataFrame, format: str = "table") -> str:
    """Format a table as text.

    CSV and JSON keep every digit, and the other formats round to four significant digits. The index is written only
    if it has a name or holds text.

    Args:
        frame: The table, such as one that `summary` returns.
        format: `"table"` (aligned text), `"csv"`, `"markdown"`, `"latex"` (for the booktabs package) or `"json"`.

    Returns:
        The text, which ends in a newline.

    Examples:
        >>> import pandas as pd
        >>> from sweep.analysis import render
        >>> render(pd.DataFrame({"price": [1, 2], "sales": [9.1, 7.8]}), "csv").splitlines()
        ['price,sales', '1,9.1', '2,7.8']
    """
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise SweepError(f"Expected a pandas table, not {type(frame).__name__}. For xarray, call .to_dataframe().")
    return "".join(pieces(pd.DataFrame(frame) if isinstance(frame, pd.Series) else frame, format))


def pieces(frame: pd.DataFrame, format: str) -> Iterator[str]:
    """The same text bit by bit, since a million rows of it take far more memory than their numbers do."""
    check_format(format)
    return {"table": _text, "csv": _csv, "markdown": _markdown, "latex": _latex, "json": _json}[format](flat(frame))


def check_format(format: str) -> None:
    if format not in SUFFIXES:
        raise SweepError(f"There is no table format {format!r}. {suggest(format, SUFFIXES)}")


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with one row of headings, and any index that says something as columns."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif len(frame) and frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[""] * frame.index.nlevels, allow_duplicates=True)
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    return frame.set_axis(names, axis=1)


def columns(frame: pd.DataFrame) -> list[tuple[str, list[str], bool]]:
    """For each column its heading, its cells as rounded text, and whether it is numeric."""
    found = []
    for name, column in frame.items():
        numeric = column.dtype.kind in "iuf"
        if name in frame.attrs.get("factors", ()) and column.dtype.kind == "f":
            cells = distinct_texts(column.to_numpy(), 6)
        else:
            cells = [_cell(value) for value in column.tolist()]
        found.append((str(name), cells, numeric))
    return found


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else number(float(value))
    if isinstance(value, dict):
        return ", ".join(f"{name} = {level(each)}" for name, each in value.items())
    return "" if value is None or value is pd.NA else str(value)


def _blocks(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (frame.iloc[start : start + BLOCK] for start in range(0, max(len(frame), 1), BLOCK))


def _aligned(frame: pd.DataFrame, escape: Callable[[str], str], least: int = 1) -> Iterator[tuple[str, ...]]:
    """The headings and each row, padded. A column widens if a later block of rows needs it."""
    widths = [least] * frame.shape[1]
    for count, block in enumerate(_blocks(frame)):
        padded = []
        for index, (name, cells, numeric) in enumerate(columns(block)):
            texts = [] if count else [escape(visible(name))]
            texts += cells if numeric else [escape(visible(cell)) for cell in cells]
            widths[index] = max(widths[index], *map(len, texts))
            pad = str.rjust if numeric else str.ljust
            padded.append([pad(text, widths[index]) for text in texts])
        yield from zip(*padded, strict=True)


def _text(frame: pd.DataFrame) -> Iterator[str]:
    return ("  ".join(row).rstrip() + "\n" for row in _aligned(frame, str))


def _markdown(frame: pd.DataFrame) -> Iterator[str]:
    def escape(text: str) -> str:
        return _MARKDOWN.sub(r"\\\g<0>", text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    rows = _aligned(frame, escape, least=3)
    head = next(rows, ())
    ends = [":" if dtype.kind in "iuf" else "-" for dtype in frame.dtypes]
    rule = tuple("-" * (len(name) - 1) + end for name, end in zip(head, ends, strict=True))
    return (f"| {' | '.join(row)} |\n" for row in chain([head, rule], rows))


def _latex(frame: pd.DataFrame) -> Iterator[str]:
    def escape(text: str) -> str:
        return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(character, character) for character in text))

    rows = (" & ".join(row) + r" \\" for row in _aligned(frame, escape))
    alignment = "".join("r" if dtype.kind in "iuf" else "l" for dtype in frame.dtypes)
    top = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", next(rows, ""), r"\midrule"]
    return (f"{line}\n" for line in chain(top, rows, [r"\bottomrule", r"\end{tabular}"]))


def _csv(frame: pd.DataFrame) -> Iterator[str]:
    for count, block in enumerate(_blocks(frame)):
        buffer = io.StringIO()
        write_csv(block, buffer)
        yield buffer.getvalue().partition("\n")[2] if count else buffer.getvalue()


def _json(frame: pd.DataFrame) -> Iterator[str]:
    def strict(value: Any) -> Any:
        return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value

    yield "["
    rows = (row for block in _blocks(frame) for row in block.to_dict("records"))
    for count, row in enumerate(rows):
        record = json.dumps({name: strict(value) for name, value in row.items()}, default=str)
        yield f"{',' if count else ''}\n  {record}"
    yield "\n]\n"
