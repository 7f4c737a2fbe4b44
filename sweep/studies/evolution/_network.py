"""Small neural networks, one in each vector lane: four inputs, one layer of tanh nodes and a linear output.

A step of back-propagation must wait for the one before, so TILE networks are trained side by side to keep the
processor busy. Their arrays are flat, with the network as the last axis:

    weights[6 nodes + 1, TILE]    for each node, four input weights, its bias and its output weight; the output's bias
    memory[window, 5, TILE]       for each observation, four inputs and the outcome
"""

from typing import TypeAlias

import numpy as np

import sweep
from sweep.studies._shared.elementary import begin_tanh, finish_tanh, inlined, multiply_add, tanh
from sweep.studies._shared.lanes import WIDTH, Lanes, load, store

TILE = 5 * WIDTH
NODE = 6 * TILE  # entries of `weights` for one node
OBSERVATION = 5 * TILE  # entries of `memory` for one observation
Inputs: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

_BIAS, _OUTPUT_WEIGHT, _OUTCOME = 4 * TILE, 5 * TILE, 4 * TILE


@inlined
def predict(weights: np.ndarray, lane: int, inputs: Inputs) -> Lanes:
    """The output of the WIDTH networks from `lane` on."""
    last = len(weights) - TILE
    output = load(weights, last + lane)
    for node in range(lane, last, NODE):
        output = multiply_add(load(weights, node + _OUTPUT_WEIGHT), tanh(_signal(weights, node, inputs)), output)
    return output


@inlined
def remember(memory: np.ndarray, number: int, lane: int, inputs: Inputs, outcome: Lanes) -> None:
    """Keep observation `number`, counted from 0, in place of the oldest once the memory is full."""
    at = number % (len(memory) // OBSERVATION) * OBSERVATION + lane
    _store_four(memory, at, inputs)
    store(memory, at + _OUTCOME, outcome)


@sweep.kernel(error_model="numpy")
def train(
    weights: np.ndarray, memory: np.ndarray, seen: int, epochs: int, learning_rate: float, work: np.ndarray
) -> None:
    """Back-propagate the error of each remembered observation, oldest first, `epochs` times over.

    `seen` observations have been made so far. `work` has 2 nodes + 1 rows of TILE numbers: the output, and two for each
    node. A processor overlaps only short chains of steps, so the two halves of tanh lie in different passes.
    """
    nodes, window = len(weights) // NODE, len(memory) // OBSERVATION
    count = min(seen, window)
    slot = (seen - count) % window
    for node in range(nodes):
        for lane in range(0, TILE, WIDTH):
            inputs = _load_four(memory, slot * OBSERVATION + lane)
            _keep_signal(work, node, lane, _signal(weights, node * NODE + lane, inputs))
    for _ in range(epochs * count):
        following = slot + 1 if slot + 1 < count else 0
        _forward(weights, nodes, work)
        _backward(weights, nodes, memory, slot * OBSERVATION, following * OBSERVATION, learning_rate, work)
        slot = following


@inlined
def _keep_signal(work: np.ndarray, node: int, lane: int, signal: Lanes) -> None:
    rest, doubled = begin_tanh(signal)
    store(work, _row(node) + lane, rest)
    store(work, _row(node) + TILE + lane, doubled)


@inlined
def _forward(weights: np.ndarray, nodes: int, work: np.ndarray) -> None:
    """The first row of `work` gets the output, and the first of each node's rows its activation."""
    for lane in range(0, TILE, WIDTH):
        output = load(weights, nodes * NODE + lane)
        for node in range(nodes):
            activation = finish_tanh(load(work, _row(node) + lane), load(work, _row(node) + TILE + lane))
            store(work, _row(node) + lane, activation)
            output = multiply_add(load(weights, node * NODE + _OUTPUT_WEIGHT + lane), activation, output)
        store(work, lane, output)


@inlined
def _backward(
    weights: np.ndarray, nodes: int, memory: np.ndarray, now: int, following: int, rate: float, work: np.ndarray
) -> None:
    """Correct every weight. While it is in a register, also add it to its node's signal for the next observation."""
    for lane in range(0, TILE, WIDTH):
        step = rate * (load(memory, now + _OUTCOME + lane) - load(work, lane))
        store(weights, nodes * NODE + lane, load(weights, nodes * NODE + lane) + step)
        for node in range(nodes):
            at, activation = node * NODE + lane, load(work, _row(node) + lane)
            output_weight = load(weights, at + _OUTPUT_WEIGHT)
            back = step * output_weight * multiply_add(activation, -1.0 * activation, 1.0)
            store(weights, at + _OUTPUT_WEIGHT, multiply_add(step, activation, output_weight))
            signal = load(weights, at + _BIAS) + back
            store(weights, at + _BIAS, signal)
            for row in range(0, _BIAS, TILE):  # inputs are loaded anew, since AVX2 has too few registers for them
                weight = multiply_add(back, load(memory, now + row + lane), load(weights, at + row))
                store(weights, at + row, weight)
                signal = multiply_add(weight, load(memory, following + row + lane), signal)
            _keep_signal(work, node, lane, signal)


@inlined
def _row(node: int) -> int:
    return (2 * node + 1) * TILE


@inlined
def _signal(weights: np.ndarray, at: int, x: Inputs) -> Lanes:
    w = _load_four(weights, at)
    half = multiply_add(w[1], x[1], multiply_add(w[0], x[0], load(weights, at + _BIAS)))
    return multiply_add(w[3], x[3], multiply_add(w[2], x[2], half))


@inlined
def _load_four(array: np.ndarray, at: int) -> Inputs:
    return load(array, at), load(array, at + TILE), load(array, at + 2 * TILE), load(array, at + 3 * TILE)


@inlined
def _store_four(array: np.ndarray, at: int, values: Inputs) -> None:
    store(array, at, values[0])
    store(array, at + TILE, values[1])
    store(array, at + 2 * TILE, values[2])
    store(array, at + 3 * TILE, values[3])
