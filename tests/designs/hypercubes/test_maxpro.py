"""Maximum projection hypercubes, measured by code that shares nothing with their search."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from sweep.designs import make

UNIT = {"low": 0, "high": 1}


def largest_correlation(columns):
    return np.abs(np.triu(np.corrcoef(np.asarray(columns, float).T), 1)).max()


def criterion(points):
    return np.sum(1 / np.prod([pdist(column[:, None]) ** 2 for column in points.T], axis=0))


@pytest.mark.parametrize(("points", "factors"), [(20, 2), (33, 8)])
def test_it_is_latin_nearly_orthogonal_and_better_projected_than_any_of_many_random_hypercubes(points, factors):
    design = make(dict.fromkeys("abcdefgh"[:factors], UNIT), kind="maxpro", points=points).to_frame().to_numpy()
    assert np.allclose(np.sort(design, axis=0).T, (np.arange(points) + 0.5) / points)
    assert largest_correlation(design) <= 0.03
    rivals = qmc.LatinHypercube(factors, scramble=False, rng=0)
    assert criterion(design) < min(criterion(rivals.random(points)) for _ in range(100))


def test_without_a_mirror_it_can_estimate_a_whole_quadratic():
    x = make(dict.fromkeys("abcdefgh", UNIT), kind="maxpro", points=49).to_frame().to_numpy()
    terms = np.column_stack([np.ones(49), x, *(x[:, i] * x[:, j] for i in range(8) for j in range(i + 1))])
    assert np.linalg.matrix_rank(terms) == 45


def test_stacking_keeps_earlier_points_with_mixed_factors_and_a_condition():
    factors = {"x": UNIT, "y": UNIT, "n": {"low": 1, "high": 6, "decimals": 0}, "rule": ["a", "b", "c"]}
    first = make(factors, kind="maxpro", points=24, where="x + y < 1.7").to_frame()
    both = make(factors, kind="maxpro", points=24, where="x + y < 1.7", stack=[24]).to_frame()
    assert both[:24].equals(first) and len(both) == 48 and (both.x + both.y < 1.7).all()
    assert set(both.rule.value_counts()) == {16} and set(both.n.value_counts()) == {8}
    for indicator in pd.get_dummies(both.rule).T.to_numpy():
        assert largest_correlation(np.column_stack([both.x, both.n, indicator])) <= 0.03
