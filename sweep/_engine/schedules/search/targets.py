"""A match's targets: reading them, and finding each one's value among the outputs."""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep._core.labels import are_positions
from sweep._core.words import level
from sweep._engine.schedules.schedule import Outputs
from sweep._engine.schedules.search.goal import Quantity

MOST_TARGETS = 100


def read_targets(given: Mapping[str, Any] | str, folder: Path) -> dict[str, Any]:
    """For each output its `value` and `se`, and the `labels` and `dims` of their axes if they have any."""
    if isinstance(given, str):
        given = _from_file(folder / Path(given).expanduser())
    targets = {name: _target(name, each) for name, each in given.items()}
    count = sum(np.size(each["value"]) for each in targets.values())
    if count > MOST_TARGETS:
        raise SweepError(f"A match takes at most {MOST_TARGETS} target values, not {count:,}. Combine or drop some.")
    return targets


def matched(name: str, target: Mapping[str, Any], outputs: Outputs) -> list[Quantity]:
    """The entry of the output that each value of its target stands for: by label if both have labels."""
    if name not in outputs:
        hint = suggest(name, outputs)
        raise SweepError(f"[search] needs numbers as {name!r}, which the model does not return. {hint}")
    stored = list(outputs[name])
    named = target.get("dims", ())
    order = named if sorted(named) == sorted(stored) else stored
    dims = {dim: outputs[name][dim] for dim in order}
    labels = target.get("labels", ())
    known = [set(map(_text, each.tolist())) for each in dims.values()]
    asked = [set(map(_text, each)) for each in labels]
    counted = _only_count(labels)
    if counted or all(map(are_positions, dims.values())):  # 0, 1, 2 may be labels, or stand for none
        by_label = bool(asked) and len(asked) == len(known) and all(map(set.issubset, asked, known))
    else:
        by_label = bool(set().union(*asked) & set().union(*known))
    shape = np.shape(target["value"])
    found = _by_label(name, labels, dims) if by_label else _by_position(name, shape, dims, guessed=not counted)
    return [each._replace(entry=tuple(each.entry[order.index(dim)] for dim in stored)) for each in found]


def _by_position(
    name: str, wanted: tuple[int, ...], dims: Mapping[str, np.ndarray], *, guessed: bool
) -> list[Quantity]:
    shape = tuple(map(len, dims.values()))
    if shape != wanted and (len(wanted) > 1 or np.prod(shape) != np.prod(wanted)):  # a flat list goes row by row
        raise SweepError(
            f"The output {name!r} has the shape {shape}, but its target has {wanted}. Give one target value for "
            "each of its entries, or return just the entries to be matched."
        )
    doubt = (
        f"The output {name!r} lacks its target's labels, so their entries were matched by position. "
        "If that is right, give the target as a plain list; if not, give both the same labels."
    )
    pairs = zip(np.ndindex(wanted), np.ndindex(shape), strict=True)
    return [Quantity(f"{name}{list(at) or ''}", name, index, doubt if guessed else "") for at, index in pairs]


def _by_label(name: str, labels: list[list[Any]], dims: Mapping[str, np.ndarray]) -> list[Quantity]:
    if len(labels) != len(dims):
        raise SweepError(f"The output {name!r} has {len(dims)} dimensions, and its target {len(labels)}. Match them.")
    axes = []
    for asked, (dim, known) in zip(labels, dims.items(), strict=True):
        places = {_text(label): place for place, label in enumerate(known.tolist())}
        texts = [_text(label) for label in asked]
        if unknown := [text for text in texts if text not in places]:
            raise SweepError(
                f"The target {name!r} has the label {unknown[0]!r}, which the output lacks along {dim!r}. "
                f"{suggest(unknown[0], places)} To match by position, give a plain list."
            )
        axes.append([(text, places[text]) for text in texts])
    entries = (zip(*entry, strict=True) for entry in product(*axes))
    return [Quantity(f"{name}[{', '.join(texts)}]", name, index) for texts, index in entries]


def _text(label: Any) -> str:
    """Labels are compared as text, so that a sweep file's "30" is the output's 30, and a date is its midnight."""
    return re.sub(r"(?<=\d)[ T]00:00:00$", "", level(label))


def _only_count(labels: Sequence[list[Any]]) -> bool:
    return all(axis == list(range(len(axis))) for axis in labels)


def _target(name: str, given: Any) -> dict[str, Any]:
    keys = given if isinstance(given, Mapping) else {"value": given}
    if "value" not in keys or keys.keys() - {"value", "se", "labels", "dims"}:
        raise SweepError(
            f"The target {name!r} takes `value` and maybe `se`, but has {', '.join(map(str, keys)) or 'neither'}. "
            'Put labelled values under `value`. If an output\'s name has a dot, put the name in "quotes".'
        )
    if hasattr(keys["value"], "dims") and set(keys["value"].dims) == set(getattr(keys.get("se"), "dims", ())) != set():
        keys = {**keys, "se": keys["se"].transpose(*keys["value"].dims)}
    try:
        (value, labels), (se, labels_of_se) = _labelled(keys["value"]), _labelled(keys.get("se", 0))
        labels, dims = keys.get("labels", labels), list(keys.get("dims", getattr(keys["value"], "dims", ())))
        same_labels = list(map(set, labels)) == list(map(set, labels_of_se))
        if labels and (same_labels or not (_only_count(labels) or _only_count(labels_of_se))):
            pairs = zip(labels, labels_of_se, strict=True)
            se = se[np.ix_(*([own.index(label) for label in axis] for axis, own in pairs))]
        se = np.broadcast_to(se, value.shape)
        if labels and tuple(len(set(axis)) for axis in labels) != value.shape:
            raise ValueError
    except (TypeError, ValueError):
        raise SweepError(
            f"The target {name!r} must be a number or an array of numbers, with one `se` or one for each value, and "
            "no label twice."
        ) from None
    if not value.size or not np.isfinite([value, se]).all() or (se < 0).any():
        raise SweepError(f"The target {name!r} needs finite values, and no `se` below 0. Correct it, or leave it out.")
    axes = {key: each for key, each in (("labels", labels), ("dims", dims)) if each}
    return {"value": value.tolist(), "se": se.tolist(), **axes}


def _labelled(given: Any) -> tuple[np.ndarray, list[list[Any]]]:
    """The numbers of a mapping, or of an object of pandas or xarray, and their labels."""
    if isinstance(given, Mapping):
        return np.array(list(given.values()), float), [list(given)]
    axes = [given[dim].values for dim in given.dims] if hasattr(given, "dims") else getattr(given, "axes", ())
    labels = [[each if isinstance(each, int | float) else str(each) for each in axis.tolist()] for axis in axes]
    return np.asarray(given, float), labels


def _from_file(path: Path) -> dict[str, Any]:
    """The rows of one output make an array: by their labels, or else in their order."""
    from sweep._files.table import read_table

    columns = {"output": str, "label": str, "value": float, "se": float}
    frame, targets = read_table(path, columns=columns, optional=["label", "se"]), {}
    for name, rows in frame.groupby("output", sort=False):
        labelled = "label" in rows and rows["label"].fillna("").any()
        if labelled and (twice := rows["label"][rows["label"].duplicated()].tolist()):
            raise SweepError(f"{path.name} has the label {twice[0]!r} twice for {name!r}. Keep one of the two rows.")
        rows = rows.set_index("label") if labelled else rows
        given = {key: rows[key] for key in ("value", "se") if key in rows}
        targets[str(name)] = given if labelled else {key: each.to_numpy().squeeze() for key, each in given.items()}
    return targets
