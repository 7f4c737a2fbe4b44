"""Random numbers for kernels: one xoshiro256++ stream (Blackman and Vigna 2021) per vector lane.

    state = streams(seeds)                   # uint64[4, lanes]; a lane's numbers depend on its own seed only
    fill_incomes(state, economy, incomes)    # incomes[period, lane]
    u = uniform(state, lane)                 # one draw; a loop over lanes that calls it vectorises

A `fill_` function gives the same numbers as single draws made period by period.
"""

import math

import numpy as np

import sweep
from sweep.studies._shared.economy._problem import Economy
from sweep.studies._shared.elementary import exp, inlined, log, sine

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@sweep.kernel
def streams(seeds: np.ndarray) -> np.ndarray:
    """The state of one stream for each `uint64` seed."""
    state = np.empty((4, len(seeds)), np.uint64)
    for lane in range(len(seeds)):
        for word in range(4):
            state[word, lane] = split(seeds[lane], word)
    return state


@inlined
def split(seed: np.uint64, index: int) -> np.uint64:
    """Output `index` of SplitMix64. It also gives each agent or rule within one run a seed of its own."""
    z = np.uint64(seed) + np.uint64(index + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def bits(state: np.ndarray, lane: int) -> np.uint64:
    """The lane's next 64 random bits."""
    a, b, c, d = state[0, lane], state[1, lane], state[2, lane], state[3, lane]
    drawn = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    state[0, lane] = a ^ d
    state[1, lane] = b ^ c
    state[2, lane] = c ^ (b << np.uint64(17))
    state[3, lane] = _rotate(d, 45)
    return drawn


@inlined
def uniform(state: np.ndarray, lane: int) -> float:
    """Uniform on [0, 1)."""
    return float(np.int64(bits(state, lane) >> np.uint64(11))) * 2.0**-53


@inlined
def integer(state: np.ndarray, lane: int, count: int) -> int:
    """One of 0, 1, ..., count - 1."""
    return int(uniform(state, lane) * count)


@inlined
def normal(state: np.ndarray, lane: int) -> float:
    """Standard normal, from two uniforms by Box and Muller's transform."""
    radius = math.sqrt(-2 * log(1 - uniform(state, lane)))
    return radius * sine(math.pi * (uniform(state, lane) - 0.5))


@sweep.kernel(error_model="numpy")
def fill_uniform(state: np.ndarray, out: np.ndarray) -> None:
    """Fill `out[draw, lane]` with uniforms."""
    for row in range(out.shape[0]):
        for lane in range(out.shape[1]):
            out[row, lane] = uniform(state, lane)


@sweep.kernel(error_model="numpy")
def fill_incomes(state: np.ndarray, economy: Economy, out: np.ndarray) -> None:
    """Fill `out[period, lane]` with incomes. Lognormal ones are continuous."""
    if economy.income_sd > 0:
        for row in range(out.shape[0]):
            for lane in range(out.shape[1]):
                out[row, lane] = _lognormal(state, lane, economy.income_sd)
        return
    # No discrete process has more than five incomes. Scalars keep the choice among them in registers.
    y0, p0 = _node(economy, 0, 0.0)
    y1, p1 = _node(economy, 1, p0)
    y2, p2 = _node(economy, 2, p1)
    y3, p3 = _node(economy, 3, p2)
    y4 = economy.incomes[-1]
    for row in range(out.shape[0]):
        for lane in range(out.shape[1]):
            u = uniform(state, lane)
            y = y3 if u < p3 else y4
            y = y2 if u < p2 else y
            y = y1 if u < p1 else y
            out[row, lane] = y0 if u < p0 else y


@inlined
def _node(economy: Economy, k: int, below: float) -> tuple[float, float]:
    """Income k, or the last, and the probability of an income up to it."""
    k = min(k, len(economy.incomes) - 1)
    return economy.incomes[k], below + economy.probabilities[k]


@inlined
def _lognormal(state: np.ndarray, lane: int, sd: float) -> float:
    return exp(sd * normal(state, lane) - sd * sd / 2)


@inlined
def _rotate(x: np.uint64, by: int) -> np.uint64:
    return (x << np.uint64(by)) | (x >> np.uint64(64 - by))
