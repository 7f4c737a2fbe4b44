"""Each run's random stream: a function of the seed, the point's values and the replication number alone.

A point's values hash to a 128-bit key. That keys a Philox generator, whose counter's top word is the replication
number, so streams cannot overlap. Stored cubes are resumed with these functions: they must never change.
"""

import hashlib
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from sweep._core.record import Seeding
from sweep._core.task import Task

_LOW_31 = np.uint64(2**31 - 1)


def task_keys(seeding: Seeding, task: Task, count: int) -> np.ndarray:
    if seeding.shared_by == "all points":
        return point_keys({}, count, seeding.seed)
    return point_keys(task.values, count, seeding.seed, task.repeats if seeding.shared_by == "no points" else None)


def point_keys(
    values: Mapping[str, np.ndarray], count: int, seed: int, repeats: np.ndarray | None = None
) -> np.ndarray:
    """Two words for each of `count` points. Neither the order of factors nor 3 against 3.0 changes them.

    `repeats` counts each point's earlier occurrences in the design. Only the first has the key of its values alone.
    """
    keys = np.tile(_hash_text(f"seed {seed}"), (count, 1))
    for name in sorted(values):
        keys = _mix(keys + _hash_values(name, values[name]))
    if repeats is not None:
        separate = _mix(keys + _hash_values("", repeats))
        keys = np.where(repeats[:, None] > 0, separate, keys)
    return keys


def wide_seeds(keys: np.ndarray, replications: np.ndarray) -> np.ndarray:
    """64-bit seeds, all different within a point."""
    return _mix(keys[:, 0] + _mix(keys[:, 1] ^ replications.astype(np.uint64)))


def narrow_seeds(keys: np.ndarray, replications: np.ndarray) -> np.ndarray:
    """31-bit seeds, which any language accepts. Each step is one-to-one, so all differ within a point."""
    seeds = replications.astype(np.uint64)
    for word, multiplier in ((0, 0x2C1B3C6D), (1, 0x297A2D39)):
        seeds = ((seeds + keys[:, word]) * np.uint64(multiplier)) & _LOW_31
        seeds ^= seeds >> np.uint64(15)
    return seeds


class Stream(ISpawnableSeedSequence):
    """One generator, moved from run to run: ten times cheaper than building one for each.

    It is its own seed sequence, so that `rng.spawn` follows the run too.
    """

    def __init__(self) -> None:
        self.key, self._counter = [0, 0], [0, 0, 0, 0]
        self._sequence: np.random.SeedSequence | None = None
        self._bits = np.random.Philox(self)  # type: ignore[arg-type]
        self._state: Any = {**self._bits.state, "state": {"counter": self._counter, "key": self.key}}
        self._state["buffer"] = [0, 0, 0, 0]
        self.rng = np.random.Generator(self._bits)

    def move_to(self, replication: int) -> None:
        """Start a replication of the point whose words have been written into `key`."""
        self._counter[3] = replication
        self._sequence = None
        self._bits.state = self._state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._seed_sequence().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._seed_sequence().spawn(n_children)

    def _seed_sequence(self) -> np.random.SeedSequence:
        self._sequence = self._sequence or np.random.SeedSequence([*self.key, self._counter[3]])
        return self._sequence


def seed_globals(seed: int) -> None:
    """Seed the global generators of `random`, NumPy and numba, which has one of its own for each of those."""
    random.seed(seed)
    np.random.seed(seed)
    # All four are Mersenne Twisters: one seed would give them the same numbers.
    for pointer, mask in zip(_numba_generators(), (0x80000000, 0xDA3E39CB), strict=False):
        sys.modules["numba"]._helperlib.rnd_seed(pointer, seed ^ mask)


def globals_used_since(seed: int) -> bool:
    """Whether anything has drawn from a global generator since `seed_globals(seed)`. They are seeded again."""
    states = global_states()
    seed_globals(seed)
    return states != global_states()


def global_states() -> tuple[Any, ...]:
    """A comparable snapshot of the global generators."""
    _, words, *rest = np.random.get_state()
    in_numba = [sys.modules["numba"]._helperlib.rnd_get_state(pointer) for pointer in _numba_generators()]
    return random.getstate(), (bytes(words), *rest), in_numba  # type: ignore[arg-type]


@contextmanager
def globals_preserved() -> Iterator[None]:
    """Give the caller's global generators back as they were."""
    in_python = random.getstate()
    in_numpy = np.random.get_state()
    _, _, in_numba = global_states()
    try:
        yield
    finally:
        random.setstate(in_python)
        np.random.set_state(in_numpy)
        for pointer, state in zip(_numba_generators(), in_numba, strict=False):
            sys.modules["numba"]._helperlib.rnd_set_state(pointer, state)


def _numba_generators() -> tuple[int, ...]:
    # numba's public way, np.random.seed inside a compiled function, would cost every worker a compilation.
    helpers = sys.modules.get("numba._helperlib")
    return (helpers.rnd_get_np_state_ptr(), helpers.rnd_get_py_state_ptr()) if helpers else ()


def _hash_values(name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        known = {text: _hash_text(f"{name} = {text}") for text in set(values.tolist())}
        return np.array([known[text] for text in values.tolist()])
    bits = (values.astype(np.float64) + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
    if values.dtype.kind in "iu":  # neighbours beyond 2**53 share a float
        bits = np.where(np.abs(values) > 2**53, ~values.astype(np.uint64), bits)
    return _mix(_mix(bits[:, None] ^ _hash_text(name)))


def _hash_text(text: str) -> np.ndarray:
    return np.frombuffer(hashlib.blake2b(text.encode(), digest_size=16).digest(), "<u8")


def _mix(words: np.ndarray) -> np.ndarray:
    """The SplitMix64 finaliser, a one-to-one scrambling of 64 bits."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
