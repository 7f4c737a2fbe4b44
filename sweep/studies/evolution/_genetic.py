"""A population of strategies in each vector lane, and the genetic algorithm of Yıldızoğlu et al. (2011).

A population is an array [KAPPA, TARGET or FITNESS, strategy, lane]. Each operator is handed its uniform draws.
"""

import numpy as np

from sweep.studies._shared.elementary import inlined
from sweep.studies._shared.lanes import Lanes, every, load, store, where

LEVELS = 20  # of kappa, and of the target: Allen and Carroll's 400 rules
KAPPA, TARGET, FITNESS = range(3)  # the first two are held as levels, 0 to LEVELS - 1


@inlined
def select(draws: np.ndarray, parents: np.ndarray, own: np.ndarray) -> None:
    """The roulette wheel: each place goes to a strategy drawn in proportion to its fitness."""
    wheel, total = parents[FITNESS], every(0.0)
    for part in range(3):
        for s in range(len(wheel)):
            store(parents[part], s, load(own[part], s))
    for s in range(len(wheel)):
        total += max(load(wheel, s), 1e-290)  # a network may expect less than nothing
    for place in range(len(wheel)):
        left, drawn = load(draws, place) * total, every(0.0)
        for s in range(len(wheel) - 1):
            left -= max(load(wheel, s), 1e-290)
            drawn += where(left >= 0, 1.0, 0.0)
        for part in range(3):
            store(own[part], place, pick(parents[part], drawn))


@inlined
def cross_over(draws: np.ndarray, probability: float, own: np.ndarray) -> None:
    """Neighbours, whom the wheel has paired at random, exchange their targets."""
    targets = own[TARGET]
    for s in range(0, len(targets) - 1, 2):
        crossed, first, second = load(draws, s) < probability, load(targets, s), load(targets, s + 1)
        store(targets, s, where(crossed, second, first))
        store(targets, s + 1, where(crossed, first, second))


@inlined
def mutate(draws: np.ndarray, probability: float, own: np.ndarray) -> None:
    """One of a strategy's two parts, either with equal chance, is drawn anew."""
    kappas, targets = own[KAPPA], own[TARGET]
    for s in range(len(kappas)):
        draw, level = load(draws, 2 * s), whole_number(load(draws, 2 * s + 1), LEVELS)
        store(kappas, s, where(draw < probability / 2, level, load(kappas, s)))
        store(targets, s, where(where(draw < probability / 2, 1.0, draw) < probability, level, load(targets, s)))


@inlined
def fittest(fitness: np.ndarray, sign: float) -> Lanes:
    """The first place with the highest fitness, or with the lowest if `sign` is -1."""
    best, place = every(-np.inf), every(0.0)
    for s in range(len(fitness)):
        value = sign * load(fitness, s)
        best, place = max(best, value), where(value > best, s, place)
    return place


@inlined
def pick(values: np.ndarray, place: Lanes) -> Lanes:
    picked = every(0.0)
    for s in range(len(values)):
        picked = where(place == s, load(values, s), picked)
    return picked


@inlined
def put(values: np.ndarray, place: Lanes, value: Lanes) -> None:
    for s in range(len(values)):
        store(values, s, where(place == s, value, load(values, s)))


@inlined
def whole_number(draw: Lanes, count: int) -> Lanes:
    """A uniform draw as one of 0, 1, ..., count - 1."""
    nearest = draw * count + 2.0**52 - 2.0**52
    return where(nearest > draw * count, nearest - 1, nearest)
