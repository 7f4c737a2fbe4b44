"""Small neural networks, one in each vector lane: four inputs, one layer of tanh nodes and a linear output.

A step of back-propagation must wait for the one before, so TILE networks are trained side by side to keep the
processor busy. Their arrays are flat, with the network as the last axis:

    weights[6 nodes + 1, TILE]    for each node, four input weights, its bias and its output weight; the output's bias
    memory[window, 5, TILE]       for each observation, four inputs and the outcome
"""

from typing import TypeAlias

import numpy as np

import sweep
from sweep.studies._shared.elementary import inlined, multiply_add, tanh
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

    `seen` observations have been made so far. `work` has room for (nodes + 1) TILE numbers.
    """
    nodes = len(weights) // NODE
    if nodes == 2:  # the race's size, at which unrolling the loops over nodes saves a tenth
        _train(weights, 2, memory, seen, epochs, learning_rate, work)
    else:
        _train(weights, nodes, memory, seen, epochs, learning_rate, work)


@inlined
def _train(
    weights: np.ndarray, nodes: int, memory: np.ndarray, seen: int, epochs: int, learning_rate: float, work: np.ndarray
) -> None:
    window = len(memory) // OBSERVATION
    count = min(seen, window)
    slot = (seen - count) % window
    for node in range(nodes):
        for lane in range(0, TILE, WIDTH):
            inputs = _load_four(memory, slot * OBSERVATION + lane)
            store(work, (node + 1) * TILE + lane, _signal(weights, node * NODE + lane, inputs))
    for _ in range(epochs * count):
        following = slot + 1 if slot + 1 < count else 0
        _forward(weights, nodes, work)
        _backward(weights, nodes, memory, slot * OBSERVATION, following * OBSERVATION, learning_rate, work)
        slot = following


@inlined
def _forward(weights: np.ndarray, nodes: int, work: np.ndarray) -> None:
    """The first row of `work` gets the output. In the others, each node's signal becomes its activation."""
    for lane in range(0, TILE, WIDTH):
        store(work, lane, load(weights, nodes * NODE + lane))
    for node in range(nodes):
        for lane in range(0, TILE, WIDTH):
            activation = tanh(load(work, (node + 1) * TILE + lane))
            store(work, (node + 1) * TILE + lane, activation)
            weight = load(weights, node * NODE + _OUTPUT_WEIGHT + lane)
            store(work, lane, multiply_add(weight, activation, load(work, lane)))


@inlined
def _backward(
    weights: np.ndarray, nodes: int, memory: np.ndarray, now: int, following: int, rate: float, work: np.ndarray
) -> None:
    """Correct every weight. While they are in registers, also find each node's signal for the following observation."""
    for lane in range(0, TILE, WIDTH):
        step = rate * (load(memory, now + _OUTCOME + lane) - load(work, lane))
        store(weights, nodes * NODE + lane, load(weights, nodes * NODE + lane) + step)
        inputs, next_inputs = _load_four(memory, now + lane), _load_four(memory, following + lane)
        for node in range(nodes):
            at, activation = node * NODE + lane, load(work, (node + 1) * TILE + lane)
            output_weight = load(weights, at + _OUTPUT_WEIGHT)
            back = step * output_weight * multiply_add(activation, -1.0 * activation, 1.0)
            inner, bias = _shifted(_load_four(weights, at), back, inputs), load(weights, at + _BIAS) + back
            _store_four(weights, at, inner)
            store(weights, at + _BIAS, bias)
            store(weights, at + _OUTPUT_WEIGHT, multiply_add(step, activation, output_weight))
            store(work, (node + 1) * TILE + lane, _dot(inner, next_inputs, bias))


@inlined
def _signal(weights: np.ndarray, at: int, inputs: Inputs) -> Lanes:
    return _dot(_load_four(weights, at), inputs, load(weights, at + _BIAS))


@inlined
def _dot(w: Inputs, x: Inputs, bias: Lanes) -> Lanes:
    half = multiply_add(w[1], x[1], multiply_add(w[0], x[0], bias))
    return multiply_add(w[3], x[3], multiply_add(w[2], x[2], half))


@inlined
def _shifted(w: Inputs, by: Lanes, x: Inputs) -> Inputs:
    return (
        multiply_add(by, x[0], w[0]),
        multiply_add(by, x[1], w[1]),
        multiply_add(by, x[2], w[2]),
        multiply_add(by, x[3], w[3]),
    )


@inlined
def _load_four(array: np.ndarray, at: int) -> Inputs:
    return load(array, at), load(array, at + TILE), load(array, at + 2 * TILE), load(array, at + 3 * TILE)


@inlined
def _store_four(array: np.ndarray, at: int, values: Inputs) -> None:
    store(array, at, values[0])
    store(array, at + TILE, values[1])
    store(array, at + 2 * TILE, values[2])
    store(array, at + 3 * TILE, values[3])
