"""The search's metamodel, against finite differences and known noise."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from sweep._engine.schedules.search.region import FeasibleRegion
from sweep._engine.schedules.search.surrogate import PointMeans, Surrogate, _Fit
from sweep.designs._factors.parse import parse_factors
from sweep.designs._unit_cube import UnitCube


def cube_of(factors):
    return UnitCube(parse_factors(factors, (), title="factors"), None)


def test_the_gradient_of_the_misfit():
    rng = np.random.default_rng(0)
    x, logs = rng.random((15, 3)), np.log([0.4, 0.9, 1.5, 0.2, 0.01])
    seen = PointMeans.of(x, rng.normal(size=(15, 2)))
    fit = _Fit(logs, x, np.array([0, 1, 1]), seen, rng.uniform(0.5, 2, 15))
    expected = approx_fprime(logs, lambda at: fit.misfit(at)[0], 1e-6)
    assert fit.misfit(logs)[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_noise_that_varies_is_learnt_without_replications():
    rng = np.random.default_rng(0)
    x = rng.random((200, 1))
    seen = PointMeans.of(x, np.sin(6 * x) + 0.02 * np.exp(3 * x) * rng.normal(size=x.shape))
    surrogate, at = Surrogate(cube_of({"x": {"low": 0, "high": 1}}), seen, None), np.array([[0.1], [0.9]])
    assert np.sqrt(surrogate.noise(at)) == pytest.approx(0.02 * np.exp(3 * at[:, 0]), rel=0.35)


def test_a_point_s_place_gives_the_point_again():
    cube = cube_of(
        {
            "log": {"low": 1, "high": 500, "scale": "log", "decimals": 0},
            "rounded": {"low": 0, "high": 1, "decimals": 1},
            "steps": {"low": 1, "high": 100, "scale": "log", "steps": 4},
            "count": {"distribution": "poisson", "mu": 3},
            "listed": [100, 1, np.inf],
            "flag": [True, False],
            "rule": ["b", "c", "a"],
        }
    )
    values = cube.values(np.random.default_rng(0).random((200, 7)))
    again = cube.values(cube.places(values))
    assert all(np.array_equal(values[name], again[name]) for name in values)


def test_no_place_beyond_those_that_worked_is_safe():
    places = np.append(np.linspace(0, 0.599, 30), [0.8, 0.9, 1])[:, None]
    failures = PointMeans.of(places, 1.0 * (places > 0.6))
    cube = cube_of({"x": {"low": 0, "high": 1}})
    region = FeasibleRegion(cube, failures, np.random.default_rng(0), None, None, None)
    assert region.safe(np.array([[0.3], [0.601], [0.9]])).tolist() == [[0.3]]
