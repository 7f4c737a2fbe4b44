"""What the audit can tell from the sweep's own runs, without repeating any."""

from collections import Counter

import numpy as np

from sweep._core.results import Block, Group, WorkerNotes, differing_outputs

_MOST_FILES = 10_000
_MOST_POINTS = 64  # that wait for another replication to be compared with


class IdenticalReplications:
    """Stops looking as soon as two replications of one point differ in what cannot be the run's own duration."""

    def __init__(self, *, takes_randomness: bool) -> None:
        self._varies = self._compared = False
        self._varying: set[str] = set()  # outputs that differ, but could be timings by their size
        self._takes_randomness = takes_randomness
        self._not_events: set[str] = set()  # a rare event that has not yet happened gives only zeros and ones
        self._last: dict[tuple[int, int], Group] = {}

    def observe(self, block: Block, replications: int) -> None:
        if self._varies or replications == 1:
            return
        for group in block.groups:
            if self._compared and self._varying >= group.columns.keys():
                continue
            points = group.runs // replications
            neighbours = np.flatnonzero(points[1:] == points[:-1])
            self._compared |= bool(len(neighbours))
            for name, column in group.columns.items():
                values = column.values
                numeric = column.kind != "text"
                if not np.array_equal(values[neighbours], values[neighbours + 1], equal_nan=numeric):
                    self._note(name, group, block.seconds)
                if self._takes_randomness and not (numeric and np.isin(np.nan_to_num(values), (0, 1)).all()):
                    self._not_events.add(name)
            if self._varies:
                return
            for run in {int(group.runs[0]), int(group.runs[-1])}:
                self._compare_across_groups((run // replications, replications), group.run(run), block.seconds)

    def found(self, timings: set[str]) -> bool:
        may_be_rare = self._takes_randomness and self._not_events <= timings
        return self._compared and not self._varies and self._varying <= timings and not may_be_rare

    def _note(self, name: str, group: Group, seconds: float) -> None:
        column = group.columns.get(name)
        self._varying.add(name)
        self._varies |= column is None or column.kind == "text" or bool((column.values > 1000 * seconds).any())

    def _compare_across_groups(self, point: tuple[int, int], result: Group, seconds: float) -> None:
        if (earlier := self._last.pop(point, None)) is not None:
            self._compared = True
            for name in differing_outputs(earlier, result):
                self._note(name, result, seconds)
        self._last[point] = result
        if len(self._last) > _MOST_POINTS:
            del self._last[next(iter(self._last))]


class SharedFiles:
    def __init__(self) -> None:
        self._blocks: dict[tuple[str, str], Counter[int]] = {}  # host and file -> blocks of each worker that rewrote it

    def observe(self, seen: WorkerNotes) -> None:
        host, process = seen.worker
        for file in seen.rewritten:
            if (host, file) in self._blocks or len(self._blocks) < _MOST_FILES:
                self._blocks.setdefault((host, file), Counter())[process] += 1

    def rewritten_by_several(self) -> list[str]:
        return sorted({file for (_, file), workers in self._blocks.items() if len(workers) > 1})

    def shared(self) -> list[str]:
        """A file that each worker writes just once may be a cache, which is sound."""
        files = set()
        for (_, file), blocks_by_worker in self._blocks.items():
            frequent_writers = sum(count > 1 for count in blocks_by_worker.values())
            if frequent_writers > 1:
                files.add(file)
        return sorted(files)
