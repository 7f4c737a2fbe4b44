"""The sweep file's [search] table, and all that can be checked of it before a run is made."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from sweep._core.errors import SweepError, suggest
from sweep._engine.sweep_file.tables import Table, Text, Whole

GOALS = ("minimise", "maximise", "match", "explore")
MOST_RUNS = 1_000_000
MOST_TARGETS = 100


class SearchTable(Table):
    goal: str
    runs: Whole = Field(ge=1, le=MOST_RUNS)
    runs_per_round: Whole | None = Field(default=None, ge=1)
    output: str | None = None
    statistic: str = "mean"
    targets: dict[str, Any] | Text | None = None


def resolved(table: SearchTable, folder: Path, replications: int) -> SearchTable:
    """The checked table in one spelling, with each target as a `value` and an `se`, also those from a file."""
    goal = table.goal.lower().replace("mize", "mise")
    if goal not in GOALS:
        raise SweepError(f"[search] has no goal {table.goal!r}. {suggest(goal, GOALS)}")
    if goal == "match" and not table.targets:
        raise SweepError('goal = "match" needs targets, as in targets = { gini = { value = 0.45, se = 0.01 } }.')
    if goal != "match" and table.targets:
        raise SweepError(f'Only goal = "match" takes targets. Remove them, or change the goal from {goal!r}.')
    statistic = _checked_statistic(table.statistic, replications)
    if goal == "match" and (table.output is not None or statistic != "mean"):
        raise SweepError("A match fits the means of the outputs that `targets` names. Remove `output` and `statistic`.")
    if table.runs_per_round is not None and table.runs_per_round < replications:
        raise SweepError(f"A point gets {replications} replications, so runs_per_round must be at least that.")
    given = table.targets
    if isinstance(given, str):
        given = _read_targets(folder / Path(given).expanduser())
    targets = {name: _target(name, each) for name, each in (given or {}).items()}
    count = sum(np.size(each["value"]) for each in targets.values())
    if count > MOST_TARGETS:
        raise SweepError(f"A match takes at most {MOST_TARGETS} target values, not {count:,}. Combine or drop some.")
    return table.model_copy(update={"goal": goal, "statistic": statistic, "targets": targets or None})


def _checked_statistic(text: str, replications: int) -> str:
    if text == "mean":
        return text
    from sweep._estimators.statistic import FEWEST_RUNS, Statistic

    statistic = Statistic.parse(text)
    if statistic.is_mean:
        return "mean"
    tail = 1 if statistic.level is None else min(statistic.level, 1 - statistic.level)
    fewest = max(FEWEST_RUNS, math.ceil(round(2 / tail, 6)))  # two runs lie beyond a quantile
    if replications < fewest:
        raise SweepError(
            f"A search measures the {statistic.name} among a point's replications, and {replications} are too few. "
            f"Set replications = {fewest} or more."
        )
    return statistic.name


def _target(name: str, given: Any) -> dict[str, Any]:
    keys = given if isinstance(given, Mapping) else {"value": given}
    if "value" not in keys or keys.keys() - {"value", "se"}:
        raise SweepError(
            f"The target {name!r} takes `value` and maybe `se`, but has {', '.join(map(str, keys)) or 'neither'}. "
            'If an output\'s name has a dot, put the name in "quotes".'
        )
    try:
        value = np.asarray(keys["value"], float)
        se = np.broadcast_to(np.asarray(keys.get("se", 0), float), value.shape)
    except (TypeError, ValueError):
        raise SweepError(
            f"The target {name!r} must be a number or an array of numbers, with one `se` or one for each value."
        ) from None
    if not value.size or not np.isfinite([value, se]).all() or (se < 0).any():
        raise SweepError(f"The target {name!r} needs finite values, and no `se` below 0. Correct it, or leave it out.")
    return {"value": value.tolist(), "se": se.tolist()}


def _read_targets(path: Path) -> dict[str, Any]:
    """The rows of one output make an array, in their order."""
    from sweep._files.table import read_table

    frame = read_table(path, columns={"output": str, "value": float, "se": float}, optional=["se"])
    columns = [name for name in ("value", "se") if name in frame]
    groups = frame.groupby("output", sort=False)
    return {str(name): {key: rows[key].to_numpy().squeeze() for key in columns} for name, rows in groups}
