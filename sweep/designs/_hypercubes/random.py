"""Random numbers that do not change with NumPy's version."""

import hashlib

import numpy as np

from sweep.designs._hypercubes.kernels import fill_uniform


class Random:
    def __init__(self, *key: int) -> None:
        digest = hashlib.sha256(repr(key).encode()).digest()
        self.state = np.array([int.from_bytes(digest[:8], "little")], dtype=np.uint64)

    def uniform(self, count: int) -> np.ndarray:
        draws = np.empty(count)
        fill_uniform(self.state, draws)
        return draws

    def permutation(self, count: int) -> np.ndarray:
        return np.argsort(self.uniform(count), kind="stable")
