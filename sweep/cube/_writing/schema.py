"""Whether a run's outputs fit a cube, and how the cube widens to take them."""

import math
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sweep._core.errors import Stopped, SweepError
from sweep._core.labels import Labels, sorting
from sweep._core.results import NUMERIC_KINDS, Column, Group, axes_in_stored_order, default_dims, unused
from sweep.cube._format.arrays import RESERVED, ROOT
from sweep.cube._writing.contents import Contents
from sweep.cube._writing.dimensions import UNION, Placement, check_units, place
from sweep.cube._writing.dimensions import SchemaError as SchemaError
from sweep.cube._writing.variable import Variable

MOST_PADDING = 100  # with its padding, an output may take up this many times the room of its values,
FREELY_PADDED = 2**27  # or any multiple while it is below this many values (1 GiB)
OWN_AXIS = (
    "If each run has labels of its own, such as the times of events, return them as a column of a table: "
    "{'path': {'time': times, 'value': values}} with @sweep.model(dims={'path': 'event'})."
)
MOST_OUTPUTS = 20_000
_FEWER_OUTPUTS = "Each key of a mapping becomes one, so return it as a pandas Series, whose keys become labels."
_BY_POSITION = (
    "This cube was begun by a version of sweep that dropped some labels, so {!r} is still stored by position. "
    "If their order differs between runs, start again with --overwrite."
)


@dataclass
class Widening:
    columns: dict[str, Column] = field(default_factory=dict)  # to be stored, with the cube's dimensions and kinds
    added: set[str] = field(default_factory=set)  # the outputs that are missing from the cube, or blank in it
    dropped: set[str] = field(default_factory=set)  # blank outputs that turn out to be tables or mappings
    placements: dict[str, Placement] = field(default_factory=dict)


@dataclass(frozen=True)
class Schema:
    """What the model declared, and what the storage allows."""

    dims: Mapping[str, tuple[str, ...]]
    descriptions: Mapping[str, str]
    case_blind: bool
    printed: bool = False  # the outputs come from a program's text

    def fit(self, group: Group, cube: Contents) -> Widening:
        """Raises Misfit, or Stopped if the cube would grow out of all proportion. The cube is not changed."""
        if len(group.columns) > MOST_OUTPUTS:
            raise SweepError(
                f"A run has {len(group.columns):,} outputs, and a cube holds {MOST_OUTPUTS:,} at most. {_FEWER_OUTPUTS}"
            )
        widening, names = Widening(), _Names(group, cube, case_blind=self.case_blind)
        lengths: dict[str, int] = {}
        labels: dict[str, Labels] = {}
        for name, column in group.columns.items():
            if column.units and column.is_blank:
                column = replace(column, units="")
            stored = cube.variables.get(name)
            if stored is not None and not stored.is_output:
                stored = None
            rank = len(stored.own_dims if stored else column.dims)
            kind = stored.array.attrs["kind"] if stored else column.kind
            same_rank = rank == column.values.ndim - 1
            alike = same_rank and (kind == "text") == (column.kind == "text")
            if not alike and column.is_blank:
                continue
            if stored and (alike or not cube.is_blank(stored)):
                column, dims = self._match_stored(stored, column, cube)
            elif _check_dotted_name(name, column, names, widening):
                dims = self._new_dims(name, column, names, lengths)
                widening.added.add(name)
            else:
                continue
            for given, dim, length in zip(column.dims, dims, column.values.shape[1:], strict=True):
                lengths[dim] = max(length, lengths.get(dim, 0))
                if given in group.labels:
                    labels[dim] = group.labels[given]
            widening.columns[name] = column if dims == column.dims else replace(column, dims=dims)
        bare_outputs = filter(None, map(cube.variables.get, cube.record.stored_bare))
        bare = {dim for each in bare_outputs for dim in each.own_dims}
        for dim, length in lengths.items():
            widening.placements[dim] = place(dim, length, labels.get(dim), cube.coordinates, bare=dim in bare)
        for name, column in widening.columns.items():
            if column.dims and name not in widening.added:
                _check_padding(cube.variables[name], column, widening.placements)
        return widening

    def _match_stored(self, stored: Variable, column: Column, cube: Contents) -> tuple[Column, tuple[str, ...]]:
        """The column with the kind and the order of axes of a stored output, and that output's dimensions."""
        name, attrs = stored.array.name, stored.array.attrs
        dims = stored.own_dims
        kind = _widened(name, column, attrs["kind"], len(dims))
        if column.units != attrs.get("units", "") and not column.is_blank and not cube.is_blank(stored):
            check_units(
                f"The output {name!r} is", column.units, attrs.get("units", ""), bare=name in cube.record.stored_bare
            )
        if column.dims != dims:
            given = column.dims if len(column.dims) == len(dims) else dims
            axes = axes_in_stored_order(given, dims)
            given = tuple(given[axis] for axis in axes)
            for own, other, default in zip(given, dims, default_dims(name, len(dims)), strict=True):
                is_renamed = own.rstrip("_") != other.rstrip("_")
                if is_renamed and default not in (own, other) and name not in self.dims:
                    raise SchemaError(
                        f"The output {name!r} has the dimensions {column.dims} here and {dims} in other runs. "
                        "Give it the same dimensions in every run."
                    )
            values = column.values.transpose(0, *(axis + 1 for axis in axes))
            column = replace(column, values=values, dims=given)
        return (column if kind == column.kind else replace(column, kind=kind)), dims

    def _new_dims(self, name: str, column: Column, names: "_Names", in_use: Collection[str]) -> tuple[str, ...]:
        cube = names.cube
        if len(column.dims) != column.values.ndim - 1:
            raise SchemaError(
                f"The output {name!r} has {column.values.ndim - 1} dimensions, "
                f"but the model's `dims` gives it {column.dims}."
            )
        if name in cube.foreign.arrays:
            raise SchemaError(f"The output {name!r} has the name of an array that was added to the cube. Rename one.")
        if len(names.outputs) > MOST_OUTPUTS:
            raise SchemaError(f"With this run there would be over {MOST_OUTPUTS:,} outputs. {_FEWER_OUTPUTS}")
        check_name(name, "output", in_use if name in in_use else cube.coordinates.arrays)
        names.check_case(name, "output")
        dims = []
        for dim in column.dims:
            if name not in self.dims:  # xarray's name for it was not chosen with the cube in mind
                dim = unused(dim, names.not_for_dims)
            check_name(dim, "dimension", names.not_for_dims)
            names.check_case(dim, "dimension")
            dims.append(dim)
        return tuple(dims)


class _Names:
    """The names that a group's new outputs must keep clear of, each set gathered once since there may be thousands."""

    def __init__(self, group: Group, cube: Contents, *, case_blind: bool) -> None:
        self.group, self.cube, self._case_blind = group, cube, case_blind

    @cached_property
    def outputs(self) -> set[str]:
        return {*self.group.columns, *(name for name, each in self.cube.variables.items() if each.is_output)}

    @cached_property
    def not_for_dims(self) -> set[str]:
        return self._in_use | self.group.columns.keys()

    @cached_property
    def with_parts(self) -> set[str]:
        """Such as `log`, if the cube has `log.wait` and the group has not."""
        dotted = (name.split(".") for name in self.cube.variables if name not in self.group.columns)
        return {".".join(parts[:count]) for parts in dotted for count in range(1, len(parts))}

    @cached_property
    def _in_use(self) -> set[str]:
        cube = self.cube
        return {*cube.factors, *cube.record.not_factors, *cube.foreign.arrays, *cube.variables, *RESERVED}

    @cached_property
    def _by_lower_case(self) -> dict[str, str]:
        return {name.lower(): name for name in (*self._in_use, *self.cube.coordinates.arrays)}

    def check_case(self, name: str, role: str) -> None:
        if self._case_blind and (other := self._by_lower_case.setdefault(name.lower(), name)) != name:
            raise SchemaError(f"This file system cannot tell the {role} {name!r} from {other!r}. Rename one.")


def check_name(name: object, role: str, taken: Collection[str]) -> None:
    """Each factor, output and dimension becomes a folder."""
    if not isinstance(name, str) or not _is_short_and_printable(name):
        raise SchemaError(f"The {role} name {name!r} must be printable text of 1 to 200 bytes.")
    has_slash = "/" in name or "\\" in name
    if has_slash or name.startswith((".", "__", ROOT)) or name != name.strip():
        raise SchemaError(
            f"The {role} name {name!r} may not contain a slash, or start with a dot, a space or '__'. Rename it."
        )
    if name in RESERVED:
        raise SchemaError(f"The {role} name {name!r} is one that the cube uses itself. Rename it.")
    if name in taken:
        raise SchemaError(
            f"The {role} {name!r} has the name of a factor, or of another output or dimension. Rename one."
        )


def _is_short_and_printable(name: str) -> bool:
    return name.isprintable() and 1 <= len(name.encode(errors="replace")) <= 200


def _widened(name: str, column: Column, kind: str, rank: int) -> str:
    """The kind that holds both the stored values and the new ones."""
    if column.values.ndim - 1 != rank:
        raise SchemaError(
            f"The output {name!r} has {column.values.ndim - 1} dimensions here and {rank} in other runs. "
            "Return the same number of dimensions in every run."
        )
    if (column.kind == "text") != (kind == "text"):
        raise SchemaError(f"The output {name!r} is text in some runs and a number in others. Return None for no value.")
    return kind if kind == "text" else max(kind, column.kind, key=NUMERIC_KINDS.index)


def _check_dotted_name(name: str, column: Column, names: _Names, widening: Widening) -> bool:
    """Whether to store a new output, given that `log` and `log.wait` must not be one thing in two places."""
    group, cube = names.group, names.cube
    parent, has_parts = name.rpartition(".")[0], name in names.with_parts
    if has_parts and column.is_blank:
        return False
    whole = cube.variables.get(parent) if parent not in group.columns else None
    if whole is not None and cube.is_blank(whole):
        widening.dropped.add(parent)
    elif (whole is not None and whole.own_dims) or (has_parts and column.dims):
        name = name if has_parts else parent
        raise SchemaError(
            f"The output {name!r} is one array in some runs and has parts in others. Return the same form in every "
            f"run. To have a frame stored by column whatever it holds, give the model dims={{{name!r}: 'row'}}."
        )
    return True


def _check_padding(stored: Variable, column: Column, placements: Mapping[str, Placement]) -> None:
    """Every run takes up the room of the longest, or of all labels. For tables and unions that can run away."""
    name, tally = stored.array.name, stored.tally
    united = any(placements[dim].attrs.get("labels") == UNION for dim in column.dims)
    if not united and "." not in name:
        return
    each = math.prod(len(placements[dim].labels) for dim in column.dims)
    runs = tally.runs + len(column.values)
    values = tally.values + column.values.size
    if each * runs > max(FREELY_PADDED, MOST_PADDING * values):
        remedy = OWN_AXIS if united else "Cut the longest tables short, or summarise them in the model."
        raise Stopped(
            f"The output {name!r} would be nearly all padding: its {runs:,} runs have {values / runs:,.0f} values on "
            f"average, but each takes up room for {each:,}. The runs stored so far are safe. {remedy}"
        )


def widen(cube: Contents, widening: Widening, descriptions: Mapping[str, str]) -> None:
    if widening.dropped or any(name in cube.variables for name in widening.added):
        cube.commit(wait=True)  # so that what replaces an output is laid out beside it
    for name in widening.dropped:
        del cube.variables[name]
    for dim, placement in widening.placements.items():
        cube.coordinates.set(dim, dim, placement.labels, **placement.attrs)
        if placement.drops_labels and dim not in cube.by_position:
            cube.by_position.add(dim)
            warnings.warn(_BY_POSITION.format(dim), stacklevel=2)
    _add_outputs(cube, widening, descriptions)
    for name, column in widening.columns.items():
        units = {"units": column.units} if column.units else {}
        cube.variables[name].describe(kind=column.kind, **units)
    grown = []
    for variable in cube.variables.values():
        if variable.resize(cube.status.array.shape + cube.coordinates.shape(variable.own_dims)):
            grown.append(variable)
    cube.rechunk([variable for variable in grown if cube.is_outgrown(variable)])


def _add_outputs(cube: Contents, widening: Widening, descriptions: Mapping[str, str]) -> None:
    added = {name: column for name, column in widening.columns.items() if name in widening.added}
    if not added:
        return
    new = Counter(bool(column.dims) for column in added.values())
    stored = Counter(bool(variable.own_dims) for variable in cube.variables.values())
    for name, column in added.items():
        like = max(new[bool(column.dims)], stored[bool(column.dims)])
        stored[bool(column.dims)] += 1
        attrs = {"kind": column.kind}
        if description := descriptions.get(name):
            attrs["description"] = description
        cube.add(name, column.dims, "string" if column.kind == "text" else "float64", attrs, like)


def sort_labels(cube: Contents) -> None:
    """Sort the labels that have been kept in their order of arrival, with the values under them, and commit."""
    united = [dim for dim, array in cube.coordinates.arrays.items() if array.attrs.get("labels") == UNION]
    orders = {dim: sorting(cube.coordinates.values[dim]) for dim in united}
    orders = {dim: order for dim, order in orders.items() if (np.diff(order) < 0).any()}
    if not orders:
        return
    with cube.reshaping():
        for dim, order in orders.items():
            cube.coordinates.set(dim, dim, cube.coordinates.values[dim][order])
        for variable in list(cube.variables.values()):
            if moved := {dim: np.argsort(orders[dim]) for dim in variable.own_dims if dim in orders}:
                cube.copy(variable, moved=moved)
    cube.commit(wait=True)
    _warn_of_own_axes(cube, orders)


def _warn_of_own_axes(cube: Contents, dims: Collection[str]) -> None:
    fractional = {dim for dim in dims if cube.coordinates.arrays[dim].type == "float64"}
    for name, variable in cube.variables.items():
        room = variable.tally.runs * math.prod(variable.own_shape)
        if fractional.intersection(variable.own_dims) and room > 10 * variable.tally.values:
            share = variable.tally.values / room
            warnings.warn(
                f"Runs share so few labels that {name!r} is {1 - share:.0%} padding. {OWN_AXIS}", stacklevel=2
            )
            return
