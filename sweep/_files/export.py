"""Write a table that is safe to open in a spreadsheet and that `read_table` reads back unchanged."""

import csv
from numbers import Real
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.machine.atomic import replacing_users_file
from sweep._files.cells import protect

if TYPE_CHECKING:
    import pandas as pd

_BLOCK = 100_000  # rows


def write_csv(frame: "pd.DataFrame", target: str | Path | IO[str]) -> None:
    """Write the frame's columns, not its index, with numbers in full and missing values as empty cells."""
    words = (column.unique() for _, column in frame.items() if column.dtype.kind not in "iufb")
    characters = {character for texts in (frame.columns, *words) for text in texts for character in str(text)}
    # A spreadsheet that splits on semicolons or tabs would start a new cell, maybe a formula, in unquoted text.
    quote_text = not characters.isdisjoint(";\t|\r")
    if not isinstance(target, str | Path):
        _write_rows(frame, target, quote_text)
        return
    encoding = "ascii" if all(map(str.isascii, characters)) else "utf-8-sig"  # Excel needs the mark to read UTF-8
    try:
        with replacing_users_file(Path(target)) as file, file.open("w", encoding=encoding, newline="") as stream:
            _write_rows(frame, stream, quote_text)
    except OSError as error:
        raise SweepError(f"{target} cannot be written: {error.strerror}.") from None


def _write_rows(frame: "pd.DataFrame", stream: IO[str], quote_text: bool) -> None:
    writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if quote_text else csv.QUOTE_MINIMAL)
    writer.writerow([protect(str(name), heading=True) for name in frame.columns])
    for start in range(0, len(frame), _BLOCK):
        block = frame.iloc[start : start + _BLOCK]
        columns = [_cells(column) for _, column in block.items()]
        writer.writerows(zip(*columns, strict=True))


def _cells(column: "pd.Series") -> list[Any]:
    values = column.astype(object).where(column.notna(), "").tolist()
    if column.dtype.kind in "iufb":
        return values
    return [value if isinstance(value, Real | np.bool_) else protect(str(value)) for value in values]
