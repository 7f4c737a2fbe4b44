"""Evolutionary learning (Yıldızoğlu, Sénégas, Salle and Zumpe 2011, section 3 and Figure 4), an agent in each lane.

The agents of a few economies fill the lanes one after another. They meet only in `_leaders`. Every agent has three
random streams, for its incomes, its strategies and its first weights, so that with the same seed an economy meets the
same incomes whatever its settings.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import sweep
from sweep.studies._shared.economy import Economy, Surface, consume, score, utility
from sweep.studies._shared.elementary import exp, inlined
from sweep.studies._shared.lanes import WIDTH, Lanes, every, load, rows, store, where
from sweep.studies._shared.random import fill_incomes, fill_uniform, split, streams
from sweep.studies.evolution._genetic import (
    FITNESS,
    KAPPA,
    LEVELS,
    TARGET,
    cross_over,
    fittest,
    mutate,
    pick,
    put,
    select,
    whole_number,
)
from sweep.studies.evolution._network import NODE, OBSERVATION, TILE, Inputs, predict, remember, train

LEAST_CONSUMPTION = 0.01  # of mean income: utility falls no lower (Appendix A)

_CASH, _CONSUMPTION, _UTILITY, _OPTIMAL = range(2, 6)  # what is recorded each period, after the two levels
_MIDDLE = (LEVELS - 1) / 2


class Settings(NamedTuple):
    expectations: bool
    initial_wealth: float
    crossover_probability: float
    mutation_probability: float
    imitation_probability: float
    forward_horizon: int
    ga_rate: int
    epochs: int
    learning_rate: float
    hidden_nodes: int
    agents: int
    strategies: int
    window: int
    periods: int


class History(NamedTuple):
    """One economy, as arrays over [period, agent] from period 0."""

    rule: np.ndarray  # an index into `strategy_space`
    consumption: np.ndarray
    optimal_consumption: np.ndarray  # of a twin who has the same incomes and has always followed the best rule


def strategy_space(surface: Surface) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kappa, target and sacrifice of each of the 400 rules."""
    kappa, target = np.divmod(np.arange(LEVELS**2), LEVELS)
    mean_income = surface.economy.mean_income
    kappa, target = _kappa.py_func(kappa), mean_income * _target.py_func(target)  # type: ignore[attr-defined]
    return kappa, target, score(surface, mean_income - kappa * target, kappa)


def evolve(seeds: np.ndarray, economy: Economy, settings: Settings, best_rule: int) -> Iterator[History]:
    """The history of one economy for each seed. The twins follow `best_rule`."""
    agents, together = settings.agents, max(TILE // settings.agents, 1)
    for first in range(0, len(seeds), together):
        some = np.asarray(seeds[first : first + together], np.uint64)
        record, diverged = _run(some, economy, settings, best_rule)
        if diverged[: len(some) * agents].any():
            raise OverflowError(f"A network's weights diverged. Lower learning_rate from {settings.learning_rate}.")
        for lane in range(0, len(some) * agents, agents):
            own = record[..., lane : lane + agents]
            yield History((own[KAPPA] * LEVELS + own[TARGET]).astype(int), own[_CONSUMPTION], own[_OPTIMAL])


def _run(seeds: np.ndarray, economy: Economy, settings: Settings, best_rule: int) -> tuple[np.ndarray, np.ndarray]:
    """Initialisation (steps 1 to 4) and the run: the record, [quantity, period, lane], and which networks diverged."""
    tiles = -(-len(seeds) * settings.agents // TILE)
    lanes, nodes = tiles * TILE, settings.hidden_nodes
    for_incomes, for_strategies, for_weights = (
        streams(np.resize(own, lanes)) for own in _agents_seeds(seeds, settings.agents)
    )
    incomes = np.zeros((settings.periods + 1, lanes))
    fill_incomes(for_incomes, economy, incomes[1:])
    population = np.empty((3, settings.strategies, lanes))
    fill_uniform(for_strategies, population.reshape(-1, lanes))
    population[:FITNESS] = np.floor(population[:FITNESS] * LEVELS)
    first_weights = np.empty((nodes * NODE // TILE + 1, lanes))
    fill_uniform(for_weights, first_weights)
    weights = _aligned(tiles, nodes * NODE + TILE)
    weights[:] = _in_groups(first_weights - 0.5, TILE).reshape(tiles, -1)
    memory = _aligned(tiles, min(settings.window, settings.periods) * OBSERVATION)

    record = np.empty((lanes // WIDTH, _OPTIMAL + 1, settings.periods + 1, WIDTH))
    state, incomes, population = (_in_groups(each, WIDTH) for each in (for_strategies, incomes, population))
    groups, size = len(state), settings.strategies
    shapes = (groups, 2, WIDTH), (groups, WIDTH), (2, WIDTH), (4 * size, WIDTH), (3, size, WIDTH)
    room = (*(_aligned(*shape) for shape in shapes), _aligned((2 * nodes + 1) * TILE))
    _live(state, economy, settings, best_rule, incomes, population, weights, memory, record, room)
    diverged = ~(np.abs(weights) < 1e6).reshape(tiles, -1, TILE).all(1).ravel()
    return np.moveaxis(record, 0, 2).reshape(_OPTIMAL + 1, -1, lanes), diverged


@sweep.kernel(error_model="numpy", _nrt=False)  # counting references to the many slices would cost more than the steps
def _live(
    state: np.ndarray,
    economy: Economy,
    settings: Settings,
    best_rule: int,
    incomes: np.ndarray,
    population: np.ndarray,
    weights: np.ndarray,
    memory: np.ndarray,
    record: np.ndarray,
    room: tuple[np.ndarray, ...],
) -> None:
    """Steps 5 to 12. The first axis of `weights` and `memory` is the tile; of the others, the group of WIDTH agents."""
    groups, size, horizon = len(state), settings.strategies, settings.forward_horizon
    leaders, twins_cash, draws, genetic_draws, parents, work = room

    for t in range(settings.periods + 1):
        for group in range(groups):
            tile, lane = divmod(group * WIDTH, TILE)
            own, past = population[group], record[group]
            _receive_income(t, incomes[group], settings.initial_wealth, economy.interest, past, twins_cash[group])
            if t == 0:
                choice = fittest(own[FITNESS], 1.0)  # first fitness is random
            else:
                if settings.expectations:
                    _expect(weights[tile], lane, economy, load(past[_CASH], t), load(incomes[group], t), own)
                fill_uniform(state[group], draws)
                at_random = settings.expectations and t <= horizon
                choice = whole_number(load(draws, 1), size) if at_random else fittest(own[FITNESS], 1.0)
                choice = _imitate(load(draws, 0) - settings.imitation_probability, leaders[group], choice, own)
            _consume(t, economy, choice, own, best_rule, past, twins_cash[group])
            if settings.expectations and t > horizon:
                _observe(t - horizon, horizon, economy, incomes[group], past, memory[tile], lane)

        if settings.expectations and t > horizon:
            for tile in range(len(weights)):
                train(weights[tile], memory[tile], t - horizon, settings.epochs, settings.learning_rate, work)
        if t > 0 and t % settings.ga_rate == 0:
            for group in range(groups):
                tile, lane = divmod(group * WIDTH, TILE)
                own, past = population[group], record[group]
                if settings.expectations:
                    _expect(weights[tile], lane, economy, load(past[_CASH], t), load(incomes[group], t), own)
                fill_uniform(state[group], genetic_draws)
                select(genetic_draws[:size], parents, own)
                cross_over(genetic_draws[size : 2 * size], settings.crossover_probability, own)
                mutate(genetic_draws[2 * size :], settings.mutation_probability, own)
        _leaders(t, settings.agents, record, leaders)


@inlined
def _receive_income(
    t: int, incomes: np.ndarray, initial_wealth: float, interest: float, past: np.ndarray, twins_cash: np.ndarray
) -> None:
    """Step 12a."""
    cash = twins = every(initial_wealth)
    if t > 0:
        savings = load(past[_CASH], t - 1) - load(past[_CONSUMPTION], t - 1)
        twins_savings = load(twins_cash, 0) - load(past[_OPTIMAL], t - 1)
        cash = interest * savings + load(incomes, t)
        twins = interest * twins_savings + load(incomes, t)
    store(past[_CASH], t, cash)
    store(twins_cash, 0, twins)


@inlined
def _expect(weights: np.ndarray, lane: int, economy: Economy, cash: Lanes, income: Lanes, own: np.ndarray) -> None:
    """Each strategy's fitness becomes what the network expects of it in today's circumstances (eq. 10)."""
    kappas, targets, fitness = own[KAPPA], own[TARGET], own[FITNESS]
    for s in range(len(fitness)):
        inputs = _centred(economy.mean_income, cash, income, load(kappas, s), load(targets, s))
        store(fitness, s, predict(weights, lane, inputs))


@inlined
def _imitate(draw: Lanes, leader: np.ndarray, choice: Lanes, own: np.ndarray) -> Lanes:
    """Step 12b(i). Where `draw` is negative, the leader's strategy replaces the least fit one, and is chosen."""
    replaced = where(draw < 0, fittest(own[FITNESS], -1.0), -1.0)
    put(own[KAPPA], replaced, load(leader, KAPPA))
    put(own[TARGET], replaced, load(leader, TARGET))
    return where(draw < 0, replaced, choice)


@inlined
def _consume(
    t: int, economy: Economy, choice: Lanes, own: np.ndarray, best_rule: int, past: np.ndarray, twins_cash: np.ndarray
) -> None:
    """Steps 6 to 8. The strategy used takes its fitness from the utility that it gave (eq. 9)."""
    kappa, target = pick(own[KAPPA], choice), pick(own[TARGET], choice)
    c = _follow(kappa, target, economy.mean_income, load(past[_CASH], t))
    # Measured from -1/2 at mean income, as in the paper's economy, so that fitness has a like scale in any other.
    u = utility(max(c / economy.mean_income, LEAST_CONSUMPTION), economy.risk_aversion)
    u = u - (utility(1.0, economy.risk_aversion) + 0.5)
    put(own[FITNESS], choice, exp(u))
    best_kappa, best_target = every(best_rule // LEVELS), every(best_rule % LEVELS)
    store(past[_OPTIMAL], t, _follow(best_kappa, best_target, economy.mean_income, load(twins_cash, 0)))
    store(past[KAPPA], t, kappa)
    store(past[TARGET], t, target)
    store(past[_CONSUMPTION], t, c)
    store(past[_UTILITY], t, u)


@inlined
def _observe(
    then: int, horizon: int, economy: Economy, incomes: np.ndarray, past: np.ndarray, memory: np.ndarray, lane: int
) -> None:
    """Step 12d: period `then` now has its whole outcome (eq. 11), which is put on the scale of fitness."""
    total, weights, weight = every(0.0), 0.0, 1.0
    for t in range(then, then + horizon + 1):
        total += weight * load(past[_UTILITY], t)
        weights += weight
        weight *= economy.discount
    kappa, target = load(past[KAPPA], then), load(past[TARGET], then)
    inputs = _centred(economy.mean_income, load(past[_CASH], then), load(incomes, then), kappa, target)
    remember(memory, then - 1, lane, inputs, exp(total / weights))


@inlined
def _leaders(t: int, agents: int, record: np.ndarray, leaders: np.ndarray) -> None:
    """Tell every agent the strategy that gave the highest utility in its economy (section 3.2)."""
    for first in range(0, len(record) * WIDTH - agents + 1, agents):
        best, highest = first, -np.inf
        for agent in range(first, first + agents):
            u = record[agent // WIDTH, _UTILITY, t, agent % WIDTH]
            best, highest = (agent, u) if u > highest else (best, highest)
        for agent in range(first, first + agents):
            for part in range(2):
                leaders[agent // WIDTH, part, agent % WIDTH] = record[best // WIDTH, part, t, best % WIDTH]


@inlined
def _follow(kappa: Lanes, target: Lanes, mean_income: float, cash: Lanes) -> Lanes:
    """What the strategy with these levels consumes (eq. 6)."""
    return consume(mean_income - _kappa(kappa) * (mean_income * _target(target)), _kappa(kappa), cash)


@inlined
def _kappa(level: Lanes) -> Lanes:
    return (level + 1) * 0.05


@inlined
def _target(level: Lanes) -> Lanes:
    """In mean incomes."""
    return 1 + level * 0.1


@inlined
def _centred(mean_income: float, cash: Lanes, income: Lanes, kappa: Lanes, target: Lanes) -> Inputs:
    """The network's inputs. In the paper's economy all but cash, which is scaled as the target is, span -1 to 1."""
    return (
        (cash / mean_income - 1.95) / 0.95,
        (income / mean_income - 1) / 0.3,
        kappa / _MIDDLE - 1,
        target / _MIDDLE - 1,
    )


@sweep.kernel
def _agents_seeds(seeds: np.ndarray, agents: int) -> np.ndarray:
    """[stream, agent], with the agents of each economy in turn."""
    own = np.empty((3, len(seeds) * agents), np.uint64)
    for lane in range(own.shape[1]):
        for stream in range(3):
            own[stream, lane] = split(seeds[lane // agents], 3 * (lane % agents) + stream)
    return own


def _in_groups(array: np.ndarray, width: int) -> np.ndarray:
    """From [..., lane] to [group, ..., lane in the group]."""
    return np.ascontiguousarray(np.moveaxis(array.reshape(*array.shape[:-1], -1, width), -2, 0))


def _aligned(*shape: int) -> np.ndarray:
    return rows(math.prod(shape) // WIDTH).reshape(shape)
