import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, optimize, stats

from sweep import SweepError
from sweep.analysis import report
from sweep.studies.life_cycle import _kernel as kernels
from sweep.studies.life_cycle import life_cycle, life_cycle_estimate
from sweep.studies.life_cycle._inputs import read_calibration, read_survey

USUAL = read_calibration(None)
PROBLEM = kernels.make_problem(USUAL, 1.03, 0.005)
COLUMNS = ["PermGroFac", "DiscFac_timevary", "LivPrb", "PermShkStd", "TranShkStd"]
TRUTH = (3.0, 0.97)


def rng(seed=0):
    return np.random.default_rng(seed)


def calibration_table():
    return pd.DataFrame({"age": range(25, 90)} | dict(zip(COLUMNS, USUAL[1:6], strict=True)))


def survey_table():
    rows = [(group * share, group, 1 + share) for group in range(1, 8) for share in (0.5, 0.7, 0.9)]
    return pd.DataFrame(rows, columns=["wealth_income_ratio", "age_group", "weight"])


def saved(table, folder):
    table.to_csv(folder / "table.csv", index=False)
    return folder / "table.csv"


def changed(table, row, column, value):
    """`row` counts as in the file, where the header is row 1."""
    table = table.astype(object)
    table.loc[row - 2, column] = value
    return table


def plain_balances(rules, first_cash, outcomes):
    cash, balances = first_cash, []
    for step, drawn in enumerate(outcomes):
        saving = cash - interpolate.make_interp_spline(rules.cash[step], rules.consumption[step], k=1)(cash)
        balances.append(1.03 * saving / PROBLEM.growth[step, drawn])
        cash = balances[-1] + PROBLEM.income[step, drawn]
    return np.array(balances)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A survey of households who have the TRUTH and independent shocks, each seen at one age.

    Decoys of weight zero would pull the estimate away if weights were ignored.
    """
    draws, size = rng(1), 35_000
    outcomes = [draws.choice(56, size, p=PROBLEM.probability[step]) for step in (0, *range(35))]
    first_cash = draws.choice([0.17, 0.5, 0.83], size) + PROBLEM.income[0, outcomes[0]]
    years = np.arange(size) % 35
    wealth = plain_balances(kernels.solve(PROBLEM, *TRUTH), first_cash, outcomes[1:])[years, np.arange(size)]
    table = pd.DataFrame(
        {"wealth_income_ratio": wealth, "age_group": years // 5 + 1, "weight": draws.uniform(1, 2, size)}
    )
    decoys = table[:10_000].assign(wealth_income_ratio=50.0, weight=0.0)
    return saved(pd.concat([table, decoys]).round(4), tmp_path_factory.mktemp("survey"))


@pytest.mark.parametrize("risk_aversion", [1.0, 2.0, 4.86])
def test_without_shocks_the_rule_is_the_closed_form(risk_aversion):
    """Consumption is a share of cash plus future income, wherever the household will never want to borrow."""
    riskless = USUAL._replace(permanent_sd=np.zeros(65), transitory_sd=np.zeros(65), survival=USUAL.survival**0.05)
    rules = kernels.solve(kernels.make_problem(riskless, 1.03, 0.005), risk_aversion, 1.0)
    cash = np.linspace(40, 90, 6)
    for step in range(65):
        factors = 1.03 * (riskless.survival * riskless.discounting)[step:]
        cost = 1 + np.cumprod(factors ** (1 / risk_aversion) / 1.03).sum()
        future_income = np.cumprod(riskless.growth[step:] / 1.03).sum()
        found = np.interp(cash, rules.cash[step], rules.consumption[step])
        np.testing.assert_allclose(found, (cash + future_income) / cost, rtol=1e-10)


def test_without_shocks_wealth_follows_the_closed_form(tmp_path):
    table = calibration_table().assign(PermGroFac=1.0, DiscFac_timevary=1.0, LivPrb=1.0, PermShkStd=0.0, TranShkStd=0.0)
    found = life_cycle(rng(), 2.0, 0.99, calibration=saved(table, tmp_path), households=3)["median_wealth"]
    prices, growth = 1.03 ** -np.arange(66), (0.99 * 1.03) ** (np.arange(66) / 2)
    consumption = growth * (0.5 + prices.sum()) / (growth @ prices)
    middle = (0.5 + np.cumsum((1 - consumption) * prices)[:35]) / prices[1:36]
    # The other two households begin with 0.33 more or less, and spend that in the same proportions.
    extra = 0.33 * (1 - np.cumsum(growth * prices)[:35] / (growth @ prices)) / prices[1:36]
    np.testing.assert_allclose(found, np.median(np.c_[middle - extra, middle, middle + extra].reshape(7, 15), axis=1))


def test_impatient_households_cannot_borrow(tmp_path):
    calibration = saved(calibration_table().assign(UnempPrb=0.0), tmp_path)
    np.testing.assert_allclose(life_cycle(rng(), 1.0, 0.6, calibration=calibration)["median_wealth"], 0, atol=1e-12)


@pytest.mark.parametrize("step", [0, 20, 38, 39, 60])
def test_with_shocks_the_rule_meets_the_euler_equation(step):
    rules, growth = kernels.solve(PROBLEM, 4.86, 1.005), PROBLEM.growth[step]
    weight = 1.005 * USUAL.discounting[step] * USUAL.survival[step] * 1.03

    def excess(consumption, cash):
        later = 1.03 * (cash - consumption) / growth + PROBLEM.income[step]
        marginal = (growth * np.interp(later, rules.cash[step + 1], rules.consumption[step + 1])) ** -4.86
        return consumption**-4.86 - weight * PROBLEM.probability[step] @ marginal

    for cash in (1.5, 3.0, 7.0, 20.0):
        exact = optimize.brentq(excess, 1e-3, cash - 1e-6, args=(cash,))
        assert np.interp(cash, rules.cash[step], rules.consumption[step]) == pytest.approx(exact, rel=3e-4)


def test_shocks_are_conditional_means_with_mean_one():
    shock = stats.lognorm(0.1, scale=np.exp(-0.005))
    cuts = shock.ppf(np.linspace(0, 1, 8))
    expected = [shock.expect(lb=cuts[n], ub=cuts[n + 1], conditional=True) for n in range(7)]
    np.testing.assert_allclose(kernels.lognormal_nodes(np.array([0.1]))[0], expected)
    np.testing.assert_allclose((PROBLEM.probability * PROBLEM.income).sum(1), 1)
    np.testing.assert_allclose((PROBLEM.probability * PROBLEM.growth * PROBLEM.income).sum(1), USUAL.growth)
    np.testing.assert_allclose((PROBLEM.probability * (PROBLEM.income == 0)).sum(1), [0.005] * 39 + [0] * 26)


@pytest.mark.parametrize("households", [1000, 1001])
def test_the_simulation_agrees_with_a_plain_one(households):
    panel, rules = kernels.draw_panel(rng(), PROBLEM, households), kernels.solve(PROBLEM, 2.0, 1.1)
    assert np.abs(np.bincount(panel.outcomes[3]) - households * PROBLEM.probability[3]).max() <= 1
    balances = plain_balances(rules, *panel)
    assert balances.max() > 32  # beyond the index of pieces
    np.testing.assert_allclose(kernels.simulate(PROBLEM, rules, panel), balances, atol=1e-10)
    np.testing.assert_allclose(kernels.median_wealth(PROBLEM, panel, 2.0, 1.1), np.median(balances.reshape(7, -1), 1))


def test_the_objective_is_the_weighted_distance(tmp_path):
    table = survey_table()
    result = life_cycle(rng(), data=saved(table, tmp_path), households=100)
    gaps = table.wealth_income_ratio - result["median_wealth"][table.age_group - 1]
    assert result["objective"] == pytest.approx(table.weight @ gaps.abs())
    np.testing.assert_allclose(result["data_median"], 0.7 * np.arange(1, 8))


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", ["nelder_mead", "powell"])
def test_the_estimator_recovers_known_parameters(simulated, optimiser):
    result = life_cycle_estimate(rng(), simulated, optimiser=optimiser)
    assert result["converged"]
    assert result["risk_aversion_hat"] == pytest.approx(TRUTH[0], abs=0.15)
    assert result["discount_hat"] == pytest.approx(TRUTH[1], abs=0.005)


@pytest.mark.slow
def test_only_the_bootstrap_varies_estimates_on_one_panel(simulated, run):
    fixed = {"data": str(simulated), "panel_seed": 1, "households": 1000}
    cube = run("life_cycle_estimate", factors={"bootstrap": [False, True]}, fixed=fixed, replications=2)
    plain, resampled = np.ptp(cube.risk_aversion_hat.values, axis=1)
    assert plain == 0 < resampled < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", ["nelder_mead", "powell"])
def test_an_unfinished_search_says_so_in_the_cube_and_the_report(tmp_path, run, optimiser):
    fixed = {"data": str(saved(survey_table(), tmp_path)), "households": 100, "max_evaluations": 10}
    cube = run("life_cycle_estimate", fixed=fixed | {"optimiser": optimiser})
    assert cube.converged.item() == 0 and cube.evaluations_used.item() == 10
    assert "did not converge in 1 of 1" in report(cube, tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("wealth", "settings"), [(500.0, {}), (0.0, {"zero_income": 0.0, "initial_discount": 0.55})])
def test_an_estimate_at_a_limit_or_on_flat_ground_has_not_converged(tmp_path, wealth, settings):
    data = saved(survey_table().assign(wealth_income_ratio=wealth), tmp_path)
    result = life_cycle_estimate(rng(), data, households=50, initial_risk_aversion=1.0, **settings)
    assert not result["converged"] and result["evaluations_used"] < 2000


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (survey_table().drop(columns="weight"), "no column 'weight'"),
        (survey_table().query("age_group != 3"), r"age group 3 \(ages 36-40\) is empty: none of rows 2 to 19"),
        (survey_table().eval("weight = weight * (age_group != 2)"), "group 2 .* from row 5 on, all have weight 0"),
        (changed(survey_table(), 6, "weight", -1.5), "row 6: weight is -1.5, but must be zero or more"),
        (changed(survey_table(), 7, "age_group", 0), "row 7: age_group is 0, but must be from 1"),
        (changed(survey_table(), 8, "age_group", None), "row 8.* has no value"),
        (changed(survey_table(), 9, "wealth_income_ratio", "inf"), "row 9.*inf"),
    ],
)
def test_bad_data_is_refused_before_the_sweep_with_row_and_cause(tmp_path, run, table, message):
    with pytest.raises(SweepError, match=message):
        run("life_cycle_estimate", fixed={"data": str(saved(table, tmp_path))})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (calibration_table().drop(columns="LivPrb"), "no column 'LivPrb'"),
        (calibration_table().query("age != 30"), "row 7: age 31 follows age 29"),
        (changed(calibration_table(), 4, "age", 26), "row 4: age 26 comes twice"),
        (calibration_table().query("age < 50"), "covers ages 25 to 49"),
        (changed(calibration_table(), 3, "PermGroFac", 0.025), "row 3: PermGroFac is 0.025, .* gross growth factor"),
        (calibration_table().assign(UnempProb=0.01), "Name it 'UnempPrb'"),
    ],
)
def test_a_bad_calibration_is_refused_with_row_and_cause(tmp_path, run, table, message):
    with pytest.raises(SweepError, match=message):
        run("life_cycle", fixed={"calibration": str(saved(table, tmp_path))})


def test_a_calibration_file_replaces_the_usual_one(tmp_path):
    def medians(table):
        return life_cycle(rng(), calibration=table if table is None else saved(table, tmp_path))["median_wealth"]

    usual, table = medians(None), calibration_table()
    np.testing.assert_array_equal(medians(table[::-1]), usual)
    assert (medians(table.assign(PermShkStd=table.PermShkStd * 1.5)) > usual).all()
    assert medians(pd.concat([table[:3].assign(age=[22, 23, 24]), table]))[0] > usual[0] + 0.2


def test_an_edited_data_file_is_read_again_and_changes_the_fingerprint(tmp_path, run):
    fingerprints = set()
    for weight in (1.0, 2.0):
        path = saved(survey_table().assign(weight=weight), tmp_path)
        assert read_survey(path).weight[0] == weight
        fingerprints.add(run(life_cycle, fixed={"data": str(path), "households": 10}).attrs["fingerprint"])
    assert len(fingerprints) == 2
