import numpy as np
import pytest
from scipy import stats

from sweep._estimators.moments import RunningMoments


@pytest.mark.parametrize("mean", [0, 1e9])
def test_moments_gathered_in_pieces_are_those_of_the_finite_values(mean):
    rng = np.random.default_rng(0)
    small = rng.exponential(size=(3, 60)).round(3)
    values = mean + small
    values[0, :20], values[1, 5], values[2, 50] = np.nan, np.inf, np.nan
    moments, groups = RunningMoments(3, order=4), np.arange(3)
    for piece in np.split(values, 3, axis=1):
        moments.add(piece.reshape(6, 10), groups, 2 * groups)
    small[~np.isfinite(values)] = np.nan
    plain = stats.describe(small, axis=1, nan_policy="omit")
    assert moments.n.tolist() == [40, 59, 59] and moments.max[1] == np.inf
    found = [moments.mean - mean, moments.variance, moments.skewness, moments.kurtosis - 3]
    np.testing.assert_allclose(found, [plain.mean, plain.variance, plain.skewness, plain.kurtosis], atol=1e-4)
