import numpy as np
import pytest

from sweep import SweepError
from sweep.studies.krusell_smith import krusell_smith
from sweep.studies.krusell_smith._kernel import distance, moments, table, trial
from sweep.studies.krusell_smith._kernel.economy import capital_grid, draw_states, make_economy, prices
from sweep.studies.krusell_smith._kernel.nearest_neighbour import Learner, Settings

# den Haan, Judd and Juillard (2010): bad and unemployed, bad and employed, good and unemployed, good and employed.
CHAIN = [
    [0.525, 0.35, 0.03125, 0.09375],
    [0.038889, 0.836111, 0.002083, 0.122917],
    [0.09375, 0.03125, 0.291667, 0.583333],
    [0.009115, 0.115885, 0.024306, 0.850694],
]
SMALL = {"grid_points": 101, "grid_power": 2.0, "test_periods": 1500}


def economy_with(points=25, power=2.0, risk_aversion=1.0, discount=0.99):
    return make_economy(capital_grid(points, power, 100.0), risk_aversion, discount, 0.36, 0.025, 0.15, 0.01)


def once(**settings):
    return krusell_smith(np.random.default_rng(0), **SMALL | settings)


def kernel_distance(grid, bandwidth, one, other):
    """Eqs. 14 and 15 as they are written."""
    kernel, shares = np.exp(-(np.subtract.outer(grid, grid) ** 2) / bandwidth), one.sum(1)
    gaps = (one - other) / shares[:, None]
    return sum(share * gap @ kernel @ gap for share, gap in zip(shares, gaps, strict=True))


def plain_optimum(economy, state, capital, continuation):
    """Eq. 11, by trying the best point of every piece."""
    grid, beta, gamma = economy.grid, economy.discount, economy.risk_aversion
    productivity, employed = (0.99, 1.01)[state], (0.9, 0.96)[state]
    intensity = capital / (employed / 0.9)
    wage, rent = 0.64 * productivity * intensity**0.36, 0.36 * productivity * intensity**-0.64
    tax = 0.15 * (1 - employed) / (employed / 0.9)
    savings, values = np.empty((2, 2, len(grid)))
    for job, income in enumerate([0.15 * wage, (1 - tax) * wage / 0.9]):
        cash = ((1 + rent - 0.025) * grid + income)[:, None]
        tried = np.clip(cash - (beta * np.diff(continuation[job]) / np.diff(grid)) ** (-1 / gamma), grid[:-1], grid[1:])
        spent = np.maximum(cash - tried, 1e-30)
        utility = np.log(spent) if gamma == 1 else spent ** (1 - gamma) / (1 - gamma)
        worth = utility + beta * np.interp(tried, grid, continuation[job])
        savings[job], values[job] = tried[np.arange(len(grid)), worth.argmax(1)], worth.max(1)
    return savings, values


def plain_learning(economy, measure, settings, states, guess, saved):
    """Algorithms 1 and 2, on whole distributions and with a full search."""
    grid, known, errors, last = economy.grid, {}, [], None
    for t in range(1, len(states)):
        before, tried = states[t - 1], []
        for state in range(2):
            households = economy.jobs[before, :, state].T @ saved
            recent = [s for s in known if s >= t - max(2, int(settings.window * t)) and states[s] == state]
            near = sorted(recent, key=lambda s: measure(households, known[s][0]))[: settings.neighbours]
            estimate = np.mean([known[s][1] for s in near], axis=0) if near else guess
            tried.append(
                (households, near, estimate, *plain_optimum(economy, state, households.sum(0) @ grid, estimate))
            )
        if last:
            observed = np.einsum("jsn,snk->jk", economy.chain[before], [each[4] for each in tried])
            errors.append(np.abs(last[2] - observed).max())
            known[t - 1] = [last[0], observed]
            for s in last[1]:
                known[s][1] = (1 - settings.td_weight) * known[s][1] + settings.td_weight * observed
        last = tried[states[t]]
        tents = np.array([np.interp(last[3], grid, point) for point in np.eye(len(grid))])
        saved = np.einsum("kji,ji->jk", tents, last[0])
    return errors, saved


def test_shocks_have_the_published_probabilities():
    np.testing.assert_allclose(economy_with().chain.reshape(4, 4), CHAIN, atol=6e-7)
    assert np.abs(np.diff(draw_states(np.random.default_rng(0), 100_000))).mean() == pytest.approx(1 / 8, abs=0.004)


@pytest.mark.parametrize(("state", "productivity", "employed"), [(0, 0.99, 0.9), (1, 1.01, 0.96)])
def test_incomes_add_up_to_output(state, productivity, employed):
    interest, incomes = prices(economy_with(), state, 40.0)
    received = (interest - 0.975) * 40 + np.dot([1 - employed, employed], incomes)
    assert received == pytest.approx(productivity * 40**0.36 * (employed / 0.9) ** 0.64)


@pytest.mark.parametrize("bandwidth", [30_000.0, 20.0])
def test_features_keep_the_kernel_distance(bandwidth):
    economy = economy_with(points=200, power=4.0)
    savers = np.random.default_rng(0).dirichlet(np.ones(200), (2, 2)) * [[0.1], [0.9]]
    one, other = (distance.describe(distance.kernel_metric(economy, bandwidth), 0, each) for each in savers)
    for state in range(2):
        expected = kernel_distance(economy.grid, bandwidth, *(economy.jobs[0, :, state].T @ savers))
        assert ((one - other)[state] ** 2).sum() == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
def test_the_search_finds_what_a_full_one_does_despite_tied_keys():
    rng, known = np.random.default_rng(0), table.empty_table(300, 1, 6)
    known.features[:] = rng.normal(size=(300, 6))
    known.features[:, 0] = known.features[:, 0].round(1) * 5
    for row in range(300):
        table.enter(known, row % 2, row)
    for row in range(100):
        table.forget(known, row % 2, row)
    for wanted in rng.normal(size=(50, 6)) * 3:
        rows = np.arange(101, 300, 2)
        expected = rows[((known.features[rows] - wanted) ** 2).sum(1).argsort()]
        np.testing.assert_array_equal(table.nearest(known, 1, wanted, 4), expected[:4])
    np.testing.assert_array_equal(table.nearest(known, 1, wanted, 1000), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("metric", "td_weight", "risk_aversion"), [("kernel", 0.5, 1.0), ("mean", 0.0, 2.5)])
def test_learning_agrees_with_the_plain_algorithm(metric, td_weight, risk_aversion):
    economy, states = economy_with(risk_aversion=risk_aversion), draw_states(np.random.default_rng(1), 250)
    settings, grid = Settings(0.2, 4, td_weight, 0.0, 1), economy.grid
    tuned, plain = {
        "kernel": (distance.kernel_metric(economy, 3e4), lambda one, other: kernel_distance(grid, 3e4, one, other)),
        "mean": (distance.mean_metric(economy), lambda one, other: abs((one - other).sum(0) @ grid)),
    }[metric]
    learner = Learner(economy, tuned, settings, states, 39.0)
    errors, saved = plain_learning(economy, plain, settings, states, learner.memory.guess, learner.memory.saved.copy())
    np.testing.assert_allclose(np.r_[learner.learn(100), learner.learn(1000)][1:], errors, atol=1e-8)
    np.testing.assert_allclose(learner.memory.saved, saved, atol=1e-8)


@pytest.fixture(scope="module")
def solved():
    return {method: once(method=method, periods=60_000) for method in ("nearest_neighbour", "moments")}


@pytest.mark.slow
def test_the_methods_agree_on_the_same_shocks(solved):
    learned, forecast = solved.values()
    assert learned["converged"] and forecast["converged"]
    assert 38.5 < forecast["mean_capital"] < 40.2
    assert learned["mean_capital"] == pytest.approx(forecast["mean_capital"], rel=0.002)
    # On average: the largest gap depends on how far the longest boom or slump happens to take capital.
    assert np.abs(learned["capital"] / forecast["capital"] - 1).mean() < 0.006
    assert forecast["euler_error_mean"] < learned["euler_error_mean"] / 3 < 0.1
    assert 0.999 < learned["r_squared"] < forecast["r_squared"] < 1


def test_groups_average_to_the_total(solved):
    for (total, employed, unemployed), rate in zip(
        solved["moments"]["group_mean_capital"][1:], (0.1, 0.04), strict=True
    ):
        assert unemployed < employed and (1 - rate) * employed + rate * unemployed == pytest.approx(total)


def test_the_bellman_error_falls(solved):
    errors = solved["nearest_neighbour"]["bellman_error"]
    assert errors[-10:].mean() < errors[5:15].mean() < errors[0] / 10


def test_euler_errors_measure_a_wrong_discount_factor():
    economy, rng = economy_with(points=251, risk_aversion=2.0), np.random.default_rng(0)
    solution = moments.solve(economy, draw_states(rng, 5000), 39.5, 100)
    policy, states = trial.forecasting_policy(economy, solution), np.r_[0, draw_states(rng, 500)]
    saved = solution.saved.sum(0) * [[0.1], [0.9]]
    lived = trial.run_trial(economy._replace(discount=0.98), policy, saved, states, rng.random(501), 0)
    np.testing.assert_allclose(lived.euler_errors, 100 * ((0.99 / 0.98) ** 0.5 - 1), atol=0.025)  # at most about 0.01
    log_capital = np.log(lived.capital[:, 0])
    intercept, slope = solution.law[lived.states[:-1]].T
    # On average: the largest error depends on how far the longest boom or slump happens to take capital.
    assert np.abs(intercept + slope * log_capital[:-1] - log_capital[1:]).mean() < 5e-5


def test_learning_stops_when_the_rule_is_met():
    result = once(periods=50_000, stop_early=True, test_periods=100)
    blocks = -(-result["periods_used"] // 1000)
    assert result["converged"] and 2 <= blocks < 50
    np.testing.assert_array_equal(np.isfinite(result["bellman_error"]), np.arange(50) < blocks)
    assert not once(periods=result["periods_used"] - 1, test_periods=100)["converged"]


@pytest.mark.parametrize("settings", [{"periods": 1000}, {"method": "moments", "max_iterations": 2}])
def test_a_solver_that_runs_out_of_steps_says_so(settings):
    assert once(test_periods=100, **settings)["converged"] is False


def test_a_steep_grid_has_no_step_that_rounding_would_swamp():
    grid = capital_grid(1001, 7.0, 100.0)
    assert grid[0] == 0 and grid[-1] == 100 and len(grid) > 950 and np.diff(grid).min() >= 1e-9
    np.testing.assert_allclose(capital_grid(501, 4.0, 100.0), 100 * (np.arange(501) / 500) ** 4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"discount": 0.998}, "grid_limit = 100 would hold back"), ({"window": 1.0, "periods": 10**8}, "162 GB")],
)
def test_hopeless_settings_are_refused(settings, message):
    with pytest.raises(SweepError, match=message):
        once(**settings)
