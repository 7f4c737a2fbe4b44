"""Where a run's labels go along a dimension of the cube.

While each run's labels are a prefix of the longest run's, their order is the cube's. Once two runs disagree, new
labels are added at the end, and all are sorted when the sweep ends. So the order never depends on which run came first.
"""

from dataclasses import dataclass, field

import numpy as np

from sweep._core.labels import Labels, agree, are_positions, are_text, places
from sweep.cube._writing.coordinates import Coordinates

FROM_THE_MODEL, UNION = "from the model", "the union of the runs' labels"  # values of the attribute `labels`


class SchemaError(Exception):
    """A run's outputs cannot be stored beside the earlier ones."""


@dataclass(frozen=True)
class Placement:
    labels: np.ndarray  # of the dimension, once it has been widened
    attrs: dict[str, str] = field(default_factory=dict)
    places: np.ndarray | None = None  # of the run's entries, unless they are the first ones
    drops_labels: bool = False


def place(dim: str, length: int, new: Labels | None, coordinates: Coordinates, *, bare: bool) -> Placement:
    """`length` is that of the run's longest array. A `bare` dimension's earliest runs may have lost labels."""
    stored = coordinates.values.get(dim, np.arange(0))
    attrs = coordinates.arrays[dim].attrs if dim in coordinates.arrays else {}
    unlabelled = len(stored) > 0 and "labels" not in attrs
    positions = stored if len(stored) >= length else np.arange(length)
    if new is not None and unlabelled and bare and new.origin == "other":
        return Placement(positions, drops_labels=not are_positions(new.values))
    if new is None and "labels" not in attrs:
        return Placement(positions)
    if new is None and not length:
        return Placement(stored)

    some_only = SchemaError(f"The labels of {dim!r} are returned by some runs only. Return them in every run.")
    if new is None and not are_positions(stored):
        raise some_only
    new = new or Labels(np.arange(length), "output")
    was_an_index = bare and new.origin == "pandas" and new.values.dtype.kind == "i"
    if unlabelled and not (are_positions(new.values) or was_an_index):
        raise some_only
    if len(new.values) < length:
        raise SchemaError(
            f"The dimension {dim!r} has {len(new.values)} labels for {length} values. Return one for each."
        )
    if not len(new.values):
        return Placement(stored)

    described = {"labels": attrs.get("labels", FROM_THE_MODEL)}
    if new.units:
        described["units"] = new.units
    if not len(stored):
        return Placement(new.values, described)
    check_units(f"The labels of {dim!r} are", new.units, attrs.get("units", ""), bare=bare)
    if are_text(stored) != are_text(new.values):
        raise SchemaError(
            f"The labels of {dim!r} are text in some runs and numbers in others. Return one or the other."
        )
    if agree(stored, new.values):
        return Placement(_extended(stored, new.values[len(stored) :]), described)
    to = places(new.values, stored)
    unknown = to < 0
    to[unknown] = len(stored) + np.arange(unknown.sum())
    return Placement(_extended(stored, new.values[unknown]), described | {"labels": UNION}, to)


def check_units(subject: str, new: str, stored: str, *, bare: bool) -> None:
    if new != stored and (stored or not bare):
        here, there = (f"in {units!r}" if units else "without units" for units in (new, stored))
        raise SchemaError(f"{subject} {here} here and {there} in other runs. Convert to the same units in every run.")


def _extended(stored: np.ndarray, added: np.ndarray) -> np.ndarray:
    """Whole numbers become floats if any run's labels are, also when that run adds none."""
    return stored if not len(added) and added.dtype.kind != "f" else np.concatenate([stored, added])
