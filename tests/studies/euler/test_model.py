import numpy as np
import pytest
from scipy import stats

from sweep._core.errors import SweepError
from sweep.studies._shared.economy import exact_welfare, solve
from sweep.studies._shared.random import fill_incomes, fill_uniform, split, streams
from sweep.studies.euler import _kernel as kernel
from sweep.studies.euler import euler
from sweep.studies.euler._kernel import Learner, learn, rules_held

SEEDS = np.array([3, 2**63 + 11, 12345], np.uint64)
PAPER = {"risk_aversion": 3.5, "discount": 0.95, "interest": 1.0, "income": "three_point"}


def plain_ring(
    seed,
    economy_in,
    periods,
    *,
    gain=0.0,
    newton=True,
    inertia=0.0,
    agents=1,
    own_weight=1.0,
    neighbours="both",
    error="realised",
    matrix="moments",
    matrix_scale=425.0,
    matrix_correlation=0.975,
    step=0.35,
    falling_step=False,
    max_initial_cash=5.0,
):
    """The paper's algorithm with NumPy's linear algebra. Returns rules as [agent, period, intercept or slope]."""
    economy = economy_in(0)
    theta, R, B = economy.risk_aversion, economy.interest, economy.borrowing

    def crossover_range(economy):
        return economy.incomes[[0, -1]] - R * B

    def admissible(rule):
        low, high = crossover_range(economy)
        return 0 < rule[1] < 1 and low < (rule[0] - B) / (1 - rule[1]) < high

    state, draws, income = (
        streams(np.array([split(seed, i) for i in range(agents)], np.uint64)),
        np.empty((3, agents)),
        np.empty((1, agents)),
    )
    fill_uniform(state, draws)
    low, high = crossover_range(economy)
    slope = 1 - np.sqrt(1 - draws[0])
    rules = np.c_[B + (1 - slope) * (low + draws[1] * (high - low)), slope]
    moments, history, last, savings = np.zeros((agents, 2, 2)), [], None, None
    for t in range(periods + 1):
        if economy_in(t) is not economy:  # eq. 30
            crossover = (rules[:, 0] - B) / (1 - rules[:, 1])
            moved = np.interp(crossover, crossover_range(economy), crossover_range(economy_in(t)))
            rules, economy, last = np.c_[B + (1 - rules[:, 1]) * moved, rules[:, 1]], economy_in(t), None
        history.append(rules)
        fill_incomes(state, economy, income)
        cash = R * savings + income[0] if t else max_initial_cash * draws[2]
        notional = rules[:, 0] + rules[:, 1] * cash
        c = np.minimum(notional, cash + B)
        if last is not None:
            provisional = rules.copy()
            for i, (rule, w, wanted) in enumerate(zip(rules, *last, strict=True)):
                q = economy.discount * R * c[i] ** -theta
                if error == "expected":
                    possible = R * savings[i] + economy.incomes
                    spent = np.minimum(rule[0] + rule[1] * possible, possible + B)
                    q = economy.discount * R * economy.probabilities @ spent**-theta
                e, x = q - wanted**-theta, np.array([1, w])
                second, third = -theta * wanted ** (-theta - 1), theta * (theta + 1) * wanted ** (-theta - 2)
                moments[i] = (1 - gain) * moments[i] + (newton * e * third + second**2) * np.outer(x, x)
                M, size = moments[i], 1.0
                if matrix == "fixed":
                    M = matrix_scale * np.array([[1, matrix_correlation], [matrix_correlation, 1]])
                    size = np.sqrt(t) / (t + 1) if falling_step else step
                tried = [rule + size * np.linalg.solve(M, e * second * x)] if np.linalg.cond(M) < 1e10 else []
                tried.append(rule + np.linalg.lstsq(x[None], [q ** (-1 / theta) - x @ rule], rcond=None)[0])
                provisional[i] = next(filter(admissible, tried), rule)
            shifts = {"left": [1], "right": [-1], "both": [1, -1]}[neighbours]
            seen = np.mean([np.roll(provisional, shift, 0) for shift in shifts], 0)
            rules = inertia * rules + (1 - inertia) * (own_weight * provisional + (1 - own_weight) * seen)
        last, savings = (cash, notional), cash - c
    return np.stack(history, 1)


def found_rules(result):
    return np.stack([result["intercept"], result["slope"]], -1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"newton": False, "gain": 0.2, "inertia": 0.5, "max_initial_cash": 2.0},
        {"agents": 5, "own_weight": 1 / 3},
        {"agents": 4, "own_weight": 0.5, "neighbours": "left", "inertia": 0.25},
        {"agents": 3, "own_weight": 0.0, "neighbours": "right"},
        {"error": "expected"},
        {"matrix": "fixed"},
        {"matrix": "fixed", "matrix_scale": 25.0, "matrix_correlation": 0.5, "falling_step": True},
    ],
    ids=str,
)
def test_each_variant_equals_the_plain_version_on_the_same_draws(options):
    found = found_rules(euler(SEEDS, periods=40, record_every=1, **options))
    expected = [plain_ring(seed, lambda t: solve(**PAPER), 40, **options) for seed in SEEDS]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert np.ptp(found, axis=2).min() > 0.001


@pytest.mark.parametrize(
    "changes",
    [
        {"borrowing": 0.3},
        {"borrowing": 0.2, "interest": 1.03, "income": "lognormal", "risk_aversion": 2.2},
        {"risk_aversion": 1.0, "income": "Y5"},
    ],
    ids=str,
)
@pytest.mark.parametrize("error", ["realised", "expected"])
def test_other_economies_equal_the_plain_version(changes, error):
    economy = solve(**PAPER | changes)
    found = learn(SEEDS, [(0, economy)], np.arange(31), Learner(expected_error=error == "expected"))
    expected = [plain_ring(seed, lambda t: economy, 30, error=error) for seed in SEEDS]
    np.testing.assert_allclose(np.moveaxis(found, 0, -1), expected, atol=1e-6)


@pytest.mark.slow
def test_a_shock_rescales_rules_and_losses_are_those_of_the_economy_in_force():
    usual, shocked = solve(**PAPER), solve(**PAPER | {"income": "Y2"})

    def economy_in(t):
        return shocked if 6 <= t < 14 else usual

    shock = {"shock_income": "Y2", "shock_start": 6, "shock_periods": 8, "error": "expected"}
    result = euler(SEEDS, periods=20, record_every=1, **shock)
    expected = [plain_ring(seed, economy_in, 20, error="expected") for seed in SEEDS]
    np.testing.assert_allclose(found_rules(result), expected, atol=1e-6)
    exact = np.array([exact_welfare(economy_in(t), *rule) for t, rule in enumerate(found_rules(result)[0, 0])])
    np.testing.assert_allclose(result["loss"][0, 0], exact[:, 1], atol=0.005, rtol=0.02)
    np.testing.assert_allclose(result["loss_own"][0, 0], exact[:, 2], atol=0.005, rtol=0.02)

    cut_short = euler(SEEDS, periods=9, record_every=1, **shock)
    np.testing.assert_array_equal(cut_short["loss"], result["loss"][..., :10])


def test_first_rules_are_uniform_over_the_admissible_set_and_stay_in_it():
    result = euler(np.arange(4000, dtype=np.uint64), periods=60, gain=0.2)
    slope, crossover = result["slope"][:, 0], result["intercept"][:, 0] / (1 - result["slope"][:, 0])
    assert ((slope > 0) & (slope < 1) & (crossover > 0.7) & (crossover < 1.3)).all()
    square = np.random.default_rng(0).uniform(0, (1.3, 1), (20_000, 2))
    inside = square[np.abs(square[:, 0] / (1 - square[:, 1]) - 1) < 0.3]
    assert stats.ks_2samp(result["intercept"][:, 0, 0], inside[:, 0]).pvalue > 0.001
    assert stats.ks_2samp(slope[:, 0], inside[:, 1]).pvalue > 0.001


def test_thinning_picks_from_the_same_path():
    full = euler(SEEDS, periods=25, record_every=1, agents=2)
    for options, periods in ({"record_every": 10}, [0, 10, 20]), ({"record_at": "7, 3 3,25, 99"}, [3, 7, 25]):
        thinned = euler(SEEDS, periods=25, agents=2, **options)
        assert thinned["period"].tolist() == periods
        np.testing.assert_array_equal(thinned["loss_own"], full["loss_own"][..., periods])
        np.testing.assert_array_equal(thinned["final_loss"], full["loss"][..., 25])
        np.testing.assert_allclose(thinned["mean_final_loss"], (full["loss"][:, 0, 25] + full["loss"][:, 1, 25]) / 2)
    held = rules_held(SEEDS, solve(**PAPER), np.array([25, 4, 4]))
    np.testing.assert_array_equal(np.stack(held, -1), found_rules(full)[:, 0, [25, 4, 4]])


@pytest.mark.parametrize("agents", [1, 5, 20])
def test_a_run_does_not_depend_on_its_batch(agents):
    seeds, options = np.arange(141, dtype=np.uint64), {"periods": 30, "agents": agents, "own_weight": 0.5}
    together = euler(seeds, **options)
    for run in 0, 13, 140:
        alone = euler(seeds[run : run + 1], **options)
        for name in alone.keys() - {"period"}:
            np.testing.assert_array_equal(alone[name][0], together[name][run])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gain": 1.0}, "gain must be at least 0 and below 1"),
        ({"inertia": float("nan")}, "inertia must be"),
        ({"own_weight": 1.5}, "own_weight must be from 0 to 1"),
        ({"agents": 0}, "agents must be at least 1"),
        ({"record_every": 0}, "record_every must be at least 1"),
        ({"record_at": "5, -1"}, "whole periods"),
        ({"record_at": "501"}, "names no period"),
        ({"neighbours": "lfet"}, "Did you mean 'left'"),
        ({"matrix_correlation": 1.0}, "positive definite"),
        ({"step": 0.0}, "step must be above 0"),
        ({"shock_income": "Y2", "periods": 10}, "after the last"),
        ({"shock_income": "Y5", "interest": 1.05, "borrowing": 3.0}, "cannot pay the interest"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(SweepError, match=message):
        euler(SEEDS, **options)


@pytest.mark.slow
def test_the_hot_loop_is_compiled_to_vector_instructions(compiled_code):
    assert "fdiv <8 x double>" in compiled_code(kernel, "_live", euler, periods=3, risk_aversion=3.0)


def test_stationary_first_cash_has_the_distribution_that_the_optimal_rule_leads_to():
    economy, rng = solve(**PAPER), np.random.default_rng(0)
    cash = np.ones(20_000)
    for _ in range(100):
        income = rng.choice(economy.incomes, len(cash), p=economy.probabilities)
        cash = cash - np.interp(cash, economy.cash, economy.consumption) + income
    state = streams(np.arange(20_000, dtype=np.uint64))
    drawn = kernel._first_memory(state, economy, Learner(stationary_start=True)).last_cash.ravel()
    assert stats.wasserstein_distance(drawn, cash) < 0.01
    usual, stationary = (euler(SEEDS, periods=10, initial_cash=each)["slope"] for each in ("uniform", "stationary"))
    assert (usual[..., 0] == stationary[..., 0]).all() and (usual[..., 1] != stationary[..., 1]).all()
