"""A design that the user brings as a table, with a column for each factor and a row for each point."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError, suggest
from sweep._files.header import fold
from sweep._files.table import read_table
from sweep.designs._factors.parse import MAX_FACTORS
from sweep.designs._factors.types import Distribution, Factor, Levels, Range
from sweep.designs._kinds.request import PointValues

_TYPES = {"b": bool, "i": int, "f": float, "O": str}


def read_points(
    file: str | Path | None, stated: list[Factor], integers: Collection[str], parameters: Mapping[str, type | None]
) -> tuple[list[Factor], PointValues, list[str]]:
    """The factors, their values and any warnings. `stated` factors, if there are any, select the columns."""
    if file is None:
        raise SweepError('A table design needs the file that lists its points, as in file = "points.csv".')
    types: dict[str, type | None] = {
        name: kind if kind in _TYPES.values() else None for name, kind in parameters.items()
    }
    types |= dict.fromkeys(integers, int)
    if stated:
        frame = read_table(file, columns={factor.name: _type(factor, types.get(factor.name)) for factor in stated})
    else:
        frame = read_table(file, columns=types, optional=types, others=True)
    if not 0 < frame.shape[1] <= MAX_FACTORS:
        raise SweepError(f"{file} has {frame.shape[1]:,} columns of values, and a design takes 1 to {MAX_FACTORS:,}.")
    warnings = []
    if ignored := frame.attrs["ignored"]:
        warnings.append(f"These columns of {file} are not under [factors] and are not used: {', '.join(ignored)}.")
    if stated:
        values = {factor.name: _checked(factor, frame[factor.name], str(file), warnings) for factor in stated}
    else:
        values = {name: _as_array(column, types.get(name)) for name, column in frame.items()}
        warnings += [text for name, column in values.items() for text in _similar_spellings(name, column)]
    repeated = frame.index[pd.DataFrame(values).duplicated().to_numpy()]
    if repeated.size:
        warnings.append(
            f"{file} repeats earlier points in {_rows(repeated)}. To repeat every point, raise `replications` instead."
        )
    return stated or [describe(name, column) for name, column in values.items()], values, warnings


def describe(name: str, values: np.ndarray) -> Factor:
    """The factor that these values span."""
    if values.dtype == object:
        return Levels(name, np.array(list(dict.fromkeys(values)), dtype=object))
    if values.dtype == bool or values.min() == values.max() or not np.isfinite(values).all():
        return Levels(name, np.unique(values))
    decimals = 0 if values.dtype.kind == "i" else None
    return Range(name, values.min().item(), values.max().item(), decimals=decimals)


def _type(factor: Factor, annotated: type | None) -> type:
    if isinstance(factor, Range | Distribution):
        return int if factor.decimals == 0 else float
    stored = _TYPES[factor.levels.dtype.kind]
    return float if annotated is float and stored is int else stored


def _as_array(column: pd.Series, annotated: type | None) -> np.ndarray:
    values = column.to_numpy(copy=True)
    if values.dtype != np.float64:
        return values
    # Spreadsheets drop and add ".0" at will, so the values decide whether a column is whole, not their spelling.
    whole = (values == np.rint(values)).all() and np.abs(values).max() <= 2**53
    return values.astype(np.int64) if whole and annotated is None else values + 0.0


def _checked(factor: Factor, column: pd.Series, file: str, warnings: list[str]) -> np.ndarray:
    values = _as_array(column, float)
    if isinstance(factor, Levels) and factor.is_text:
        spelt = {text: _listed_level(factor, text, file, row) for row, text in column.drop_duplicates().items()}
        return np.array([spelt[text] for text in values], dtype=object)
    if isinstance(factor, Distribution):
        return values
    if isinstance(factor, Levels):
        outside = ~np.isin(values, factor.levels)
        stated = "levels"
    else:
        outside = (values < factor.low) | (values > factor.high)
        stated = f"range, {factor.low} to {factor.high},"
        undefined = ~np.isfinite(values) | (factor.log & (values <= 0))
        if undefined.any():
            scale = "log scale" if factor.log else "range"
            raise SweepError(
                f"{file}, {_rows(column.index[undefined])}: {factor.name} is {values[undefined][0]}, which has no "
                f"place on its {scale}."
            )
    if outside.any():
        warnings.append(
            f"{factor.name} leaves its stated {stated} in {_rows(column.index[outside])} of {file}: "
            f"it is {values[outside][0]} there."
        )
    return values


def _listed_level(factor: Levels, text: str, file: str, row: int) -> str:
    matches = [text] if text in factor.levels else [level for level in factor.levels if fold(level) == fold(text)]
    if len(matches) != 1:
        raise SweepError(f"{file}, row {row}: {factor.name} has no level {text!r}. {suggest(text, factor.levels)}")
    return matches[0]


def _similar_spellings(name: str, values: np.ndarray) -> list[str]:
    if values.dtype != object:
        return []
    seen: dict[str, str] = {}
    for text in dict.fromkeys(values):
        first = seen.setdefault(re.sub(r"\s+", " ", text.casefold()), text)
        if first != text:
            return [f"{name} has both {first!r} and {text!r}, which count as two levels."]
    return []


def _rows(rows: pd.Index) -> str:
    others = len(rows) - 1
    return f"row {rows[0]} and {others:,} more" if others else f"row {rows[0]}"
