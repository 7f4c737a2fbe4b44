"""Write a table that is safe to open in a spreadsheet and that `read_table` reads back unchanged."""

import csv
import io
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from sweep._errors import SweepError
from sweep._files.cells import protect

if TYPE_CHECKING:
    import pandas as pd


def write_csv(frame: "pd.DataFrame", target: str | Path | IO[str]) -> None:
    """Write the frame's columns, not its index, with numbers in full and missing values as empty cells."""
    if not isinstance(target, str | Path):
        _write_rows(frame, target)
        return
    buffer = io.StringIO()
    _write_rows(frame, buffer)
    text = buffer.getvalue()
    try:  # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without
        Path(target).write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig", newline="")
    except OSError as error:
        raise SweepError(f"{target} cannot be written: {error.strerror}.") from None


def _write_rows(frame: "pd.DataFrame", stream: IO[str]) -> None:
    header = [protect(str(name), heading=True) for name in frame.columns]
    columns = [_cells(column) for _, column in frame.items()]
    texts = [header, *(cells for cells, dtype in zip(columns, frame.dtypes, strict=True) if dtype.kind not in "iufb")]
    # A spreadsheet that splits on semicolons or tabs would start a new cell, maybe a formula, in unquoted text.
    risky = any(isinstance(cell, str) and set(cell) & set(";\t|\r") for cells in texts for cell in cells)
    writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL)
    writer.writerow(header)
    writer.writerows(zip(*columns, strict=True))


def _cells(column: "pd.Series") -> list[Any]:
    values = column.astype(object).where(column.notna(), "").tolist()
    if column.dtype.kind in "iufb":
        return values
    return [value if isinstance(value, int | float) else protect(str(value)) for value in values]
