"""Failed runs and runs that warned: what went wrong, how often, and where in the design."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.status import DONE, FAILED
from sweep._core.words import counted, percent, settings
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.stream import count_status, slabs
from sweep.analysis._statistics.tree import Tree

COLUMNS = ["message", "count", "points", "where", "point", "replication", "traceback"]
MOST_MESSAGES = 1000  # kept apart; any more are pooled by the type of error
MOST_LOCATED = 20

_NUMBER = re.compile(r"(?<![\w.])(?:0x[0-9a-fA-F]+|[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?)")


@dataclass
class _Kind:
    """The failures that share a message, with the first of them as an example."""

    point: int
    replication: int
    traceback: str
    first_line: str
    varies: bool = False  # the numbers in the message differ between runs
    at: Counter[int] = field(default_factory=Counter)  # failed runs, by point


def failures(cube: xr.Dataset) -> pd.DataFrame:
    """Group a cube's failed runs by their error message, and say where in the design each group lies.

    Messages that differ only in their numbers form one group, and show `#` in place of those numbers.

    Args:
        cube: A cube from `sweep.run` or `sweep.open`, or a selection from one.

    Returns:
        A row for each message, the most common first. The columns are `message`, `count`, the number of `points`
        affected, `where` they lie (in words), and one example to replay: its `point` (a dict of the factors' values),
        `replication` and `traceback`.

    Examples:
        >>> import sweep
        >>> cube = sweep.run(lambda x: 1 / x, {"x": [0, 1, 2]}, workers=0, progress=False)
        >>> sweep.analysis.failures(cube).point.tolist()
        [{'x': 0}]
    """
    layout = Layout(cube)
    return failure_table(layout, count_status(layout))


def warning_counts(cube: xr.Dataset) -> list[tuple[str, int]]:
    """Each warning's message and the number of runs that gave it, most common first. Numbers that vary are #."""
    layout = Layout(cube)
    if layout.warnings_name not in cube:
        return []
    runs: Counter[str] = Counter()
    shown: dict[str, str] = {}
    for slab in slabs(layout, [layout.warnings_name], weight=32):
        texts = slab.arrays[0][np.isin(slab.status, (DONE, FAILED))]
        for text, count in Counter(texts.tolist()).items():
            keys = set()
            for line in filter(None, text.split("\n")):
                key = _key(line, shown)
                shown[key] = line if shown.get(key, line) == line else key
                keys.add(key)
            runs.update(dict.fromkeys(keys, count))
    counts = [(shown[key], count) for key, count in runs.items()]
    return sorted(counts, key=lambda each: (-each[1], each[0]))


def failure_table(layout: Layout, status: np.ndarray) -> pd.DataFrame:
    kinds = _gather(layout, status[:, FAILED] > 0)
    most_common_first = sorted(kinds.items(), key=lambda item: -item[1].at.total())
    tried = status[:, DONE] + status[:, FAILED]
    rows = []
    for rank, (masked, kind) in enumerate(most_common_first):
        if rank < MOST_LOCATED:
            failed = np.zeros(layout.points, np.int64)
            failed[list(kind.at)] = list(kind.at.values())
            where = locate(layout, tried, failed)
        else:
            where = _at_points(len(kind.at))
        message = masked if kind.varies else kind.first_line
        replication = int(layout.cube["replication"].values[kind.replication])
        rows.append((message, kind.at.total(), len(kind.at), where, layout.at(kind.point), replication, kind.traceback))
    return pd.DataFrame(rows, columns=COLUMNS)


def locate(layout: Layout, tried: np.ndarray, failed: np.ndarray) -> str:
    """Where the failures fall, from each point's numbers of runs tried and failed."""
    total, runs = int(failed.sum()), tried.sum()
    affected = np.flatnonzero(failed)
    if total == runs:
        return "in every run tried"
    if np.count_nonzero(tried) == 1:
        return f"in {_rate(total, runs)}"
    if len(affected) == 1:
        point = int(affected[0])
        return f"only at {settings(layout.at(point))} ({_rate(total, tried[point])} there)"
    tree = Tree(list(layout.factors.values()), tried, failed)
    leaves = sorted(tree.leaves(), key=lambda leaf: -leaf.total)
    if len(leaves) == 1:
        return f"{_at_points(len(affected))}, with no pattern in the factors ({_rate(total, runs)})"
    # If some region has no failures, any region with failures is worth naming; otherwise only those above average.
    has_clean_region = any(leaf.total == 0 for leaf in leaves)
    usual_rate = 0 if has_clean_region else total / runs
    worst = [leaf for leaf in leaves if leaf.mean > usual_rate][:3]
    rest = total - int(sum(leaf.total for leaf in worst))
    places = "; and ".join(f"where {tree.words(leaf)} ({_rate(leaf.total, leaf.n)} there)" for leaf in worst)
    return f"{places}; {rest:,} elsewhere" if rest else f"only {places}"


def _gather(layout: Layout, affected: np.ndarray) -> dict[str, _Kind]:
    kinds: dict[str, _Kind] = {}
    names = ["failure"] if "failure" in layout.cube else []
    for slab in slabs(layout, names, points=affected, weight=128):  # a traceback is the size of many numbers
        runs = np.flatnonzero(slab.status == FAILED)
        texts = slab.arrays[0][runs].tolist() if names else [""] * len(runs)
        for run, point, text in zip(runs.tolist(), slab.point[runs].tolist(), texts, strict=True):
            first_line = text.partition("\n")[0] or "No message was kept"
            key = _key(first_line, kinds)
            if key not in kinds:
                kinds[key] = _Kind(point, int(slab.replication[run]), text, first_line)
            kind = kinds[key]
            kind.varies |= first_line != kind.first_line
            kind.at[point] += 1
    return kinds


def _key(message: str, known: Collection[str]) -> str:
    """What a message is counted under."""
    key = _NUMBER.sub("#", message)
    if key in known or len(known) < MOST_MESSAGES:
        return key
    return f"{key.partition(':')[0][:60]}: (other messages)" if ":" in key else "(other messages)"


def _at_points(points: int) -> str:
    return f"at {counted(points, 'point')}"


def _rate(failed: float, tried: float) -> str:
    if failed == tried:
        return "the one run" if tried == 1 else f"all {tried:,.0f} runs"
    return f"{percent(failed / tried)} of {counted(int(tried), 'run')}"
