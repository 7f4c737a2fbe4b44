import json

import numpy as np
import pytest
from scipy import stats

from sweep import SweepError
from sweep.designs import make, quality

UNIT = {"low": 0, "high": 1}
CASES = [
    ({"distribution": "normal", "mean": 5, "sd": 2}, stats.norm(5, 2)),
    ({"distribution": "normal", "mean": 1, "sd": 2, "low": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    ({"distribution": "lognormal", "median": 3, "sigma": 0.5}, stats.lognorm(0.5, scale=3)),
    ({"distribution": "triangular", "low": 1, "mode": 2, "high": 6}, stats.triang(0.2, 1, 5)),
    ({"distribution": "gamma", "a": 2, "scale": 3}, stats.gamma(2, scale=3)),
    ({"distribution": "uniform", "loc": 2, "scale": 3}, stats.uniform(2, 3)),
    (stats.beta(2, 5, scale=4), stats.beta(2, 5, scale=4)),
    (stats.Normal(mu=1, sigma=3), stats.norm(1, 3)),
]


@pytest.mark.parametrize(("kind", "points"), [("lhs", 64), ("sobol", 64), ("saltelli", 64), ("nolh", 33)])
def test_sampled_points_follow_each_distribution(kind, points):
    design = make({f"x{number}": spec for number, (spec, _) in enumerate(CASES)}, kind=kind, points=points)
    for values, (_, expected) in zip(design.values.values(), CASES, strict=True):
        assert np.isfinite(values).all() and stats.kstest(values, expected.cdf).statistic <= 1.01 / points
    if kind == "nolh":
        assert quality(design).correlation <= 0.03


def test_the_recorded_form_gives_the_same_design():
    design = make({f"x{number}": spec for number, (spec, _) in enumerate(CASES)}, kind="lhs", points=20)
    again = make(json.loads(json.dumps(design.factors)), kind="lhs", points=20)
    np.testing.assert_array_equal(again.to_frame().iloc[:, :-1], design.to_frame().iloc[:, :-1])
    probabilities = (stats.norm(1, 3).cdf(each.values["x7"]) for each in (again, design))
    np.testing.assert_allclose(*probabilities, atol=1 / 1024)  # it is tabulated


def test_morris_and_grids_use_the_middles_of_equally_likely_intervals():
    middles = stats.norm.ppf([0.125, 0.375, 0.625, 0.875])
    np.testing.assert_allclose(np.unique(make({"a": stats.norm(), "b": UNIT}, kind="morris").values["a"]), middles)
    np.testing.assert_allclose(make({"a": {"distribution": "normal", "steps": 4}}).values["a"], middles)


def test_a_discrete_distribution_gives_whole_numbers_with_both_ends_included():
    values = make({"n": {"distribution": "poisson", "mu": 2, "low": 1, "high": 3}}, kind="lhs", points=1600).values["n"]
    assert values.dtype.kind == "i" and np.bincount(values).tolist() == [0, 600, 600, 400]


@pytest.mark.parametrize("kind", ["lhs", "saltelli", "nolh"])
def test_shares_sum_to_one_and_are_dirichlet(kind):
    factors = {"x": UNIT, "mix": {"shares": ["a", "b", "c"], "alpha": [1, 2, 3]}}
    frame = make(factors, kind=kind, points=65 if kind == "nolh" else 256).to_frame()
    np.testing.assert_allclose(frame.a + frame.b + frame.c, 1)
    np.testing.assert_allclose(frame[["a", "b", "c"]].mean(), [1 / 6, 2 / 6, 3 / 6], atol=0.01)
    np.testing.assert_allclose(frame[["a", "b", "c"]].var(), stats.dirichlet([1, 2, 3]).var(), rtol=0.3)
    assert make(factors, kind="lhs", points=50, where="c > 0.5").to_frame().c.min() > 0.5


@pytest.mark.parametrize(("kind", "rows"), [("saltelli", 4), ("morris", 3)])
def test_a_group_moves_as_one(kind, rows):
    factors = {"a": UNIT | {"group": "g"}, "b": UNIT, "c": {"distribution": "normal", "group": "g"}}
    blocks = make(factors, kind=kind, points=8).to_frame().to_numpy().reshape(8, rows, 3)
    moved = np.diff(blocks, axis=1) != 0
    assert (moved[..., 0] == moved[..., 2]).all() and (moved[..., 0] != moved[..., 1]).any()


def test_a_salib_problem_gives_salibs_own_sample(tmp_path):
    from SALib.sample.sobol import sample
    from SALib.util import read_param_file

    problem = {
        "num_vars": 7,
        "names": list("abcdefg"),
        "bounds": [[-1, 2], [1, 9], [3, 2], [0, 4, 1, 2], [0.5, 0.2], [1, 5, 0.25], [2, 3]],
        "dists": ["unif", "logunif", "norm", "truncnorm", "lognorm", "triang", "weibull"],
        "groups": list("xxyzzzx"),
    }
    (file := tmp_path / "problem.txt").write_text("a 0 1 one unif\nb 2 3 two norm\nc 1 2 one unif\n")
    for ours, theirs in ((problem, problem), (file, read_param_file(str(file)))):
        expected = sample(dict(theirs), 8, calc_second_order=False, seed=np.random.default_rng(0))
        np.testing.assert_allclose(make(ours, kind="saltelli", points=8).to_frame(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"distribution": "lognormol"}, "Did you mean 'lognormal'"),
        ({"distribution": "normal", "mean": 0, "sigma": 1}, "no argument 'sigma'. It takes mean, sd"),
        ({"distribution": "gamma"}, "needs 'a'"),
        ({"distribution": "normal", "sd": -1}, "is no distribution"),
        ({"distribution": "triangular", "low": 0, "mode": 2, "high": 1}, "is no distribution"),
        ({"distribution": "expon", "high": -1}, "no probability"),
        ({"distribution": "normal", "sd": "wide"}, "must be a number"),
        ({"dist": "normal"}, "Did you mean 'distribution'"),
        (stats.gamma, "give the distribution its arguments"),
        ({"shares": ["a"]}, "two or more"),
        ({"shares": ["a", "b"], "alpha": [1]}, "one for each"),
    ],
)
def test_a_bad_distribution_is_refused(spec, message):
    with pytest.raises(SweepError, match=message):
        make({"x": spec}, kind="lhs")
