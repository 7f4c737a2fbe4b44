import math

import numpy as np
import pytest
from scipy import stats

from sweep.studies._shared import elementary, random
from sweep.studies._shared.economy import solve

MASK = 2**64 - 1
SEEDS = np.array([0, 1, MASK, *range(100, 134)], np.uint64)  # more than one vector, and a remainder


def plain_xoshiro(seed, count):
    """SplitMix64 and xoshiro256++ in Python integers."""
    state = []
    for _ in range(4):
        z = seed = (seed + 0x9E3779B97F4A7C15) & MASK
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
        z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
        state.append(z ^ z >> 31)
    for _ in range(count):
        total = (state[0] + state[3]) & MASK
        yield ((total << 23 | total >> 41) + state[0]) & MASK
        shifted = state[1] << 17 & MASK
        for target, source in (2, 0), (3, 1), (1, 2), (0, 3):
            state[target] ^= state[source]
        state[2] ^= shifted
        state[3] = (state[3] << 45 | state[3] >> 19) & MASK


def filled(fill, *arguments, rows=3000, seeds=SEEDS):
    out = np.empty((rows, len(seeds)))
    fill(random.streams(seeds), *arguments, out)
    return out


def economy(income):
    return solve(risk_aversion=3.0, discount=0.95, interest=1.0, income=income)


def test_uniforms_are_those_of_xoshiro256_plus_plus():
    assert random.streams(SEEDS)[0, 0] == 0xE220A8397B1DCDAF  # SplitMix64's known first output
    for seed, drawn in zip(SEEDS.tolist(), filled(random.fill_uniform, rows=20).T, strict=True):
        assert drawn.tolist() == [(bits >> 11) / 2**53 for bits in plain_xoshiro(seed, 20)]


def test_lognormal_incomes_have_their_distribution_and_lanes_are_unrelated():
    normals = (np.log(filled(random.fill_incomes, economy("lognormal"))) + 0.02) / 0.2
    first, second = filled(random.fill_uniform, rows=2)
    np.testing.assert_allclose(normals[0], np.sqrt(-2 * np.log1p(-first)) * -np.cos(np.pi * second), atol=1e-13)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(normals.T) - np.eye(len(SEEDS))).max() < 4.5 / math.sqrt(len(normals))


@pytest.mark.parametrize("income", ["three_point", "Y3", "Y5"])
def test_discrete_incomes_have_their_probabilities(income):
    levels, counts = np.unique(filled(random.fill_incomes, economy(income)), return_counts=True)
    assert levels.tolist() == economy(income).incomes.tolist()
    assert stats.chisquare(counts, counts.sum() * economy(income).probabilities).pvalue > 1e-4


@pytest.mark.parametrize("income", ["lognormal", "three_point", "Y5"])
def test_vector_draws_have_the_bits_of_single_ones(income):
    together = filled(random.fill_incomes, economy(income), rows=30)
    for lane in 0, 17, len(SEEDS) - 1:
        alone = filled(random.fill_incomes, economy(income), rows=30, seeds=SEEDS[lane : lane + 1])
        assert together[:, lane].tolist() == alone[:, 0].tolist()


@pytest.mark.parametrize(
    ("ours", "theirs", "points"),
    [
        (elementary.exp, math.exp, np.linspace(-700, 700, 2001)),
        (elementary.log, math.log, np.r_[np.geomspace(1e-300, 1e300, 1000), np.linspace(0.5, 2, 1001)]),
        (elementary.sine, math.sin, np.linspace(-math.pi / 2, math.pi / 2, 1001)),
    ],
)
def test_polynomials_match_the_maths_library(ours, theirs, points):
    np.testing.assert_allclose([ours(x) for x in points], [theirs(x) for x in points], rtol=1e-15)


@pytest.mark.parametrize("income", ["three_point", "Y3", "Y5"])
def test_a_discrete_income_is_the_quantile_of_the_same_uniform(income):
    limits = economy(income).probabilities.cumsum()[:-1]
    expected = economy(income).incomes[np.searchsorted(limits, filled(random.fill_uniform), "right")]
    np.testing.assert_array_equal(filled(random.fill_incomes, economy(income)), expected)
