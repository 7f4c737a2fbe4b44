import platform
import re
import runpy
from pathlib import Path

import numba
import numpy as np
import pytest

from sweep import SweepError
from sweep.studies._shared.economy import exact_welfare, solve
from sweep.studies._shared.random import fill_incomes, streams
from sweep.studies.regret import _kernel as kernel
from sweep.studies.regret import regret
from sweep.studies.rule_welfare import rule_welfare

PALMER = {"risk_aversion": 3.0, "discount": 0.95, "interest": 1.03, "income": "lognormal"}
SEEDS = np.arange(5, 16, dtype=np.uint64)


def plain_regret(incomes, economy, N, cells=None):
    """The rule after each row of incomes, by brute force. Without `cells`, every jump is a candidate."""
    rho, discount, interest = economy[:3]
    intercept, slope, savings, rules = 0.0, 1.0, 0.0, []

    def utility(c):
        return np.log(c) if rho == 1 else c ** (1 - rho) / (1 - rho)

    def consume(cash):
        return np.maximum(np.minimum(intercept + slope * cash, cash), 1e-6)

    for income in incomes:
        D, cash = len(income), np.empty(len(income))
        for t in range(D):
            cash[t] = interest * savings + income[t]
            savings = cash[t] - consume(cash[t])
        edges = np.quantile(cash, np.arange(N + 1) / N, method="median_unbiased")
        bins = np.searchsorted(edges[1:-1], cash, "right")
        m = np.array([cash[bins == n].mean() if n in bins else edges[n : n + 2].mean() for n in range(N)])
        value = np.zeros(N)
        for t in range(D):
            value += discount**t * utility(consume(m))
            m = interest * (m - consume(m)) + income[(t + 1) % D]

        jumps = np.unique(edges[1:-1, None] - income)
        jumps = jumps[jumps > 0]
        if cells and len(jumps):
            jumps = jumps[np.diff(np.floor(jumps / jumps[-1] * cells), append=np.inf) > 0]
        saved = np.r_[0, jumps] / interest
        expected = value[np.searchsorted(edges[1:-1], interest * saved[:, None] + income + 1e-12, "right")].mean(1)
        c = cash[:, None] - saved
        worth = np.where(c > 0, utility(np.maximum(c, 1e-12)) + discount * expected, -np.inf)
        if np.ptp(cash) > 1e-9:
            # Rounded, or a fit of "spend everything" saves 1e-16 and so breaks the ties of discrete incomes.
            new_slope, new_intercept = np.polyfit(cash, cash - saved[worth.argmax(1)], 1).round(13)
            if new_slope > 0 and new_intercept <= income.mean():
                intercept, slope = new_intercept, new_slope
        rules.append((intercept, slope))
    return np.transpose(rules)


def on_the_same_draws(settings, N, D, cells, plain_cells, episodes=6):
    """Whether each agent's rules agree with the plain version's."""
    economy, incomes = solve(**PALMER | settings), np.empty((episodes * D, len(SEEDS)))
    fill_incomes(streams(SEEDS), economy, incomes)
    plain = np.stack([plain_regret(each.reshape(episodes, D), economy, N, plain_cells) for each in incomes.T], 1)
    assert N == 1 or np.ptp(plain[1]) > 0.1  # the agents did learn something
    return np.isclose(kernel.learn(SEEDS, economy, N, D, episodes, cells), plain, rtol=0, atol=1e-8).all((0, 2))


# Where a quantile falls on an observation, as at (6, 21), rounding decides its bin and the versions can part.
@pytest.mark.parametrize(
    ("N", "D", "settings"),
    [
        (1, 2, {}),
        (2, 4, {}),
        (3, 13, {}),
        (12, 13, {}),
        (11, 72, {}),
        (27, 101, {}),
        (7, 32, {"risk_aversion": 1.0}),
        (7, 32, {"risk_aversion": 0.5, "income_sd": 0.5}),
        (7, 32, {"risk_aversion": 2.7, "discount": 0.9, "interest": 0.98}),
        (7, 32, {"risk_aversion": 4.0}),
        (5, 21, {"income": "three_point", "interest": 1.01}),
        (9, 33, {"income": "Y4", "risk_aversion": 3.5}),
    ],
)
def test_the_global_search_matches_a_plain_version(N, D, settings):
    parted = ~on_the_same_draws(settings, N, D, 4 * D + 1, 4 * D + 1)
    # Discrete incomes tie cash, and so put quantiles on observations. If that parts one agent in 30, then four of
    # the eleven part once in 3,000.
    assert parted.sum() <= (3 if "income" in settings else 0)


@pytest.mark.parametrize(("N", "D"), [(3, 13), (9, 48), (27, 101)])
def test_a_fine_grid_gives_the_exact_search(N, D):
    assert on_the_same_draws({}, N, D, 200_000, None).all()


def test_the_plain_version_is_the_algorithm_of_the_speed_baseline():
    baseline = runpy.run_path(Path(__file__).parents[3] / "benchmarks" / "plain_loops.py")["regret"].py_func
    for name in "utility", "consume", "median_unbiased_quantile":
        baseline.__globals__[name] = baseline.__globals__[name].py_func  # compiling would take longer
    incomes = np.exp(0.2 * np.random.default_rng(1).standard_normal((8, 48)) - 0.02)
    expected = baseline(np.random.default_rng(1), 9, 48, 8 * 48, bounded=False)
    np.testing.assert_allclose(plain_regret(incomes, solve(**PALMER), 9).T, expected, atol=1e-9)


@pytest.mark.slow
def test_a_row_has_the_same_bits_in_any_batch():
    together = regret(SEEDS, 7, 24, periods=600)
    for rows in [3], [10, 0, 4], list(range(10, -1, -1)) * 2:
        for name, values in regret(SEEDS[rows], 7, 24, periods=600).items():
            np.testing.assert_array_equal(values, together[name][rows])
    assert len(set(together["final_sacrifice"])) == len(SEEDS)


def test_the_outputs_describe_each_episodes_rule():
    found = regret(SEEDS[:2], 11, 101, periods=1000)
    assert found["sacrifice"].shape == (2, 9)
    np.testing.assert_array_equal(found["final_sacrifice"], found["sacrifice"][:, -1])
    for kappa, target, sacrifice in zip(*(found[name][0] for name in ("kappa", "target", "sacrifice")), strict=True):
        assert sacrifice == pytest.approx(exact_welfare(solve(**PALMER), 1 - kappa * target, kappa)[0], rel=0.02)
    last = rule_welfare(kappa, target, **PALMER)["coarse_sacrifice"]
    assert found["coarse_sacrifice"][0, -1] == pytest.approx(last, rel=0.02)


@pytest.mark.parametrize(
    ("N", "D", "settings"),
    [(1, 2, {"income": "three_point"}), (4, 5, {"income": "Y5"}), (11, 24, {"discount": 0.6, "interest": 1.6})],
)
@pytest.mark.parametrize("cells", [None, 128])
def test_tied_and_overflowing_cash_leave_a_valid_rule(N, D, settings, cells):
    """A rule is valid if it is finite, rises with cash, and aims at cash of zero or more.

    The best savings never fall as cash rises, so the global search gives no slope above one. The bounded search can
    stop at different local optima for two nearly equal amounts of cash, so its slopes have no such bound.
    """
    seeds, economy, incomes = np.arange(64, dtype=np.uint64), solve(**PALMER | settings), np.empty((300 * D, 64))
    intercept, slope = kernel.learn(seeds, economy, N, D, 300, cells)
    assert np.isfinite([intercept, slope]).all() and (slope > 0).all()
    fill_incomes(streams(seeds), economy, incomes)
    mean_income = incomes.reshape(300, D, 64).mean(1).T
    is_new = np.diff(intercept, prepend=0) != 0
    assert (intercept <= mean_income + 1e-12)[is_new].all()  # the target is (mean income - intercept) / slope
    if cells:
        assert slope.max() < 1 + 1e-6


def test_the_bounded_search_can_give_a_slope_above_one():
    _, slope = kernel.learn(np.arange(64, dtype=np.uint64), solve(**PALMER), 4, 5, 300)
    assert slope.max() > 1.1


def test_the_network_sorts_any_length():
    rng = np.random.default_rng(0)
    for size in *range(2, 35), 301:
        values = rng.random((size, 50))
        expected = np.sort(values, 0)
        for pair in kernel._sorting_network(size):
            values[pair] = np.sort(values[pair], 0)
        np.testing.assert_array_equal(values, expected)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 instructions")
def test_the_draws_and_the_evaluation_use_vector_instructions():
    economy, rows = solve(**PALMER), np.ones((4, 8))
    draw = numba.njit(error_model="numpy")(fill_incomes.py_func)  # code from the cache cannot be inspected
    draw(streams(SEEDS[:8]), economy, rows)
    assert re.search(r"sqrtpd", *draw.inspect_asm().values())

    every, step = kernel.every, kernel._evaluate
    evaluate = numba.njit(lambda a, b, c: step(every(0.5), every(0.5), a, a, 1.0, 0.9, 3.0, b, c))
    evaluate(rows, rows.copy(), rows.copy())
    assert re.search(r"divpd", *evaluate.inspect_asm().values())


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"N": 13, "D": 13}, "N must be below D"),
        ({"N": 0}, "at least 1"),
        ({"periods": 100}, "shorter than one episode"),
        ({"resolution": 0}, "resolution must"),
        ({"resolution": 2**31}, "resolution must"),
        ({"interest": 1.1}, "savings grow"),
    ],
)
def test_bad_parameters_are_refused_before_the_sweep(run, fixed, message):
    with pytest.raises(SweepError, match=message):
        run(regret, fixed=fixed)
