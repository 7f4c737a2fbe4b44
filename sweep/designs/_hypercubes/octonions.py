"""Exactly orthogonal hypercubes of 16 or 17 points, which are too rare for annealing to find.

Multiplying by an octonion is an orthogonal map, and each column of its matrix holds the octonion's eight
coefficients, reordered and signed. With the eight positive levels as coefficients, that matrix and its mirror image
form a Latin hypercube with no correlation at all. The choice of order, signs and columns is left to fill the space.
"""

from functools import cache

import numpy as np

from sweep.designs._hypercubes.kernels import fill_pairs, ml2
from sweep.designs._hypercubes.random import Random

_TRIES = 4000


def orthogonal_rows(unit: np.ndarray, random: Random) -> np.ndarray:
    """The row that holds each slot, given `unit[factor, slot]`."""
    factors, points = unit.shape
    distance, product, single = np.empty((points, points)), np.empty((points, points)), np.empty(points)

    def cost(slots: np.ndarray) -> float:
        fill_pairs(np.take_along_axis(unit, slots, axis=1), distance, product, single)
        return ml2(product, single, factors) / (distance.min() + 1e-9)

    tries = (_random_slots(factors, points, random) for _ in range(_TRIES))
    return np.argsort(min(tries, key=cost), axis=1)


def _random_slots(factors: int, points: int, random: Random) -> np.ndarray:
    columns = random.permutation(8)[:factors, None]
    coefficient = columns ^ np.arange(8)
    flips = np.where(random.uniform(16) < 0.5, -1, 1)
    positive = _signs(8)[coefficient, columns] * flips[coefficient] * flips[8 + columns] > 0
    level = random.permutation(8)[coefficient]
    half = np.where(positive, points - 1 - level, level)
    centre = np.full((factors, points % 2), 8)
    mirror_image = points - 1 - half[:, ::-1]
    return np.hstack([half, centre, mirror_image])


@cache
def _signs(size: int) -> np.ndarray:
    """The sign of e[i] e[j] = ±e[i xor j], by the Cayley-Dickson doubling (a, b)(c, d) = (ac - d*b, da + bc*)."""
    if size == 1:
        return np.ones((1, 1), dtype=np.int64)
    half = _signs(size // 2)
    conjugate = np.where(np.arange(size // 2) == 0, 1, -1)
    return np.block([[half, half.T], [half * conjugate, -half.T * conjugate]])
