import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import make_interp_spline
from scipy.optimize import fminbound

from sweep.studies._shared.coarse import coarse_sacrifice, coarse_score, solve_coarsely
from sweep.studies.rule_welfare import rule_welfare

PALMER = {"risk_aversion": 3.0, "discount": 0.95, "interest": 1.03, "income": "lognormal", "income_sd": 0.2}
GRID = np.linspace(0.001, 5, 30)


def line(x, y):
    return make_interp_spline(x, y, k=1)


def test_it_matches_a_plain_version_with_scipys_search_and_simulated_cash():
    income = stats.lognorm(0.2, scale=np.exp(-0.02))
    nodes = income.ppf((np.arange(15_000) + 0.5) / 15_000).reshape(15, -1).mean(1)

    def value_of(c):
        chain = line(GRID, np.eye(30))(1.03 * (GRID - c)[:, None] + nodes).mean(1)
        return np.linalg.solve(np.eye(30) - 0.95 * chain, -0.5 / c**2)

    def cost(c, m, value):
        return 0.5 / c**2 - 0.95 * value(1.03 * (m - c) + nodes).mean()

    best = GRID
    for _ in range(8):
        value = line(GRID, value_of(best))
        best = np.array([fminbound(cost, 0.001, m, (m, value)) for m in GRID])
    cash, rng = np.ones(40_000), np.random.default_rng(0)
    for _ in range(60):
        cash = 1.03 * (cash - np.interp(cash, GRID, best)) + rng.choice(nodes, len(cash))

    intercepts, slopes = np.array([[0, 1], [0.79, 0.15], [0.5, 0.4], [0.6, 0.1]]).T
    values = (
        line(GRID, value_of(np.minimum(a + b * GRID, GRID)))(cash) for a, b in zip(intercepts, slopes, strict=True)
    )
    expected = [(cash - line(value_of(best), GRID)(value)).mean() for value in values]
    assert coarse_sacrifice(solve_coarsely(**PALMER), intercepts, slopes) == pytest.approx(expected, rel=0.01)


def test_the_interpolated_value_is_as_accurate_as_the_exact_surface():
    coarse, (intercepts, slopes) = solve_coarsely(**PALMER), np.random.default_rng(0).uniform(-0.1, 1.1, (2, 4000))
    exact, found = coarse_sacrifice(coarse, intercepts, slopes), coarse_score(coarse, intercepts, slopes)
    good = exact < 0.5
    assert good.sum() > 500 and (np.abs(found - exact) < 0.001 + 0.02 * exact)[good].all()
    assert found[~good].min() > 0.45


def test_starving_and_hoarding_past_the_grid_have_the_largest_sacrifice():
    coarse = solve_coarsely(**PALMER)
    found = coarse_sacrifice(coarse, np.array([-0.5, 0.1, 0.3, np.nan]), np.array([0.5, 0.01, 0.03, 0.5]))
    assert found.tolist() == [coarse.economy.mean_cash] * 4


def test_doubling_incomes_doubles_it():
    doubled = rule_welfare(0.3, 2.4, income="Y2")["coarse_sacrifice"]
    assert doubled == pytest.approx(2 * rule_welfare(0.3, 1.2)["coarse_sacrifice"], rel=1e-6)


def test_an_economy_that_the_grid_cannot_solve_keeps_its_exact_values():
    found = rule_welfare(0.1, 1.0, risk_aversion=20.0, income="Y5")
    assert np.isnan(found.pop("coarse_sacrifice")) and np.isfinite(list(found.values())).all()
