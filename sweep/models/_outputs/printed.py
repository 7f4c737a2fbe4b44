"""Read what a program printed, by a strict grammar. What does not fit it is refused, with the line at fault.

A result is a number, JSON, `name = value` lines, or a table under a header. A log may come before it: lines that do not
begin with a number. The file is read line by line, some parts twice, so that the log is never held in memory.
"""

import csv
import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Set
from contextlib import suppress
from itertools import dropwhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.results import ROW
from sweep._files.cells import MISSING, TRUTH, decimal_marks, is_number
from sweep._files.columns import CellColumn
from sweep._files.text import decode, marked_encoding
from sweep.models._outputs.values import EXACT, BadOutput

_NUMBER = re.compile(
    r"""(?P<sign>[+-]?) (?:
        (?P<whole>\d{1,309})
      | (?P<digits>\d+\.?\d*|\.\d+) (?:[edq](?P<power>[+-]?\d+))?
      | (?P<fraction>\d?\.\d+) (?P<wide_power>[+-][1-9]\d\d)     # Fortran drops the E to fit a third digit
      | (?P<hexadecimal>0x[\da-f]+\.?[\da-f]*p[+-]?\d{1,4})
      | (?P<infinity>inf(?:inity)?|1\.\#inf0*)
      | (?:[qs]?nan(?:\(\w*\))?|1\.\#(?:ind|[qs]nan)0*)          # the forms with a hash are Microsoft's
    )""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_IN_NUMPY = re.compile(r"np\.(?:float|u?int)\d+\((.*)\)")
_JSON_START = re.compile(  # unlike a log's [INFO] or [1/10]
    r"""\{\s*($|["'}])|\[\s*($|[\[{"]|\]$|([-+.\d][\w.+-]*|null|true|false|nan)\s*(,|\]?$))""", re.IGNORECASE
)
_JSON_WORD = re.compile(r'"(?:[^"\\]|\\.)*"|[\w.+#()-]+')
_ASSIGNMENT = re.compile(r"([^\W\d](?:[^=,;\s]*|[^=,;\t]*?(?=\s+=\s)))\s*=\s*(.*)")
_OVERFLOW = re.compile(r"\*{3,}")  # what Fortran prints in a field that is too narrow
_SEPARATORS = ("\t", ";", ",", "|", " ")
_ONE_COLUMN = ""
_ADVICE = "Print a number, JSON, `name = value` lines or a table under a header, or read it yourself with `parse`."


class _Line(NamedTuple):
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return self.text.startswith("#")

    def cells(self, separator: str) -> list[str]:
        """None at all if a quotation mark is never closed."""
        if '"' not in self.text:
            cells = self.text.split(separator.strip(" ") or None) if separator else [self.text]
        elif self.text.count('"') % 2:
            return []
        else:
            text = self.text.replace("\t", " ").strip() if separator == " " else self.text
            cells = next(csv.reader([text], delimiter=separator or "\0", skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def names(self, separator: str, count: int) -> list[str]:
        """Its cells as a header, without a leading hash unless that is one of `count` names."""
        cells = self.cells(separator)
        if not self.is_comment or (cells[:1] == ["#"] and len(cells) == count > 1 and separator != " "):
            return cells
        return self._replace(text=self.text[1:].lstrip()).cells(separator)


class _AtFault(Exception):
    def __init__(self, line: _Line, problem: str) -> None:
        self.line, self.problem = line, problem


def number(text: str) -> int | float | None:
    """The value of a number as C, Fortran or NumPy prints it."""
    wrapped = _IN_NUMPY.fullmatch(text)
    found = _NUMBER.fullmatch(wrapped[1] if wrapped else text)
    if not found:
        return None
    if found["whole"]:
        whole = int(found[0])  # a large one fails its run, unless a float holds it exactly
        return float(found[0]) if abs(whole) > EXACT and float(found[0]) == whole else whole
    if digits := found["digits"] or found["fraction"]:
        return float(f"{found['sign']}{digits}e{found['power'] or found['wide_power'] or 0}")
    if found["hexadecimal"]:
        return float.fromhex(found[0])
    return float(f"{found['sign']}inf") if found["infinity"] else math.nan


def read_printed(file: Path, name: str) -> Any:
    """A program's outputs. `name` says where they are, for messages."""
    try:
        return _from_workbook(file) if file.suffix.lower() == ".xlsx" else _Printed(file, name).result()
    except _AtFault as fault:
        line = fault.line
        raise BadOutput(f"Line {line.number} of {name}, {line.text[:80]!r}, {fault.problem}. {_ADVICE}") from None
    except SweepError as error:
        raise BadOutput(f"{error} {_ADVICE}") from None


class _Printed:
    def __init__(self, file: Path, name: str) -> None:
        self._file, self._name = file, name
        self._is_csv = file.suffix.lower() in (".csv", ".tsv")
        with file.open("rb") as stream:
            self._encoding = marked_encoding(stream.read(2000)) or "utf-8"

    def result(self) -> Any:
        last, json_start = None, None
        for line in self._lines():
            last = last if line.is_comment else line
            if json_start is None and _JSON_START.match(line.text):
                json_start = line
        if last is None:
            raise BadOutput(f"The program wrote nothing to {self._name}. Name the file with its results under `read`.")
        value = number(last.text.strip())
        if json_start and value is None:
            return self._json(json_start)
        if table := self._table(last):
            return table
        if value is not None:
            self._check_log(last)
            return value
        if _ASSIGNMENT.fullmatch(last.text):
            return self._assignments()
        raise _AtFault(last, "is neither a number nor a row under a header of as many columns")

    def _lines(self) -> Iterator[_Line]:
        """Those that are not blank. A log may be in any encoding, so bytes that are not UTF-8 are kept for later."""
        errors = "surrogateescape" if self._encoding == "utf-8" else "replace"
        with self._file.open(encoding=self._encoding, errors=errors) as stream:
            for count, text in enumerate(stream, start=1):
                if (text := text.strip("\ufeff\x1a\n ")).strip():
                    yield _Line(count, text)

    def _from(self, first: _Line) -> Iterator[_Line]:
        """The result's lines."""
        for line in dropwhile(lambda each: each.number < first.number, self._lines()):
            yield self._decoded(line)

    def _decoded(self, line: _Line) -> _Line:
        if line.text.replace("\t", "").isprintable():
            return line
        return line._replace(text=decode(line.text.encode(errors="surrogateescape"), self._name))

    def _check_log(self, result: _Line) -> None:
        """Nothing that looks like a result may be dropped as part of the log."""
        for line in self._lines():
            if line.number >= result.number:
                return
            if number(re.split(r"[\s,;|]", line.text.lstrip(), maxsplit=1)[0]) is not None:
                raise _AtFault(line, f"begins with a number, so is no log for the result in line {result.number}")

    def _json(self, first: _Line) -> Any:
        def respelt(word: re.Match[str]) -> str:
            value = number(word[0])
            return word[0] if value is None or word[0].lstrip("-").isdigit() else json.dumps(value)

        def with_safe_names(found: dict[str, Any]) -> dict[str, Any]:
            return dict(zip(_names(first, list(found)), found.values(), strict=True))

        self._check_log(first)
        lines = list(self._from(first))
        text = "\n".join(line.text for line in lines)
        with suppress(ValueError):
            return json.loads(text, object_hook=with_safe_names)
        try:
            return json.loads(_JSON_WORD.sub(respelt, text), object_hook=with_safe_names)
        except json.JSONDecodeError as error:
            raise _AtFault(lines[error.lineno - 1], f"is not part of one JSON value ({error.msg})") from None

    def _assignments(self) -> dict[str, Any]:
        first = next(line for line in self._lines() if "=" in line.text and not line.is_comment)
        self._check_log(first)
        outputs: dict[str, Any] = {}
        for line in (line for line in self._from(first) if not line.is_comment):
            found = _ASSIGNMENT.fullmatch(line.text)
            if not found:
                raise _AtFault(line, "is not `name = value`, as the lines around it are")
            (name,), cell = _names(line, [found[1]]), found[2]
            if name in outputs:
                raise _AtFault(line, f"gives {name!r} a second value")
            if quoted := re.fullmatch(r"""(["'])([^"']*)\1""", cell):
                outputs[name] = quoted[2]
            elif number(cell) is not None or cell.lower() in MISSING or re.fullmatch(r"[^\W\d][\w.-]*", cell):
                outputs[name] = _column(name, [cell], [line]).tolist()[0]
            else:
                raise _AtFault(line, "has a value that is neither one number, one word nor text in quotes")
        return outputs

    def _table(self, last: _Line) -> dict[str, Any] | None:
        """The table that ends in the last line, if there is one."""
        separators = [each for each in _SEPARATORS if len(last.cells(each)) > 1] + [_ONE_COLUMN]
        for separator in separators:
            if separator in (" ", _ONE_COLUMN) and _ASSIGNMENT.fullmatch(last.text):
                break
            if header := self._header(last, separator) if separator else self._header_of_one_column(last):
                return _columns(self._decoded(header), list(self._from(header))[1:], separator)
        return None

    def _header(self, last: _Line, separator: str) -> _Line | None:
        """The names directly above the first row. Both are as wide as the last line."""
        last_cells = last.cells(separator)
        first = next(line for line in self._lines() if not line.is_comment)
        if "BehaviorSpace results" in first.text:  # NetLogo puts a table of the world's size above the results
            return next((line for line in self._lines() if line.text.startswith('"[run number]"')), None)
        plain: list[_Line] = []  # the last two lines that could be the header
        comment: list[_Line] = []  # and the last two comments below them that could
        for line in self._lines():
            cells = line.names(separator, len(last_cells))
            fits = _are_as_wide(cells, last_cells)
            could_be_header = fits and _are_names(cells)
            if line.is_comment:
                comment = [*comment[-1:], line] if could_be_header else comment
            elif fits and (plain or comment) and any(map(_is_value, cells)):
                *others, header = plain + comment
                if others:
                    raise _AtFault(header, f"could be the header, and so could line {others[-1].number}")
                self._check_log(header)
                return header
            else:
                adjoining = [each for each in plain if each.number == line.number - 1]  # a title is set apart
                plain, comment = [*adjoining, line] if could_be_header else [], []
        names = first.cells(separator)
        if not _are_as_wide(names, last_cells) or _ASSIGNMENT.fullmatch(first.text):
            return None
        if any(map(_is_number, names)):  # such as years; then only a name above a number shows that it is a header
            pairs = zip(names, last_cells, strict=False)
            return first if any(_is_number(cell) and not _is_number(name) for name, cell in pairs) else None
        is_prose = separator == " " or f"{separator} " in first.text  # a table without numbers could be a log
        return first if self._is_csv or not is_prose else None

    def _header_of_one_column(self, last: _Line) -> _Line | None:
        """Above a single number it must be one word or in quotes, for other words are a log."""
        header, rows = None, 0
        for line in self._lines():
            is_value = _is_value(line.text.strip('"'))
            if line.is_comment:
                header = line if header is None or (header.is_comment and not rows) else header
            elif not is_value and not rows and (header is None or header.is_comment):
                header = line
            elif header and (is_value or self._is_csv):
                rows += 1
            else:
                return None
        if header is None or not rows:
            return None
        name = header.text.removeprefix("#").strip()
        if re.fullmatch(r"\S+[,;\t]\S+", name) or (self._is_csv and len(header.cells(",")) > 1):
            raise _AtFault(last, f"has one cell, but the header in line {header.number} has more")
        if "," in last.text and re.fullmatch(r'[^"]+\s[^"]+', name):
            raise _AtFault(last, f"has a comma, but the header in line {header.number} has spaces")
        is_one_name = re.fullmatch(r'\w([\w./()\[\]-]*[\w)\]])?|".*"', name)
        return header if is_one_name or rows > 1 or self._is_csv else None


def _is_number(cell: str) -> bool:
    return number(cell) is not None or is_number(cell)


def _are_names(cells: list[str]) -> bool:
    """Not if they are split at the wrong separator, or are an assignment such as Excel's hint `sep=;`."""
    return not any(_is_number(cell) or cell.endswith((",", ";")) for cell in cells) and "=" not in cells[0]


def _is_value(cell: str) -> bool:
    return _is_number(cell) or cell.lower() in MISSING or cell.lower() in TRUTH or bool(_OVERFLOW.search(cell))


def _are_as_wide(first: list[str], second: list[str]) -> bool:
    """Apart from empty cells at the end, since some programs put a separator after every cell."""
    shared = min(len(first), len(second))
    return shared > 0 and not any(first[shared:] + second[shared:])


def _names(line: _Line, given: list[str]) -> list[str]:
    """Each output becomes a folder, so its name can have no slash."""
    names = [re.sub(r"[/\\]", "_", name) for name in given]
    if len(set(names)) < len(names):
        raise _AtFault(line, f"has the name {Counter(names).most_common(1)[0][0]!r} twice")
    return names


def _columns(header: _Line, lines: list[_Line], separator: str) -> dict[str, Any]:
    last = next(line for line in [*lines[::-1], header] if not line.is_comment)
    names = header.names(separator, len(last.cells(separator)))
    rows: dict[_Line, list[str]] = {}
    for line in lines:
        cells = line.cells(separator)
        is_comment = line.is_comment and (line.text.startswith("# ") or not _are_as_wide(cells, names))
        others = line.names(separator, len(names)) if is_comment and header.is_comment else names
        if others != names and len(others) == len(names) and _are_names(others):
            raise _AtFault(line, "may be the header of another table")
        if is_comment or cells == names or (cells and not any(cells)):  # files joined end to end repeat the header
            continue
        if not _are_as_wide(cells, names):
            raise _AtFault(line, f"does not have the {len(names)} cells of the header in line {header.number}")
        if not rows and line != last and {*cells} <= {"", "-"}:
            raise _AtFault(line, "holds no value, and may be a row of units")
        rows[line] = cells + [""] * (len(names) - len(cells))
    columns = []
    for place, name in enumerate(names):
        cells = [row[place] for row in rows.values()]
        counts_rows = place == 0 and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)
        if name or (any(cells) and not counts_rows):  # pandas and R put row numbers under no name
            columns.append((name, cells))
    named = dict(zip(_names(header, [name for name, _ in columns]), (cells for _, cells in columns), strict=True))
    if "" in named:
        raise _AtFault(header, "has no name for one of the columns")
    marks = decimal_marks({cell for cells in named.values() for cell in cells})
    return _as_outputs({name: _column(name, cells, list(rows), marks) for name, cells in named.items()})


def _column(name: str, cells: list[str], lines: list[_Line], marks: Set[str] = frozenset()) -> np.ndarray:
    """All numbers, all truth values or all text. `marks` are the decimal marks that the table is known to use."""
    for cell, line in zip(cells, lines, strict=True):
        if _OVERFLOW.search(cell) and not cell.strip("*.+-0123456789"):
            raise _AtFault(line, f"has asterisks for {name!r}, a number that was too wide for its format")
    present = [cell for cell in cells if cell.lower() not in MISSING]
    if present and all(cell.lower() in TRUTH for cell in present):
        return np.array([TRUTH.get(cell.lower(), math.nan) for cell in cells])
    if present and not any(map(_is_number, present)):
        return np.array(cells, dtype=object)
    values = [math.nan if cell.lower() in MISSING else number(cell) for cell in cells]
    for cell, line in zip(cells, lines, strict=True):
        if not _is_number(cell) and cell.lower() not in MISSING:
            raise _AtFault(line, f"has {cell[:40]!r} for {name!r}, which is a number in other rows")
    if None in values or "," in marks:  # decimal commas or percentages, which are refused if they may mean two things
        column = CellColumn("The program's table", name, cells, [line.number for line in lines])
        return column.typed(None, next(iter(marks)) if len(marks) == 1 else None, missing=True)
    return np.array(values)


def _from_workbook(file: Path) -> dict[str, Any]:
    from sweep._files.table import read_table

    return _as_outputs({name: column.to_numpy() for name, column in read_table(file, missing=True).items()})


def _as_outputs(columns: dict[str, np.ndarray]) -> dict[str, Any]:
    """One row gives a value for each column, which the cube makes a series if other runs have more rows."""
    if all(len(column) == 1 for column in columns.values()):
        return {name: column.tolist()[0] for name, column in columns.items()}

    import xarray as xr

    return {name: xr.DataArray(column, dims=ROW) for name, column in columns.items()}
