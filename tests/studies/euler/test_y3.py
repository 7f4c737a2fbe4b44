"""Which economy gives the losses that Table E.13 prints for Y3. This solver shares nothing with the model's."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

PROBABILITIES = np.array([0.1, 0.2, 0.6, 0.1])


def losses_of_spending_everything(top_income, most_wealth, step=0.025):
    """D1 and D2, by policy iteration with wealth and savings on one grid."""
    incomes = np.round(np.array([1.0, 1.4, 2.0, top_income]) / step).astype(int)
    wealth = np.arange(1, round(most_wealth / step) + 1)
    savings, size = wealth - 1, len(wealth)
    arrival = np.minimum(savings[:, None] + incomes, size) - 1
    onward = sparse.csr_array((np.tile(PROBABILITIES, size), (np.repeat(savings, 4), arrival.ravel())), (size, size))
    utility = (step * np.maximum(wealth[:, None] - savings, 1e-6)) ** -2.5 / -2.5

    def value_of(saved):
        return spsolve(sparse.eye_array(size, format="csr") - 0.95 * onward[saved], utility[savings, saved])

    spendthrift = best = value_of(0 * savings)
    for _ in range(15):
        saved = (utility + 0.95 * (onward @ best)).argmax(1)
        best = value_of(saved)
    own = optimal = onward[[0]].toarray()[0]
    backward = onward[saved].T
    for _ in range(500):
        optimal = backward @ optimal
    return [100 * (1 - (shares @ spendthrift / (shares @ best)) ** -0.4) for shares in (optimal, own)]


def test_the_published_losses_need_a_top_income_of_4_2_and_wealth_capped_at_10():
    assert losses_of_spending_everything(4.2, 10) == pytest.approx([14.64, 11.76], abs=0.01)
    assert losses_of_spending_everything(4.1, 20) == pytest.approx([14.36, 11.54], abs=0.01)  # as the model gives
    assert losses_of_spending_everything(4.1, 10)[0] < 14.4 and losses_of_spending_everything(4.2, 20)[0] > 14.66
