"""Whether a run's outputs fit a cube, and how the cube must widen to take them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from sweep._core.results import NUMERIC_KINDS, Column, Group, own_dims
from sweep.cube._coordinates import Coordinates
from sweep.cube._format import FAILURE, RESERVED, ROOT
from sweep.cube._variable import Variable


class Misfit(Exception):
    """A run's outputs cannot be stored beside the earlier ones."""


@dataclass
class Widening:
    kinds: dict[str, str] = field(default_factory=dict)  # of the outputs that the cube has
    added: dict[str, tuple[str, ...]] = field(
        default_factory=dict
    )  # dimensions of those that it has not, or only blank
    labels: dict[str, tuple[np.ndarray, bool]] = field(default_factory=dict)  # and whether they are the model's own


@dataclass(frozen=True)
class Schema:
    """What the model declared, and what the storage allows."""

    dims: Mapping[str, tuple[str, ...]]
    descriptions: Mapping[str, str]
    case_blind: bool

    def fit(
        self, group: Group, variables: Mapping[str, Variable], coordinates: Coordinates, factors: Collection[str]
    ) -> Widening:
        widening, lengths = Widening(), dict[str, int]()
        for name, column in group.columns.items():
            stored = variables.get(name) if name != FAILURE else None
            rank = len(stored.own_dims) if stored else len(self.dims.get(name, column.values.shape[1:]))
            kind = stored.array.attrs["kind"] if stored else column.kind
            alike = rank == column.values.ndim - 1 and (kind == "text") == (column.kind == "text")
            if not alike and column.is_blank:
                continue
            if stored and (alike or not stored.is_blank):
                dims = stored.own_dims
                widening.kinds[name] = _widened(name, column, kind, rank)
            else:
                dims = self._own_dims(name, column)
                outputs = [other for other in (*variables, *widening.added) if other != name]
                check_name(name, "output", [*coordinates.arrays, *lengths, *outputs], case_blind=self.case_blind)
                for dim in dims:
                    check_name(dim, "dimension", [*factors, *outputs, name], case_blind=self.case_blind)
                widening.added[name] = dims
            for dim, length in zip(dims, column.values.shape[1:], strict=True):
                lengths[dim] = max(length, lengths.get(dim, 0))
        widening.labels = {dim: _labels(dim, size, group.labels.get(dim), coordinates) for dim, size in lengths.items()}
        return widening

    def _own_dims(self, name: str, column: Column) -> tuple[str, ...]:
        rank = column.values.ndim - 1
        dims = own_dims(name, rank, self.dims)
        if len(dims) != rank:
            raise Misfit(f"The output {name!r} has {rank} dimensions, but the model's `dims` gives it {dims}.")
        return dims


def check_name(name: object, role: str, taken: Collection[str], *, case_blind: bool = False) -> None:
    """Each factor, output and dimension becomes a folder."""
    if not isinstance(name, str) or not name or len(name.encode(errors="replace")) > 200 or not name.isprintable():
        raise Misfit(f"The {role} name {name!r} must be printable text of 1 to 200 bytes.")
    if name.startswith((".", "__", ROOT)) or name != name.strip() or set(name) & set("/\\"):
        raise Misfit(f"The {role} name {name!r} may not hold a slash, or start with a dot, a space or '__'. Rename it.")
    if name in RESERVED:
        raise Misfit(f"The {role} name {name!r} is one that the cube uses itself. Rename it.")
    if name in taken:
        raise Misfit(f"The {role} {name!r} has the name of a factor, or of another output or dimension. Rename one.")
    if case_blind and (twins := [other for other in (*taken, *RESERVED) if other.lower() == name.lower()]):
        raise Misfit(f"This file system cannot tell the {role} {name!r} from {twins[0]!r}. Rename one of them.")


def _widened(name: str, column: Column, kind: str, rank: int) -> str:
    """The kind that holds both the stored values and the new ones."""
    if column.values.ndim - 1 != rank:
        raise Misfit(
            f"The output {name!r} has {column.values.ndim - 1} dimensions here and {rank} in other runs. "
            "Return the same number in every run."
        )
    if (column.kind == "text") != (kind == "text"):
        raise Misfit(f"The output {name!r} is text in some runs and a number in others. Return None for no value.")
    return kind if kind == "text" else max(kind, column.kind, key=NUMERIC_KINDS.index)


def _labels(dim: str, length: int, new: np.ndarray | None, coordinates: Coordinates) -> tuple[np.ndarray, bool]:
    stored = coordinates.values.get(dim)
    if stored is not None and bool(coordinates.arrays[dim].attrs) != (new is not None):
        raise Misfit(f"The labels of {dim!r} are returned by some runs only. Return them in every run.")
    if new is None:
        return (stored if stored is not None and len(stored) >= length else np.arange(length)), False
    if len(new) < length:
        raise Misfit(f"The dimension {dim!r} has {len(new)} labels for {length} values. Return one for each.")
    if stored is None:
        return new, True
    if stored[: len(new)].tolist() != new[: len(stored)].tolist():
        raise Misfit(
            f"The labels of {dim!r} differ from those of other runs. Return the same ones in every run: "
            "reindex a pandas object, or drop its index with to_numpy()."
        )
    return (new if len(new) > len(stored) else stored), True
