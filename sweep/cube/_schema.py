"""Whether a run's outputs fit a cube, and how the cube must widen to take them."""

from collections.abc import Collection, Mapping

import numpy as np

from sweep._results import NUMERIC_KINDS, Column
from sweep.cube._format import RESERVED, ROOT


class Misfit(Exception):
    """A run's outputs cannot be stored beside the earlier ones."""


def check_name(name: object, role: str, taken: Collection[str], *, case_blind: bool = False) -> None:
    """Each output and dimension becomes a folder."""
    if not isinstance(name, str) or not name or len(name.encode(errors="replace")) > 200 or not name.isprintable():
        raise Misfit(f"The {role} name {name!r} must be printable text of 1 to 200 bytes.")
    if name.startswith((".", "__", ROOT)) or name != name.strip() or set(name) & set("/\\"):
        raise Misfit(f"The {role} name {name!r} may not hold a slash, or start with a dot, a space or '__'. Rename it.")
    if name in RESERVED:
        raise Misfit(f"The {role} name {name!r} is one that the cube uses itself. Rename it.")
    if name in taken:
        raise Misfit(f"The {role} {name!r} has the name of a factor or a dimension. Rename one of them.")
    if case_blind and (twins := [other for other in (*taken, *RESERVED) if other.lower() == name.lower()]):
        raise Misfit(f"This file system cannot tell the {role} {name!r} from {twins[0]!r}. Rename one of them.")


def own_dims(name: str, column: Column, declared: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    rank = column.values.ndim - 1
    dims = declared.get(name, tuple(f"{name}_dim_{axis}" for axis in range(rank)))
    if len(dims) != rank:
        raise Misfit(f"The output {name!r} has {rank} dimensions, but the model's `dims` names {len(dims)}: {dims}.")
    return dims


def widened(name: str, column: Column, kind: str, rank: int) -> str:
    """The kind that holds both the stored values and the new ones."""
    if column.values.ndim - 1 != rank:
        raise Misfit(
            f"The output {name!r} has {column.values.ndim - 1} dimensions here and {rank} in other runs. "
            "Return the same number in every run."
        )
    if (column.kind == "text") != (kind == "text"):
        raise Misfit(f"The output {name!r} is text in some runs and a number in others. Return None for no value.")
    return kind if kind == "text" else max(kind, column.kind, key=NUMERIC_KINDS.index)


def merged_labels(dim: str, stored: np.ndarray, new: np.ndarray) -> np.ndarray:
    shared = min(len(stored), len(new))
    if stored[:shared].tolist() != new[:shared].tolist():
        raise Misfit(f"The labels of {dim!r} differ from those of other runs. Return the same ones in every run.")
    return new if len(new) > len(stored) else stored
