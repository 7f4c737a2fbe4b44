"""Take a model's result apart: mappings, records and tables become outputs with dotted names."""

import dataclasses
import datetime
import enum
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from sweep._core.results import RESERVED, unused
from sweep.models._outputs.labelled import as_output, index_labels
from sweep.models._outputs.values import BadOutput, Output, is_from

Dims = Mapping[str, tuple[str, ...]]
_LEAVES = {float, int, bool, str, np.float64, np.int64, np.bool_}
_NOT_NUMBERS = (str, enum.Enum, datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_DEEPEST = 20


def as_mapping(result: Any) -> Mapping[Any, Any]:
    """The top level of a result. Anything that has none is the one output `value`."""
    if result is None:
        raise BadOutput("The model returned nothing. Return a number, or a dict such as {'height': height}.")
    if isinstance(result, float | int | np.ndarray):
        return {"value": result}
    if is_from(result, "pandas", "Series") and result.index.inferred_type == "string":
        index_labels("value", result.index)  # which refuses a name that is repeated
        return dict(result)
    fields = _named_parts(result) if hasattr(result, "_asdict") and not is_from(result, "pandas") else _fields(result)
    return {"value": result} if fields is None else fields


def output_names(keys: Iterable[Any]) -> list[str]:
    """The keys as text. One that the cube uses itself, such as `status`, gains an underscore."""
    names = [_text(key) for key in keys]
    for name in set(RESERVED).intersection(names):
        names[names.index(name)] = unused(name, names)
    if len(set(names)) < len(names):
        raise duplicate_name(next(name for name in names if names.count(name) > 1))
    return names


def duplicate_name(name: str) -> BadOutput:
    return BadOutput(f"Two outputs would be named {name!r}. Rename one.")


def outputs(name: str, value: Any, dims: Dims, depth: int = 0) -> Iterator[tuple[str, Output]]:
    """The outputs that one value gives. `dims` is what the model has declared."""
    if value is None:
        return
    if type(value) in _LEAVES or (type(value) is np.ndarray and value.dtype.kind in "biuf"):
        yield name, as_output(name, value)
    elif depth > _DEEPEST:
        raise BadOutput(f"The output {name[:60]!r} is nested more than {_DEEPEST} deep. Does it contain itself?")
    elif (fields := _fields(value)) is not None:
        for key, item in fields.items():
            yield from outputs(f"{name}.{_text(key)}", item, dims, depth + 1)
    elif (columns := _columns(name, value, by_column=len(dims.get(name, ())) == 1)) is not None:
        for key, column in columns:
            column.dims[0] = f"{name}_row"
            yield f"{name}.{key}", column
    else:
        yield name, as_output(name, value)
        if is_from(value, "xarray", "DataArray"):
            for key in _other_coordinates(value):
                dotted = f"{name}.{key}"
                yield dotted, as_output(dotted, value.coords[key])


def row_of(name: str, value: Any, row: int, rows: int) -> Any:
    """One run's part of an output of a batch model, by position whatever its labels."""
    if value is None:
        return None
    if not isinstance(value, np.ndarray | list) and (fields := _fields(value)) is not None:
        return {key: row_of(f"{name}.{key}", item, row, rows) for key, item in fields.items()}
    check_rows(name, value, rows)
    if is_from(value, "pandas", "DataFrame") and not _is_one_array(value):
        return {key: column.iloc[row] for key, column in value.items()}
    return value.iloc[row] if is_from(value, "pandas", "Series", "DataFrame") else value[row]


def check_rows(name: str, value: Any, rows: int) -> None:
    if not (isinstance(value, list | tuple) or np.ndim(value)) or len(value) != rows:
        raise BadOutput(f"The output {name!r} of a batch model needs one row for each of its seeds.")


def _text(key: Any) -> str:
    if isinstance(key, str):
        return key if type(key) is str else "".join(key)  # of a str Enum, its value
    return key.name if isinstance(key, enum.Enum) else str(key)


def _fields(value: Any) -> Mapping[Any, Any] | None:
    """The named parts of a mapping, a dataclass or a result object."""
    if type(value) is dict:
        return value
    if is_from(value, "xarray", "Dataset"):
        return dict(value.reset_coords(_other_coordinates(value)))
    if is_from(value, "scipy", "OptimizeResult"):
        return _scipy_fields(value)
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return _public(fields) if is_from(value, "scipy") else fields
    if is_from(value, "pydantic", "BaseModel"):
        computed = getattr(type(value), "model_computed_fields", ())
        return {**dict(value), **{name: getattr(value, name) for name in computed}}
    if isinstance(value, SimpleNamespace):
        return vars(value)
    if isinstance(value, tuple):  # one of numbers is an array, even if it has names
        if not hasattr(value, "_asdict"):
            return None
        holds_arrays = is_from(value, "scipy") and not all(map(np.isscalar, value)) and not _is_rectangular(value)
        return _named_parts(value) if holds_arrays or not _is_one_array(value) else None
    if is_from(value, "scipy") and type(value).__name__.endswith("Result"):
        return _scipy_fields({name: getattr(value, name) for name in dir(value) if not name.startswith("_")})
    return None


def _named_parts(value: Any) -> Mapping[str, Any]:
    """Of a named tuple."""
    return _public(value._asdict()) if is_from(value, "scipy") else value._asdict()


def _public(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Without what SciPy keeps in a result for its own use, such as the samples or a generator."""
    return {name: value for name, value in fields.items() if not name.startswith("_")}


def _is_rectangular(items: tuple[Any, ...]) -> bool:
    return all(isinstance(item, np.ndarray) for item in items) and len({item.shape for item in items}) == 1


def _scipy_fields(result: Mapping[str, Any]) -> dict[str, Any]:
    """Without functions, such as a dense solution. Lists of arrays, one for each event, are numbered."""
    fields = {}
    for name, value in result.items():
        if isinstance(value, list | tuple) and value and all(isinstance(item, np.ndarray) for item in value):
            fields[name] = dict(enumerate(value))
        elif not callable(value):
            fields[name] = value.toarray() if hasattr(value, "toarray") else value
    return fields


def _other_coordinates(value: Any) -> list[Any]:
    """Those that vary and are not labels, such as each step's time."""
    return [name for name, each in value.coords.variables.items() if each.ndim and name not in value.xindexes]


def _columns(name: str, value: Any, *, by_column: bool) -> list[tuple[str, Output]] | None:
    """The columns of a table, or None if the value is no table or is stored as one array."""
    if hasattr(value, "to_pandas") and type(value).__name__ in ("DataFrame", "Table"):  # polars, Arrow
        value = value.to_pandas()
    if is_from(value, "pandas", "DataFrame"):
        if not len(value):
            return []
        return _frame_columns(name, value) if by_column or not _is_one_array(value) else None
    if isinstance(value, np.ndarray) and value.dtype.names and value.ndim:
        return [(key, as_output(f"{name}.{key}", value[key])) for key in value.dtype.names]
    if not isinstance(value, list | tuple | deque) or not value:
        return None
    if all(isinstance(row, tuple | list) and not hasattr(row, "_asdict") for row in value):
        if len(set(map(len, value))) > 1 or not (by_column or _has_mixed_columns(value)):
            return None
        records = [dict(enumerate(row)) for row in value]
    elif all(hasattr(row, "_asdict") and isinstance(row, tuple) for row in value):
        if not (by_column or _has_mixed_columns(value)):
            return None
        records = [row._asdict() for row in value]
    elif _fields(value[0]) is not None:
        records = list(value)
    else:
        return None
    rows = [dict(_flat(name, record, "")) for record in records]
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: [row.get(key) for row in rows] for key in keys}
    return [(key, as_output(f"{name}.{key}", cells)) for key, cells in columns.items()]


def _frame_columns(name: str, frame: Any) -> list[tuple[str, Output]]:
    """An index of names labels the rows. One of times or with several levels is data, and row numbers are dropped."""
    index = frame.index
    labels, columns = {}, []
    kind = getattr(index.dtype, "kind", "O")
    if index.nlevels > 1 or kind in "fmM":
        for level, key in enumerate(index.names):
            unnamed = "index" if index.nlevels == 1 else f"level_{level}"
            key = unnamed if key is None else _text(key)
            values = index.get_level_values(level).array
            if key not in frame.columns or not values.equals(frame[key].array):
                columns.append((key, as_output(f"{name}.{key}", values)))
    elif kind not in "iu" or index.name is not None:
        labels = {0: index_labels(name, index)}
    for key, column in frame.reset_index(drop=True).items():
        key = ".".join(map(_text, key)) if isinstance(key, tuple) else _text(key)
        columns.append((key, as_output(f"{name}.{key}", column)))
    for _, column in columns:
        column.labels = dict(labels)
    return columns


def _flat(name: str, record: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    fields = _fields(record)
    if fields is None or prefix.count(".") > _DEEPEST:
        raise BadOutput(f"The output {name!r} is a list of records, but also holds a {type(record).__name__}.")
    seen = set()
    for key, item in fields.items():
        dotted = prefix + _text(key)
        is_nested = type(item) not in _LEAVES and _fields(item) is not None
        leaves = _flat(name, item, f"{dotted}.") if is_nested else [(dotted, item)]
        for column, value in leaves:
            if column in seen:
                raise duplicate_name(f"{name}.{column}")
            seen.add(column)
            yield column, value


def _has_mixed_columns(rows: Any) -> bool:
    samples = {type(item): item for row in rows for item in row}
    return not _is_one_array(tuple(samples.values()))


def _is_one_array(value: Any) -> bool:
    """Whether the columns of a frame, or the items of a tuple, are all numbers or all text."""
    if isinstance(value, tuple):
        items = [item for item in value if item is not None]
        numeric = [not isinstance(item, _NOT_NUMBERS) or isinstance(item, int) for item in items]
        return all(numeric) or all(isinstance(item, str) for item in items)
    if any(hasattr(dtype, "units") for dtype in value.dtypes):
        return False
    if all(getattr(dtype, "kind", "O") in "biuf" for dtype in value.dtypes):
        return True
    from pandas.api.types import infer_dtype

    sorts = {infer_dtype(column.to_numpy()) for _, column in value.items()}
    numbers = {"integer", "floating", "mixed-integer-float", "boolean", "empty"}
    return sorts <= numbers or sorts <= {"string", "empty"}
