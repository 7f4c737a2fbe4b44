"""Whether a repeated run gave what it gave the first time."""

import re
from collections.abc import Callable

from sweep._core.results import Block, Group, differing_outputs
from sweep._core.task import Task
from sweep._engine.audit._findings import FAILED

TOLERANCE = 1e-9  # relative; threads may add up the same numbers in another order
_TIMING = re.compile(r"time|elapsed|duration|sec|wall|cpu|(\b|_)ms\b", re.IGNORECASE)

StoredRun = tuple[Task, Callable[[Group], list[str]]]  # and the outputs in which a result differs from the cube's


def differing(first: Group, again: Block) -> list[str]:
    if not again.groups:
        return failed(again)
    second = again.groups[0]
    return [name for name in differing_outputs(first, second, TOLERANCE) if not is_timing(name, second, again.seconds)]


def failed(again: Block) -> list[str]:
    """Whether the model failed in the repeat. A lost worker or node says nothing about the model."""
    lost = ("TimeLimit", "WorkerDied", "OutOfMemory", "NodeLost")
    model_failed = any(not text.startswith(lost) for text in again.failures.values())
    return [FAILED] if model_failed else []


def is_timing(name: str, result: Group, seconds: float) -> bool:
    """Whether an output is, by its name and size, how long the run took: that differs in a sound model too."""
    column = result.columns.get(name)
    if column is None or column.kind != "real" or not _TIMING.search(name):
        return False
    longest = seconds * (1000 if re.search(r"ms$|milli", name) else 1)
    return bool(((column.values >= 0) & (column.values <= longest)).all())
