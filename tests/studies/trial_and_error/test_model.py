import numpy as np
import pytest

from sweep._core.errors import SweepError
from sweep.studies._shared.economy import exact_welfare, solve
from sweep.studies._shared.random import fill_incomes, fill_uniform, split, streams
from sweep.studies.trial_and_error import _kernel as kernel
from sweep.studies.trial_and_error import trial_and_error

SEEDS = np.array([3, 2**63 + 11, 12345], np.uint64)
PAPER = {"risk_aversion": 3.0, "discount": 0.95, "interest": 1.0, "income": "three_point"}
KAPPA, TARGET = np.array([(k / 20, t / 10) for k in range(1, 21) for t in range(10, 30)]).T


def own_streams(seed, indices):
    return streams(np.array([split(seed, index) for index in indices], np.uint64))


def plain_trials(seed, economy, N, M, savings=1.0, relative=False):
    """Eq. 3.8 or 3.11 for M trials of every rule, as [trial, rule]."""
    income = np.empty((M * (N + 1), 400))
    fill_incomes(own_streams(seed, range(400)), economy, income)
    rho, mean = economy.risk_aversion, economy.mean_income

    def utility(c):
        return np.log(c) if rho == 1 else c ** (1 - rho) / (1 - rho)

    values = np.zeros((M, 400))
    for trial, incomes in enumerate(income.reshape(M, N + 1, 400)):
        held = savings
        for t, y in enumerate(incomes):
            cash = economy.interest * held + y
            c = np.maximum(np.minimum(mean + KAPPA * (cash - mean * TARGET), cash), 1e-6)
            baseline = utility(cash if t == 0 else y) if relative else 0
            values[trial] += economy.discount**t * (utility(c) - baseline)
            held = cash - c
    return values


def plain_boards(seed, agents, M, neighbours):
    """Section 3.3.2 with lists. Returns the first agent's trials of each rule, and the rounds played."""
    draws = np.empty((1000 * M * (agents + 1), 1))
    fill_uniform(own_streams(seed, [400]), draws)
    uniform = iter(draws.ravel().tolist())
    boards, unfinished = [[0] * 400 for _ in range(agents)], [list(range(400)) for _ in range(agents)]
    order, rounds = list(range(agents)), 0
    while min(boards[0]) < M:
        rounds += 1
        for i in range(agents - 1, 0, -1):
            j = int(next(uniform) * (i + 1))
            order[i], order[j] = order[j], order[i]
        for agent in order:
            if unfinished[agent]:
                rule = unfinished[agent][int(next(uniform) * len(unfinished[agent]))]
                assert boards[agent][rule] < M
                for other in neighbours(agent):
                    boards[other][rule] += 1
                    if boards[other][rule] == M:
                        unfinished[other][unfinished[other].index(rule)] = unfinished[other][-1]
                        unfinished[other].pop()
    return np.array(boards[0]), rounds


@pytest.mark.parametrize(
    ("changes", "N", "M", "savings", "relative"),
    [
        ({}, 10, 3, 1.0, False),
        ({}, 50, 2, 2.0, True),
        ({"risk_aversion": 1.0, "income": "Y3"}, 15, 1, 0.0, True),
        ({"risk_aversion": 2.2, "interest": 1.03, "income": "lognormal"}, 16, 2, 0.5, True),
    ],
)
def test_estimates_equal_the_plain_version_on_the_same_draws(changes, N, M, savings, relative):
    economy = solve(**PAPER | changes)
    rules = np.tile(np.arange(400), (len(SEEDS), 1))
    found = kernel.estimate(SEEDS, economy, rules, np.full(rules.shape, M), N=N, savings=savings, relative=relative)
    expected = np.array([plain_trials(seed, economy, N, M, savings, relative).mean(0) for seed in SEEDS])
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-10)

    result = trial_and_error(SEEDS, N, M, savings, "relative" if relative else "absolute", **PAPER | changes)
    np.testing.assert_array_equal(result["kappa"], KAPPA[expected.argmax(1)])
    np.testing.assert_allclose(result["target"], economy.mean_income * TARGET[expected.argmax(1)])
    for sacrifice, kappa, target in zip(result["sacrifice"], result["kappa"], result["target"], strict=True):
        assert sacrifice == exact_welfare(economy, economy.mean_income - kappa * target, kappa)[0]


def test_a_ring_equals_the_plain_bulletin_boards():
    agents, N, M = 6, 4, 2
    result = trial_and_error(SEEDS, N, M, agents=agents, network="ring")
    trials, _ = kernel.share_on_ring(SEEDS, agents, M)
    for run, seed in enumerate(SEEDS):
        counts, rounds = plain_boards(seed, agents, M, lambda i: [(i - 1) % agents, i, (i + 1) % agents])
        assert counts.max() > M  # neighbours do not know what the first agent's board lacks
        np.testing.assert_array_equal(trials[run], counts)
        values = plain_trials(seed, solve(**PAPER), N, counts.max())
        pick = np.argmax([values[:count, rule].mean() for rule, count in enumerate(counts)])
        assert (result["kappa"][run], result["target"][run]) == (KAPPA[pick], TARGET[pick])
        assert result["periods"][run] == N * rounds


@pytest.mark.parametrize(("network", "agents"), [("full", 1), ("full", 7), ("ring", 2), ("ring", 3), ("none", 3)])
def test_shared_and_private_boards_take_the_periods_of_the_plain_version(network, agents):
    counts, rounds = plain_boards(SEEDS[0], agents, 2, lambda i: [i] if network == "none" else range(agents))
    result, alone = trial_and_error(SEEDS, 5, 2, agents=agents, network=network), trial_and_error(SEEDS, 5, 2)
    assert (counts == 2).all()
    assert (result["periods"] == 5 * rounds).all()
    np.testing.assert_array_equal(result["sacrifice"], alone["sacrifice"])


def test_a_hundred_agents_need_a_hundredth_of_the_periods():
    assert trial_and_error(SEEDS, 20, 10)["periods"][0] == 80_000
    assert trial_and_error(SEEDS, 20, 10, agents=100)["periods"][0] == 800


def test_the_rule_held_is_the_best_of_those_finished():
    economy, N, M = solve(**PAPER), 6, 2
    periods = np.array([0, 23, 24, 100, 1000, 4800, 10**6])
    intercept, slope = kernel.rules_held(SEEDS, economy, periods, N=N, M=M)
    for run, order in enumerate(kernel._random_orders(SEEDS)):
        assert sorted(order) == list(range(400))
        values = plain_trials(SEEDS[run], economy, N, M).mean(0)
        best = [max(order[: max(lived // (N * M), 1)], key=values.__getitem__) for lived in periods]
        np.testing.assert_array_equal(slope[run], KAPPA[best])
        np.testing.assert_allclose(intercept[run], 1 - KAPPA[best] * TARGET[best])
    np.testing.assert_array_equal(slope[:, -1], trial_and_error(SEEDS, N, M)["kappa"])
    np.testing.assert_array_equal(kernel.rules_held(SEEDS, economy, periods[:4], N=N, M=M)[0], intercept[:, :4])


def test_a_run_does_not_depend_on_its_batch():
    options = {"N": 5, "M": 2, "agents": 5, "network": "ring", "estimator": "relative"}
    together, last = trial_and_error(SEEDS, **options), trial_and_error(SEEDS[-1:], **options)
    assert {name: values[-1] for name, values in together.items()} == {name: row[0] for name, row in last.items()}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"N": 0}, "N must be at least 1"),
        ({"M": 0}, "M must be at least 1"),
        ({"agents": 0}, "agents must be at least 1"),
        ({"savings": -1.0}, "savings must be at least 0"),
        ({"network": "rings"}, "Did you mean 'ring'"),
        ({"estimator": "relativ"}, "Did you mean 'relative'"),
        ({"interest": 1.1}, "must be below 1"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(SweepError, match=message):
        trial_and_error(SEEDS, **options)


@pytest.mark.slow
def test_the_hot_loop_is_compiled_to_vector_instructions(compiled_code):
    assert "fdiv <8 x double>" in compiled_code(kernel, "_estimate", trial_and_error, N=3, M=1)
