"""Exact order statistics of each group in bounded memory, even of a group that is larger than memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweep._estimators.statistic import interpolated
from sweep.analysis._reading.sample import Rows, Sample

BUDGET = 1 << 23  # values held at once
LARGE = 1 << 18  # a group with more values is narrowed down before it is collected


@dataclass(frozen=True)
class Piece:
    """Values of several groups, one group after another."""

    groups: np.ndarray
    sizes: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, rows: Rows) -> "Piece":
        values = rows.values.flatten() if rows.counted.all() else rows.values[rows.counted]  # a copy, to be sorted
        return cls(rows.present, rows.total(rows.sizes), values)

    def sorted_parts(self) -> Iterator[tuple[int, np.ndarray]]:
        parts = np.split(self.values, np.cumsum(self.sizes)[:-1])
        for group, part in zip(self.groups, parts, strict=True):
            if len(part):
                part.sort()
                yield int(group), part


class OrderStatistics:
    """Fed during a first pass over a sample, whose values it keeps if they fit; otherwise it reads them again."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._pieces: list[Piece] | None = []
        self._n, self._parts = np.zeros((2, sample.size), np.int64)
        self._held = 0

    def add(self, rows: Rows) -> None:
        self._n[rows.present] += rows.total(rows.sizes)
        self._parts[rows.present] += 1
        self._held += int(rows.sizes.sum())
        if self._pieces is not None and self._held <= BUDGET:
            self._pieces.append(Piece.of(rows))
        else:
            self._pieces = None

    @property
    def n(self) -> np.ndarray:
        """Each group's number of values, infinite ones included."""
        return self._n

    def quantiles(self, levels: np.ndarray, ranks: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For `levels` of shape (groups, k), quantiles as NumPy's default gives them; and the values at `ranks`."""
        position = (self._n[:, None] - 1) * levels
        wanted = [np.floor(position), np.ceil(position)]
        if ranks is not None:
            wanted.append(ranks)
        found = self.at(np.hstack(wanted, dtype=np.int64, casting="unsafe"))
        count = levels.shape[1]
        under, over, others = np.hsplit(found, [count, 2 * count])
        return interpolated(under, over, position), others

    def at(self, ranks: np.ndarray) -> np.ndarray:
        """For `ranks` of shape (groups, k), counted from 0, those values of each group; NaN for a rank outside it."""
        n = self._n
        if self._pieces is not None:
            return _pick(_sorted_by_group(iter(self._pieces), n), n, ranks)
        found = np.full(ranks.shape, np.nan)
        # Groups that lie side by side in the cube are read again only once, however many batches they make.
        apart = not self._sample.kept and not self._sample.groups.pools_points
        large = max(LARGE, BUDGET // 2) if apart else LARGE
        for wanted in _batches(np.where(n <= large, n, 0)):
            values = _sorted_by_group(self._read(wanted), np.where(wanted, n, 0))
            found[wanted] = _pick(values, n[wanted], ranks[wanted])
        # This stride balances the sketch's size, n / stride, against the brackets', 2 × stride × parts for each rank.
        bracket_cost = 2 * ranks.shape[1] * np.maximum(self._parts, 1)
        strides = np.ceil(np.sqrt(n / bracket_cost)).astype(np.int64)
        for wanted in _batches(np.where(n > large, n // np.maximum(strides, 1), 0)):
            for group, values in self._select(wanted, ranks, strides):
                exists = (ranks[group] >= 0) & (ranks[group] < n[group])
                found[group] = np.where(exists, values, np.nan)
        return found

    def _read(self, wanted: np.ndarray) -> Iterator[Piece]:
        return map(Piece.of, self._sample.rows(wanted))

    def _select(self, wanted: np.ndarray, ranks: np.ndarray, strides: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Two passes: a thinned sketch of the values brackets each rank, then only the brackets are collected."""
        sketches: dict[int, list[np.ndarray]] = {int(group): [] for group in np.flatnonzero(wanted)}
        for piece in self._read(wanted):
            for group, part in piece.sorted_parts():
                stride = strides[group]
                sketches[group].append(part[stride - 1 :: stride].copy())
        brackets = {}
        for group in list(sketches):
            possible_ranks = ranks[group].clip(0, self._n[group] - 1)
            brackets[group] = _Brackets(sketches.pop(group), int(strides[group]), possible_ranks)
        for piece in self._read(wanted):
            for group, part in piece.sorted_parts():
                brackets[group].add(part)
        return ((group, each.values()) for group, each in brackets.items())


class _Brackets:
    """For each rank, two values that surely enclose it, and what lies strictly between them. Ties cost nothing."""

    def __init__(self, sketch: list[np.ndarray], stride: int, ranks: np.ndarray) -> None:
        # Each mark stands for `stride` values up to itself, and each part may hide fewer than `stride` more.
        marks = np.concatenate([[-np.inf], np.sort(np.concatenate(sketch)), [np.inf]])
        self.ranks = ranks
        self.low = marks[np.clip(ranks // stride - len(sketch), 0, len(marks) - 1)]
        self.high = marks[np.clip(ranks // stride + 1, 0, len(marks) - 1)]
        self.up_to_low = np.zeros(len(ranks), np.int64)
        self.between: list[list[np.ndarray]] = [[] for _ in ranks]

    def add(self, part: np.ndarray) -> None:
        starts = part.searchsorted(self.low, "right")
        stops = part.searchsorted(self.high, "left")
        self.up_to_low += starts
        for index in np.flatnonzero(starts < stops):
            self.between[index].append(part[starts[index] : stops[index]].copy())

    def values(self) -> np.ndarray:
        found = []
        ranks_above_low = self.ranks - self.up_to_low
        for low, between, high, rank in zip(self.low, self.between, self.high, ranks_above_low, strict=True):
            ordered = np.sort(np.concatenate([[low], *between, [high]]))
            found.append(ordered[np.clip(rank + 1, 0, len(ordered) - 1)])
        return np.array(found)


def _batches(costs: np.ndarray) -> Iterator[np.ndarray]:
    """Masks of consecutive groups that cost about BUDGET together, without those that cost nothing."""
    batch = (np.cumsum(costs) - costs) // BUDGET
    for each in np.unique(batch[costs > 0]):
        yield (batch == each) & (costs > 0)


def _sorted_by_group(pieces: Iterator[Piece], n: np.ndarray) -> np.ndarray:
    starts = np.cumsum(n) - n
    values, filled = np.empty(n.sum()), starts.copy()
    for piece in pieces:
        shift = filled[piece.groups] - (np.cumsum(piece.sizes) - piece.sizes)
        values[np.repeat(shift, piece.sizes) + np.arange(len(piece.values))] = piece.values
        filled[piece.groups] += piece.sizes
    few = n <= 256  # small groups of one size are sorted together, as the rows of a matrix
    for size in np.unique(n[few & (n > 1)]):
        index = starts[n == size, None] + np.arange(size)
        values[index] = np.sort(values[index], axis=1)
    for start, size in zip(starts[~few], n[~few], strict=True):
        values[start : start + size].sort()
    return values


def _pick(values: np.ndarray, n: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    if not len(values):
        return np.full(ranks.shape, np.nan)
    found = values.take((np.cumsum(n) - n)[:, None] + ranks, mode="clip")
    found[(ranks < 0) | (ranks >= n[:, None])] = np.nan
    return found
