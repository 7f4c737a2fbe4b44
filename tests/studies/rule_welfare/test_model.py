import math

import pytest

from sweep.studies._shared.economy import (
    exact_welfare,
    solve,
)
from sweep.studies.rule_welfare import rule_welfare

ALLEN = {"risk_aversion": 3.0, "discount": 0.95, "interest": 1.0, "income": "three_point"}
PALMER = ALLEN | {"interest": 1.03, "income": "lognormal"}


@pytest.mark.parametrize(
    ("economy", "rule", "expected", "tolerance"),
    [  # from an independent solver; Palmer (2015) prints 0.003, 0.007, 0.575, 0.0055 and 0.865 to 0.878
        (ALLEN, (0.233, 1.243), 0.0040, 1e-4),
        (ALLEN, (0.25, 1.2), 0.0083, 1e-4),
        (ALLEN, (1, 1), 0.573, 1e-3),
        (PALMER, (0.15, 1.4), 0.0072, 1e-4),
        (PALMER, (1, 1), 0.814, 1e-3),
    ],
)
def test_sacrifice_values(economy, rule, expected, tolerance):
    assert rule_welfare(*rule, **economy)["sacrifice"] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("income", "loss", "loss_own"),
    [("three_point", 4.62, 3.88), ("Y2", 4.62, 3.88), ("Y4", 23.79, 19.51), ("Y5", 65.99, 55.90)],
)
def test_losses_of_spending_everything_are_those_of_table_e13(income, loss, loss_own):
    found = rule_welfare(1, 1, risk_aversion=3.5, income=income)
    assert (found["loss"], found["loss_own"]) == pytest.approx((loss, loss_own), abs=0.006)


def test_free_borrowing_only_moves_the_origin_of_cash():
    assert rule_welfare(0.3, 1.1, borrowing=0.3) == pytest.approx(rule_welfare(0.3, 1.4), rel=1e-6)


@pytest.mark.parametrize("risk_aversion", [0.5, 1.0, 3.0, 20.0])
def test_a_rule_that_starves_costs_mean_cash_and_no_rule_is_nan(risk_aversion):
    economy = solve(**ALLEN | {"risk_aversion": risk_aversion})
    assert rule_welfare(0.8, 2.5, risk_aversion)["sacrifice"] == economy.mean_cash
    for intercept in -1.0, 1e-9, 0.5, 1.0, 1e9, math.nan, math.inf:
        for slope in -0.5, 0.0, 0.01, 1.0, 2.0:
            sacrifice, *losses = exact_welfare(economy, intercept, slope)
            assert 0 <= sacrifice <= economy.mean_cash and all(0 <= loss <= 100 for loss in losses)
