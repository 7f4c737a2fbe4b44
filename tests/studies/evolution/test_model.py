import inspect
import math

import numba
import numpy as np
import pytest

from sweep._core.errors import SweepError
from sweep.studies._shared.economy import solve, welfare_surface
from sweep.studies._shared.elementary import tanh
from sweep.studies._shared.random import fill_incomes, fill_uniform, split, streams
from sweep.studies.evolution import _network as network
from sweep.studies.evolution import evolution
from sweep.studies.evolution._kernel import Settings, evolve, strategy_space

DEFAULTS = {name: each.default for name, each in inspect.signature(evolution).parameters.items()}
SMALL = {"agents": 5, "strategies": 7, "periods": 40, "window": 9, "epochs": 3, "forward_horizon": 2, "ga_rate": 3}
SEEDS = np.array([11, 12, 13], np.uint64)
KAPPAS, TARGETS = np.arange(1, 21) * 0.05, 1 + np.arange(20) * 0.1
BEST = 4 * 20 + 2  # (0.25, 1.2)


@pytest.fixture(scope="module")
def economy():
    return solve(risk_aversion=3.0, discount=0.95, interest=1.0, income="three_point")


def settings(**changes):
    return Settings(**{name: (DEFAULTS | SMALL | changes)[name] for name in Settings._fields})


def draws(state, count):
    out = np.empty((count, 1))
    fill_uniform(state, out)
    return out[:, 0]


class PlainNetwork:
    def __init__(self, weights):
        nodes = weights[:-1].reshape(-1, 6)
        self.inner, self.outer, self.bias = nodes[:, :5].copy(), nodes[:, 5].copy(), weights[-1]

    def predict(self, inputs):
        return self.bias + self.outer @ np.tanh(self.inner @ [*inputs, 1])

    def train(self, observations, epochs, rate):
        for inputs, outcome in observations * epochs:
            hidden, step = np.tanh(self.inner @ [*inputs, 1]), rate * (outcome - self.predict(inputs))
            self.inner += np.outer(step * self.outer * (1 - hidden**2), [*inputs, 1])
            self.outer += step * hidden
            self.bias += step


class PlainAgent:
    """Figure 4 of the paper for one agent in its economy, with lists. A strategy is [kappa, target, fitness]."""

    def __init__(self, seed, number, economy, s):
        for_incomes, self.state, for_weights = (
            streams(np.array([split(seed, 3 * number + n)], np.uint64)) for n in range(3)
        )
        incomes = np.empty((s.periods, 1))
        fill_incomes(for_incomes, economy, incomes)
        self.s, self.incomes = s, [s.initial_wealth, *incomes[:, 0]]
        first = draws(self.state, 3 * s.strategies).reshape(3, -1).T
        self.population = [[int(20 * kappa), int(20 * target), fitness] for kappa, target, fitness in first]
        self.network = PlainNetwork(draws(for_weights, 6 * s.hidden_nodes + 1) - 0.5)
        self.savings = self.twins_savings = 0.0
        self.rules, self.consumption, self.optimal, self.utilities, self.situations, self.seen = [], [], [], [], [], []

    def inputs(self, t, strategy):
        kappa, target = KAPPAS[strategy[0]], TARGETS[strategy[1]]
        return [(self.cash - 1.95) / 0.95, (self.incomes[t] - 1) / 0.3, (kappa - 0.525) / 0.475, (target - 1.95) / 0.95]

    def expect(self, t):
        if self.s.expectations and t > 0:
            for strategy in self.population:
                strategy[2] = self.network.predict(self.inputs(t, strategy))

    def live(self, t, leader):
        s = self.s
        self.cash, twins_cash = self.savings + self.incomes[t], self.twins_savings + self.incomes[t]
        self.expect(t)
        used = max(self.population, key=lambda strategy: strategy[2])
        if t > 0:
            imitation, pick = draws(self.state, 2)
            if imitation < s.imitation_probability:
                used = min(self.population, key=lambda strategy: strategy[2])
                used[:2] = leader
            elif s.expectations and t <= s.forward_horizon:
                used = self.population[int(pick * s.strategies)]
        c = max(min(1 - KAPPAS[used[0]] * TARGETS[used[1]] + KAPPAS[used[0]] * self.cash, self.cash), 1e-6)
        optimal = max(min(0.7 + 0.25 * twins_cash, twins_cash), 1e-6)
        self.savings, self.twins_savings = self.cash - c, twins_cash - optimal
        self.utilities.append(-5000 if c <= 0.01 else -0.5 / (c * c))
        used[2] = math.exp(max(self.utilities[-1], -708))
        self.rules.append(used[:2])
        self.consumption.append(c)
        self.optimal.append(optimal)
        self.situations.append(self.inputs(t, used))

        if s.expectations and t > s.forward_horizon:
            then = t - s.forward_horizon
            flow = np.average(self.utilities[then:], weights=0.95 ** np.arange(s.forward_horizon + 1))
            self.seen.append((self.situations[then], math.exp(flow)))
            self.network.train(self.seen[-s.window :], s.epochs, s.learning_rate)
        if t > 0 and t % s.ga_rate == 0:
            self.expect(t)
            self.revise()

    def revise(self):
        s, n = self.s, self.s.strategies
        spins, crossings, mutations = np.split(draws(self.state, 4 * n), [n, 2 * n])
        wheel = np.cumsum([max(strategy[2], 1e-290) for strategy in self.population])
        new = [list(self.population[at]) for at in np.searchsorted(wheel, spins * wheel[-1], "right")]
        for i in range(0, n - 1, 2):
            if crossings[i] < s.crossover_probability:
                new[i][1], new[i + 1][1] = new[i + 1][1], new[i][1]
        for strategy, (chance, level) in zip(new, mutations.reshape(-1, 2), strict=True):
            if chance < s.mutation_probability:
                strategy[int(chance >= s.mutation_probability / 2)] = int(20 * level)
        self.population = new


def plain_economy(seed, economy, s):
    agents, leader = [PlainAgent(seed, number, economy, s) for number in range(s.agents)], None
    for t in range(s.periods + 1):
        for agent in agents:
            agent.live(t, leader)
        leader = max(agents, key=lambda agent: agent.utilities[-1]).rules[-1]
    return agents


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"forward_horizon": 0, "hidden_nodes": 1, "ga_rate": 1, "initial_wealth": 0.0},
        {"agents": 43, "periods": 8, "hidden_nodes": 6},  # more than one tile
        {"expectations": False, "agents": 20, "strategies": 20},
        {"expectations": False, "agents": 1, "strategies": 1, "imitation_probability": 1.0},
    ],
)
def test_the_kernel_matches_a_plain_version_on_the_same_draws(changes):
    """With only three incomes, two rules can be equally fit, and rounding would decide between them."""
    economy, s = solve(risk_aversion=3.0, discount=0.95, interest=1.0, income="lognormal"), settings(**changes)
    for seed, history in zip(SEEDS, evolve(SEEDS, economy, s, BEST), strict=True):
        agents = plain_economy(seed, economy, s)
        np.testing.assert_array_equal(history.rule.T, np.array([agent.rules for agent in agents]) @ [20, 1])
        np.testing.assert_allclose(history.consumption.T, [agent.consumption for agent in agents], atol=1e-12)
        np.testing.assert_allclose(history.optimal_consumption.T, [agent.optimal for agent in agents], atol=1e-12)


@pytest.mark.parametrize("seen", [1, 4, 6, 17])
def test_training_matches_plain_back_propagation(seen):
    rng, window = np.random.default_rng(0), 6
    first, data = rng.uniform(-0.5, 0.5, (6 * 3 + 1, network.TILE)), rng.uniform(-1, 1, (seen, 5, network.TILE))
    weights, memory = first.copy(), np.zeros((window, 5, network.TILE))
    for number, observation in enumerate(data):
        memory[number % window] = observation
    network.train(weights.ravel(), memory.ravel(), seen, 5, 0.1, np.zeros(7 * network.TILE))
    for lane in (0, 13, network.TILE - 1):
        plain, tuned = PlainNetwork(first[:, lane]), PlainNetwork(weights[:, lane])
        plain.train([(row[:4], row[4]) for row in data[-window:, :, lane]], 5, 0.1)
        for part in ("inner", "outer", "bias"):
            np.testing.assert_allclose(getattr(tuned, part), getattr(plain, part), atol=1e-13)


def test_tanh_is_as_accurate_as_it_says():
    x = np.r_[np.linspace(-25, 25, 20_001), 0.0, 1e-300, -1e300, np.inf]
    np.testing.assert_allclose([tanh(each) for each in x], np.tanh(x), rtol=0, atol=1e-15)


def test_training_is_compiled_to_vector_instructions():
    fresh = numba.njit(error_model="numpy")(network.train.py_func)  # code from the cache cannot be inspected
    fresh.compile("void(f8[::1], f8[::1], i8, i8, f8, f8[::1])")
    code = fresh.inspect_llvm(fresh.signatures[0])
    assert "fdiv <8 x double>" in code
    assert "fdiv double" not in code


def test_the_best_of_the_400_rules_is_the_papers(economy):
    kappa, target, sacrifice = strategy_space(welfare_surface(economy))
    assert sacrifice.argmin() == BEST
    assert (kappa[BEST], target[BEST]) == pytest.approx((0.25, 1.2))  # eq. 7


def test_the_outputs_are_the_distances_of_equation_12(economy):
    result, agents = evolution(SEEDS[:1], **SMALL, record_every=7), plain_economy(SEEDS[0], economy, settings())
    c, optimal, rules = (np.array([getattr(a, name) for a in agents]) for name in ("consumption", "optimal", "rules"))
    distances = {
        "consumption": abs(c - optimal),
        "utility": abs(np.array([agent.utilities for agent in agents]) + 0.5 / optimal**2),
        "kappa": abs(KAPPAS[rules[..., 0]] - 0.25),
        "target": abs(TARGETS[rules[..., 1]] - 1.2),
    }
    assert result["period"].tolist() == [0, 7, 14, 21, 28, 35]
    for name, distance in distances.items():
        np.testing.assert_allclose(result[f"{name}_gap"][0], distance.sum(0)[::7], atol=1e-9)
        np.testing.assert_allclose(result[f"{name}_variance"][0], distance.var(0)[::7], atol=1e-9)
    assert result["late_consumption_gap"][0] == pytest.approx(distances["consumption"][:, 21:].sum(0).mean())


def test_with_twice_the_income_agents_choose_alike_and_consume_twice_as_much(economy):
    richer = solve(risk_aversion=3.0, discount=0.95, interest=1.0, income="Y2")
    (one,) = evolve(SEEDS[:1], economy, settings(initial_wealth=1.0), BEST)
    (two,) = evolve(SEEDS[:1], richer, settings(initial_wealth=2.0), BEST)
    np.testing.assert_array_equal(two.rule, one.rule)
    np.testing.assert_allclose(two.consumption, 2 * one.consumption, atol=1e-4)


def test_a_network_that_diverges_fails_the_run():
    with pytest.raises(OverflowError, match="Lower learning_rate"):
        evolution(SEEDS, **SMALL, learning_rate=1.0, hidden_nodes=30)


@pytest.mark.parametrize(
    "bad", [{"ga_rate": 0}, {"imitation_probability": 1.1}, {"forward_horizon": -1}, {"learning_rate": 0.0}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(SweepError, match=next(iter(bad))):
        evolution(SEEDS, **bad)
