import numba
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from sweep._core.errors import SweepError
from sweep.studies._shared.economy import exact_welfare, solve
from sweep.studies._shared.random import fill_incomes, fill_uniform
from sweep.studies.gradient import _benchmark as benchmark
from sweep.studies.gradient import gradient, gradient_life_cycle
from sweep.studies.gradient._kernel import Stationary, life_cycle_gradient, run_streams, stationary_gradient

SEEDS = np.arange(12, dtype=np.uint64)
TREND = np.array([1 + t / 40 if t < 40 else 1.4 for t in range(55)])


def economy_with(**changes):
    return solve(**{"risk_aversion": 3.0, "discount": 0.95, "interest": 1.0, "income": "three_point"} | changes)


def utility(c, risk_aversion):
    return np.log(c) if risk_aversion == 1 else c ** (1 - risk_aversion) / (1 - risk_aversion)


def drawn(fill, periods, lives):
    """[period, life], as the kernels draw them: eight lives at a time."""
    blocks = np.empty((-(-lives // 8), periods, 8))
    for block in blocks:
        fill(block)
    return np.hstack(blocks)[:, :lives]


def differences(reward, rule):
    return np.array([(reward(rule + step) - reward(rule - step)) / 2e-7 for step in 1e-7 * np.eye(len(rule))])


def plain_stationary(state, economy, horizon, rule, lives):
    """The mean reward of the next lives, as a function of the rule that they follow after warming up with `rule`."""
    incomes = drawn(lambda out: fill_incomes(state, economy, out), horizon + 9, lives)

    def reward(other):
        savings, total = 0.0, 0.0
        for t, income in enumerate(incomes, -9):
            kappa, target = rule if t < 0 else other
            cash = economy.interest * savings + income
            c = np.clip(economy.mean_income + kappa * (cash - target), 1e-6, cash)
            savings, total = cash - c, total + (t >= 0) * economy.discount**t * utility(c, economy.risk_aversion)
        return total.mean()

    return reward


def plain_life(life, rule, draws):
    savings, total = 0.0, 0.0
    for t, (z, draw) in enumerate(zip(TREND, draws, strict=True)):
        income = 0.5 + draw if t == 0 else z + 0.5 * (t < 40) * (1.0 * (draw >= 0.85) - (draw < 0.15))
        cash, young = life.interest * savings + income, t < life.switch_age
        c = np.clip(z + rule[0] * (cash - z - rule[1]) if young else rule[2] + rule[3] * cash, 1e-6, cash)
        age = t if young or not life.reset_discount else t - life.switch_age
        savings, total = cash - c, total + life.discount**age * utility(c, life.risk_aversion)
    return total


@pytest.mark.parametrize("rule", [(0.23, 1.27), (0.9, 1.11), (0.05, 0.7)])
@pytest.mark.parametrize("changes", [{}, {"risk_aversion": 1.0, "interest": 1.03, "income": "lognormal"}])
def test_the_gradient_matches_finite_differences_of_a_plain_simulation(rule, changes):
    economy, rule, found = economy_with(**changes), np.array(rule), np.empty(2)
    mean = stationary_gradient(run_streams(SEEDS[1]), Stationary(economy, 30), rule, 21, found)
    reward = plain_stationary(run_streams(SEEDS[1]), economy, 30, rule, 21)
    assert mean == pytest.approx(reward(rule), rel=1e-12)
    np.testing.assert_allclose(found, differences(reward, rule), atol=1e-6)


@pytest.mark.parametrize(
    "life",
    [(3.0, 0.95, 1.0, 37, True), (2.2, 0.9, 1.03, 20, False), (3.0, 0.95, 1.0, 0, True), (1.0, 1.0, 1.0, 55, True)],
)
def test_the_life_cycle_gradient_matches_finite_differences_of_a_plain_simulation(life):
    life, rule, found = benchmark.LifeCycle(*life), np.array([0.31, 0.37, 1.21, 0.17]), np.empty(4)
    mean, state = life_cycle_gradient(run_streams(SEEDS[2]), life, rule, 13, found), run_streams(SEEDS[2])
    draws = drawn(lambda out: fill_uniform(state, out), 55, 13)
    assert mean == pytest.approx(plain_life(life, rule, draws).mean(), rel=1e-12)
    np.testing.assert_allclose(found, differences(lambda r: plain_life(life, r, draws).mean(), rule), atol=1e-6)


def test_descent_validation_and_restart_match_a_plain_version_on_the_same_draws():
    options = {"batch": 5, "horizon": 20, "epochs": 6, "tolerance": 0.15, "clip": 0.5, "decay": 0.9}
    seeds = np.arange(64, dtype=np.uint64)  # one in eight stops early, and one in five restarts
    result = gradient(seeds, **options, initial_kappa=0.41, initial_target=1.47, validation_lives=9, max_restarts=2)
    for run, seed in enumerate(seeds):
        state, used, restarts, passed = run_streams(seed), 0, -1, False
        while not passed and restarts < 2:
            fill_uniform(state, np.empty((1, 8)))  # the draws for a random first rule
            rule, restarts = np.array([0.41, 1.47]), restarts + 1
            for epoch in range(6):
                slope, used = differences(plain_stationary(state, economy_with(), 20, rule, 5), rule), used + 1
                if np.abs(slope).mean() < 0.15:
                    break
                rule = rule + 0.1 * 0.9**epoch * slope.clip(-0.5, 0.5)
            passed = np.abs(differences(plain_stationary(state, economy_with(), 20, rule, 9), rule)).mean() < 0.3
        assert (result["kappa"][run], result["target"][run]) == pytest.approx(rule, abs=1e-6)
        assert [result[name][run] for name in ("epochs_used", "restarts", "validated")] == [used, restarts, passed]
    assert result["restarts"].any() and result["validated"].any() and (result["epochs_used"] % 6).any()


def test_descent_ends_at_the_best_linear_rule_and_each_step_is_scored():
    result = gradient(SEEDS)
    assert (result["kappa"].mean(), result["target"].mean()) == pytest.approx((0.233, 1.243), abs=0.012)
    for epoch in (0, 2, 300):
        kappa, target = result["kappa_path"][5, epoch], result["target_path"][5, epoch]
        exact = exact_welfare(economy_with(), 1 - kappa * target, kappa)[0]
        assert result["sacrifice_path"][5, epoch] == pytest.approx(exact, abs=0.001 + 0.02 * exact)


def test_random_first_rules_fill_allen_and_carrolls_space():
    result = gradient(np.arange(200, dtype=np.uint64), random_start=True, epochs=1, batch=1, validation_lives=0)
    for name, ends in {"kappa": (0, 1), "target": (1, 3)}.items():
        first = result[f"{name}_path"][:, 0]
        assert (first.min(), first.max()) == pytest.approx(ends, abs=0.06)


def test_lives_are_compiled_to_vector_instructions():
    fresh = numba.njit(error_model="numpy")(life_cycle_gradient.py_func)  # code from the cache cannot be inspected
    fresh(run_streams(SEEDS[0]), benchmark.LifeCycle(3.0, 0.95, 1.0, 37, True), np.ones(4), 1, np.empty(4))
    assert "fdiv <8 x double>" in fresh.inspect_llvm(fresh.signatures[0])


def test_backward_induction_gives_the_closed_form_in_retirement():
    """With certain income and no binding constraint, consumption grows by (discount interest)^(1 / risk aversion)."""
    rule, growth, years = benchmark.optimal_rule(3.0, 0.95, 1.02), (0.95 * 1.02) ** (1 / 3), np.arange(5)
    wealth = 4.0 + (1.4 / 1.02 ** years[1:]).sum()
    assert rule(50, np.array([4.0])) == pytest.approx(wealth / ((growth / 1.02) ** years).sum(), rel=1e-6)


@pytest.mark.parametrize(("age", "cash"), [(0, 0.6), (10, 2.0), (38, 3.5)])
def test_the_optimal_rule_solves_the_bellman_equation(age, cash):
    rule, savings = benchmark.optimal_rule(3.0, 0.95, 1.0), np.linspace(0, 4, 2001)
    next_cash = savings + TREND[age + 1] + np.array([[-0.5], [0], [0.5]])
    value = benchmark.values(3.0, 0.95, 1.0, rule, np.tile(next_cash.ravel(), (55, 1)))[age + 1]
    later = [0.15, 0.7, 0.15] @ value.reshape(3, -1)
    best = minimize_scalar(lambda c: 0.5 / c**2 - 0.95 * np.interp(cash - c, savings, later), bounds=(0.1, cash))
    assert rule(age, np.array([cash])) == pytest.approx(best.x, abs=0.003)


def test_a_rules_value_matches_simulated_lives():
    life, rule = benchmark.LifeCycle(3.0, 0.95, 1.0, 37, False), np.array([0.26, 0.43, 1.24, 0.156])
    draws = np.random.default_rng(0).random((55, 40_000))
    draws[0] = 0.5  # first cash is 1
    lives = plain_life(life, rule, draws)
    value = benchmark.values(3.0, 0.95, 1.0, benchmark.linear_rules(rule, 37), np.ones((55, 1)))[0, 0]
    assert value == pytest.approx(lives.mean(), abs=4 * lives.std() / 200)


def test_sacrifice_is_nil_for_the_optimal_rule_and_in_the_last_year_is_the_cash_left_unspent():
    life = benchmark.LifeCycle(3.0, 0.95, 1.0, 37, True)
    assert benchmark.sacrifice_by_age(life, benchmark.optimal_rule(3.0, 0.95, 1.0)).max() < 1e-4
    thrifty = benchmark.sacrifice_by_age(life, benchmark.linear_rules([0.3, 0.3, 0.0, 0.75], 37))
    assert thrifty[-1] == pytest.approx(0.25 * (1.4 + 0.85) / 2, abs=1e-4)  # cash is spread from 0.85 to 1.4


def test_descent_lowers_the_life_cycles_sacrifice():
    first, last = (gradient_life_cycle(SEEDS[:2], epochs=epochs, reset_discount=False) for epochs in (1, 100))
    assert (last["lifetime_sacrifice"] < first["lifetime_sacrifice"] / 2).all()


@pytest.mark.parametrize(
    ("model", "bad"),
    [
        (gradient, {"batch": 0}),
        (gradient, {"horizon": 0}),
        (gradient, {"decay": 1.5}),
        (gradient, {"initial_target": np.inf}),
        (gradient_life_cycle, {"switch_age": 62}),
        (gradient_life_cycle, {"interest": 0.03}),
    ],
)
def test_bad_settings_are_named(model, bad):
    with pytest.raises(SweepError, match=next(iter(bad))):
        model(SEEDS, **bad)
