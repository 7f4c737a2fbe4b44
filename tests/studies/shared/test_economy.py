import math

import numpy as np
import pytest

from sweep import SweepError
from sweep.studies._shared.economy import (
    _tree,
    exact_welfare,
    score,
    solve,
    to_utility,
    utility,
    welfare_surface,
)

ALLEN = {"risk_aversion": 3.0, "discount": 0.95, "interest": 1.0, "income": "three_point"}
PALMER = ALLEN | {"interest": 1.03, "income": "lognormal"}


def optimal_consumption(economy, cash):
    return np.interp(cash, economy.cash, economy.consumption)


@pytest.mark.parametrize("solver", ["policy_iteration", "optimistic_policy_iteration"])
@pytest.mark.parametrize("economy", [PALMER, ALLEN | {"risk_aversion": 1.0, "borrowing": 0.3}])
def test_the_three_solvers_agree(economy, solver):
    usual, other = solve(**economy), solve(**economy, solver=solver)
    cash = np.linspace(0.5, 2.2, 50)
    rules = [optimal_consumption(each, cash) for each in (usual, other)]
    np.testing.assert_allclose(*rules, atol=0.01)
    np.testing.assert_allclose(usual.savings_value[:100], other.savings_value[:100], atol=5e-4)
    assert exact_welfare(other, 0.7, 0.25)[0] == pytest.approx(exact_welfare(usual, 0.7, 0.25)[0], abs=1e-3)


def test_the_optimal_rule_meets_the_euler_equation():
    economy = solve(**PALMER)
    for cash in 1.1, 1.5, 3.0:
        c = optimal_consumption(economy, cash)
        later = optimal_consumption(economy, 1.03 * (cash - c) + economy.incomes)
        assert (0.95 * 1.03 * economy.probabilities @ later**-3) ** (-1 / 3) == pytest.approx(c, rel=1e-4)
    assert optimal_consumption(economy, 0.6) == pytest.approx(0.6)


def test_stationary_cash_and_both_losses_match_a_simulation():
    settings = {"risk_aversion": 2.0, "discount": 0.9, "interest": 1.02, "income": "three_point", "borrowing": 0.2}
    economy, rng = solve(**settings), np.random.default_rng(0)
    burn_in, life = rng.choice([0.7, 1, 1.3], (2, 90, 20_000), p=[0.2, 0.6, 0.2])

    def live(rule, cash, incomes):
        total = 0.0
        for t, income in enumerate(incomes):
            c = np.minimum(rule(cash), cash + 0.2)
            total, cash = total - 0.9**t * np.mean(1 / c), 1.02 * (cash - c) + income
        return cash, -1 / (total * 0.1)

    rules = (lambda m: optimal_consumption(economy, m)), (lambda m: 0.3 + 0.5 * m)
    starts = [live(rule, np.ones(20_000), burn_in)[0] for rule in rules]
    assert starts[0].mean() == pytest.approx(economy.mean_cash, abs=0.005)
    losses = [100 * (1 - live(rules[1], cash, life)[1] / live(rules[0], cash, life)[1]) for cash in starts]
    assert exact_welfare(economy, 0.3, 0.5)[1:] == pytest.approx(losses, rel=0.015)


@pytest.mark.parametrize("risk_aversion", [0.5, 1.0, 2.0, 2.7, 3.0, 3.5, 8.5, 12.0])
def test_utility_on_every_path(risk_aversion):
    c = np.geomspace(1e-6, 100, 41)
    found = c.copy()
    to_utility(found, risk_aversion)
    assert found.tolist() == [utility(each, risk_aversion) for each in c]
    expected = np.log(c) if risk_aversion == 1 else c ** (1 - risk_aversion) / (1 - risk_aversion)
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize("settings", [ALLEN, PALMER])
def test_the_surface_keeps_its_error_bound(settings):
    economy, rng = solve(**settings), np.random.default_rng(0)
    slopes = rng.random(2000) ** 2
    intercepts = 1 - slopes * rng.uniform(0, 3, 2000) + rng.normal(0, 0.03, 2000)
    exact = np.transpose([exact_welfare(economy, *rule) for rule in zip(intercepts, slopes, strict=True)])
    errors = np.abs(score(welfare_surface(economy), intercepts, slopes, losses=True) - exact) - 0.02 * exact
    good = exact[0] < 0.5
    assert good.sum() > 1000
    assert errors[0, good].max() < 0.001
    assert errors[1, good].max() < 0.005
    assert errors[2, good & (slopes > 0.05)].max() < 0.005


@pytest.mark.parametrize("rule", [(1.2, -0.1), (-0.5, 1.4), (0.3, 1.5), (0, 1), (1e9, 0.5), (-2, 0.5), (math.nan, 0.2)])
def test_the_surface_holds_on_and_off_its_edges(rule):
    economy, (intercept, slope) = solve(**PALMER), map(float, rule)
    exact = exact_welfare(economy, intercept, slope)
    assert score(welfare_surface(economy), intercept, slope, losses=True) == pytest.approx(exact, rel=2e-3)


def test_a_surface_is_computed_once_unless_its_file_is_damaged(tmp_path, monkeypatch):
    economy, grown = solve(**ALLEN), []
    tree = welfare_surface(economy).tree[1:3]
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(_tree, "_grow_tree", lambda evaluate, _: grown.append(evaluate.args[0].discount) or tree)

    def in_a_new_process(economy):
        monkeypatch.setattr(_tree, "_trees", {})
        np.testing.assert_array_equal(welfare_surface(economy).tree.values, tree[1])

    in_a_new_process(economy)
    in_a_new_process(economy)
    assert grown == [0.95]
    (file,) = tmp_path.rglob("*.npz")
    damaged = bytearray(file.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    file.write_bytes(damaged)
    in_a_new_process(economy)
    in_a_new_process(solve(**ALLEN | {"discount": 0.9}))
    assert grown == [0.95, 0.95, 0.9]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"income": "log_normal"}, "Did you mean 'lognormal'"),
        ({"risk_aversion": 0}, "risk_aversion must"),
        ({"discount": 1.0}, "discount must"),
        ({"interest": 0.03}, "gross return"),
        ({"interest": 1.06}, "savings grow without limit"),
        ({"income_sd": math.nan}, "income_sd must"),
        ({"income_sd": 1e-17}, "income_sd must"),
        ({"borrowing": -1}, "borrowing must"),
        ({"borrowing": 20}, "cannot pay the interest"),
    ],
)
def test_an_impossible_economy_is_refused(change, message):
    with pytest.raises(SweepError, match=message):
        solve(**PALMER | change)
