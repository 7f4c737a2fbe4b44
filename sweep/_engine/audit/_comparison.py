"""Whether a repeated run gave what it gave the first time."""

import re
from collections.abc import Callable

import numpy as np

from sweep._core.results import Block, Group
from sweep._core.task import Task
from sweep._engine.audit._findings import FAILED
from sweep.models._outputs.collector import differing_outputs

TOLERANCE = 1e-9  # relative; threads may add up the same numbers in another order
_TIMING = re.compile(r"time|elapsed|duration|sec|wall|cpu|(\b|_)ms\b", re.IGNORECASE)

StoredRun = tuple[Task, Callable[[Group], list[str]]]  # and the outputs in which a result differs from the cube's


def differing(first: Group, again: Block) -> list[str]:
    if not again.groups:
        return failed(again)
    second = again.groups[0]
    names = [name for name in differing_outputs(first, second) if not _are_close(name, first, second)]
    return [name for name in names if not is_timing(name, second, again.seconds)]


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


def _are_close(name: str, first: Group, second: Group) -> bool:
    one, other = first.columns.get(name), second.columns.get(name)
    if one is None or other is None:
        return False
    if not one.kind == other.kind == "real" or one.values.shape != other.values.shape:
        return False
    exactly = np.array_equal(one.values, other.values, equal_nan=True)  # then it is the labels that differ
    with np.errstate(all="ignore"):
        return not exactly and np.allclose(one.values, other.values, rtol=TOLERANCE, atol=0, equal_nan=True)
