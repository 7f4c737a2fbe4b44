"""Finished runs on their way from a model to the cube."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep._core.labels import Labels, entries, has_value

NUMERIC_KINDS = ("boolean", "integer", "real")  # narrowest first
RESERVED = ("status", "failure", "replication", "point")  # names that the cube uses itself
RUN_WARNINGS = "run_warnings"  # the cube's text variable for `Block.warnings`, there only if some run has warned
ROW = "row"  # the dimension of a table that a program has printed
WORDS = "_text"  # ends the name of the output that holds the words of a column which is a number in other runs
BAD_OUTPUT = "BadOutput"  # starts the failure message of a run whose result cannot be stored

Excuse = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of two results' numbers, those that may differ


@dataclass
class WorkerNotes:
    worker: tuple[str, int] = ("", 0)  # its host and process
    logs: list[logging.LogRecord] = field(default_factory=list)
    rewritten: set[str] = field(default_factory=set)  # files that were overwritten, and that a run may have read
    used_global_generators: bool = False  # looked for only if the model takes no seed or generator
    # Set only when the audit repeats a run:
    changed_state: list[str] | None = None  # None, or the model's variables that are no longer as they were loaded
    uses_sets: bool = False
    clock_seconds: float = 0.0  # from the model's first look at a clock to its last, if that was watched


@dataclass(frozen=True)
class Column:
    """One output for several runs, a row each: float64, or objects for the kind "text"."""

    values: np.ndarray
    kind: str
    dims: tuple[str, ...] = ()  # of one run's array
    units: str = ""

    @property
    def is_blank(self) -> bool:
        """Empty, or all NaN: a model's way of saying that it has no value, in whatever shape."""
        return not self.values.size or (self.kind != "text" and bool(np.isnan(self.values).all()))


@dataclass(frozen=True)
class Group:
    """Runs that returned the same outputs in the same shapes.

    A column that is shorter than a dimension's labels has the first of them.
    """

    runs: np.ndarray
    columns: dict[str, Column]
    labels: dict[str, Labels] = field(default_factory=dict)

    def run(self, number: int) -> "Group":
        """A copy that holds just one run."""
        row = [self.runs.tolist().index(number)]
        columns = {name: replace(column, values=column.values[row]) for name, column in self.columns.items()}
        return Group(self.runs[row], columns, self.labels)


@dataclass
class Block:
    """The results of a task's first `count` runs. The first line of a failure is its message."""

    count: int = 0
    seconds: float = 0.0
    groups: list[Group] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, str] = field(default_factory=dict)  # a line for each distinct warning of a run
    observed: WorkerNotes = field(default_factory=WorkerNotes)


def unused(name: str, taken: Collection[object]) -> str:
    """`name`, with underscores appended until it is not in `taken`."""
    while name in taken:
        name += "_"
    return name


def warnings_name(taken: Collection[object]) -> str:
    """RUN_WARNINGS, with underscores appended if an output, factor or dimension has that name."""
    return unused(RUN_WARNINGS, taken)


def default_dims(output: str, rank: int) -> tuple[str, ...]:
    return tuple(f"{output}_dim_{axis}" for axis in range(rank))


def axes_in_stored_order(dims: tuple[str, ...], stored: tuple[str, ...]) -> list[int]:
    """For each of an output's dimensions in the cube, the axis of a run's array: by name if possible, else in turn."""
    given = [dim.rstrip("_") for dim in dims]  # `unused` may have appended underscores
    wanted = [dim.rstrip("_") for dim in stored]
    if sorted(given) == sorted(wanted) and len(set(given)) == len(given):
        return [given.index(dim) for dim in wanted]
    return list(range(len(stored)))


def differing_outputs(first: Group, second: Group, rtol: float = 0.0, excuse: Excuse | None = None) -> list[str]:
    """The outputs that differ between two groups of one run each, as a cube would hold them.

    So values are compared by label and NaN equals NaN. Padding does not count, and a blank output equals a missing one.
    """
    return [name for name in {**first.columns, **second.columns} if not _same(name, first, second, rtol, excuse)]


def _same(name: str, first: Group, second: Group, rtol: float, excuse: Excuse | None) -> bool:
    ours, theirs = first.columns.get(name), second.columns.get(name)
    blank = [each is None or not has_value(each.values).any() for each in (ours, theirs)]
    if ours is None or theirs is None or any(blank):
        return all(blank)
    if (ours.units, ours.kind == "text", ours.values.ndim) != (theirs.units, theirs.kind == "text", theirs.values.ndim):
        return False

    def by_label(column: Column, group: Group) -> tuple[np.ndarray, list[list[Any]]]:
        axes = axes_in_stored_order(column.dims, ours.dims)
        labels = [group.labels.get(column.dims[axis]) for axis in axes]
        return entries(column.values[0, ...].transpose(axes), [each.values if each else None for each in labels])

    (our_values, our_labels), (their_values, their_labels) = by_label(ours, first), by_label(theirs, second)
    if our_labels != their_labels:
        return False
    if ours.kind == "text":
        return np.array_equal(our_values, their_values)
    same = are_close(our_values, their_values, rtol, among=our_values)
    return bool(np.all(same | excuse(our_values, their_values) if excuse else same))


def are_close(first: np.ndarray, second: np.ndarray, rtol: float, *, among: np.ndarray) -> np.ndarray:
    """Unless `rtol` is 0, rounding is allowed for: in single precision, and in a value far below those `among` it."""
    with np.errstate(all="ignore"):
        finite = among[np.isfinite(among)]
        atol = rtol * 1e-4 * abs(finite).max(initial=0)
        is_single = (finite == finite.astype(np.float32)).all() and (finite * 256 % 1).any()
        if rtol and is_single:
            rtol, atol = max(rtol, 1e-3), 1e-6 * abs(finite).max()
        return np.isclose(first, second, rtol, atol, equal_nan=True)


def as_stored(group: Group, stored: Mapping[str, Column]) -> Group:
    """A program's outputs in the forms of those in a cube, of which only the kinds and dimensions are looked at.

    Words go beside an output that is a number in other runs, and a table's only row is a series if others have more.
    """
    columns = {}
    for name, column in group.columns.items():
        if column.kind == "text" and name in stored and stored[name].kind != "text":
            name += WORDS
        if not column.dims and name in stored and are_rows(stored[name].dims):
            column = replace(column, values=column.values[:, None], dims=(ROW,))
        columns[name] = column
    return replace(group, columns=columns)


def are_rows(dims: tuple[str, ...]) -> bool:
    return [dim.rstrip("_") for dim in dims] == [ROW]  # `unused` may have appended underscores
