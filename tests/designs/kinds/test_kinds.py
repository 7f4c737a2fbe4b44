"""What each sampled, classical and table design promises beyond the contract."""

import itertools

import numpy as np
import pytest
from SALib.analyze import morris, sobol
from SALib.test_functions import Ishigami

from sweep import SweepError
from sweep.designs import make
from sweep.designs._make import make_for_model


def coded(kind, factors, **options):
    return make({f"x{at}": {"low": -1, "high": 1} for at in range(factors)}, kind=kind, **options).to_frame().to_numpy()


@pytest.mark.parametrize("kind", ["lhs", "sobol"])
def test_each_stratum_holds_one_point(kind):
    strata = np.floor((coded(kind, 3, points=16) + 1) * 8)
    assert (np.arange(16) == np.sort(strata, axis=0).T).all()


def test_the_ends_of_a_whole_numbered_range_get_a_full_share():
    values = make({"n": {"low": 1, "high": 4, "decimals": 0}}, kind="lhs", points=20).values["n"]
    assert np.bincount(values).tolist() == [0, 5, 5, 5, 5]


def test_a_longer_sobol_design_starts_with_the_shorter_one():
    for where in (None, "x0 < x1"):
        assert (coded("sobol", 2, points=64, where=where)[:16] == coded("sobol", 2, points=16, where=where)).all()
    assert "power of two" in make({"x": [1, 2]}, kind="sobol", points=10).warnings[0]


def test_saltelli_points_give_the_known_indices_of_the_ishigami_function():
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    outputs = Ishigami.evaluate(np.pi * coded("saltelli", 3, points=2048))
    indices = sobol.analyze(problem, outputs, calc_second_order=False, num_resamples=2, seed=1)
    assert indices["S1"] == pytest.approx([0.314, 0.442, 0], abs=0.03)
    assert indices["ST"] == pytest.approx([0.558, 0.442, 0.244], abs=0.03)


def test_morris_points_give_the_slopes_of_a_plane():
    points = coded("morris", 3, points=5)
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-1, 1]] * 3}
    assert list(morris.analyze(problem, points, points @ [1, -2, 0], seed=1)["mu"]) == pytest.approx([2, -4, 0])


def test_every_morris_step_changes_one_factor_however_few_its_levels():
    factors = {"on": [True, False], "rule": list("abc"), "n": {"low": 1, "high": 2, "decimals": 0}}
    paths = make(factors, kind="morris", points=10).to_frame().to_numpy().reshape(10, 4, 3)
    assert ((paths[:, 1:] != paths[:, :-1]).sum(axis=2) == 1).all()


@pytest.mark.parametrize(
    ("factors", "points", "size", "resolution"),
    [
        (4, None, 8, 4),
        (5, None, 16, 5),
        (8, None, 16, 4),
        (9, None, 32, 4),
        (7, 8, 8, 3),
        (6, 32, 32, 6),
        (8, 64, 64, 5),
    ],
)
def test_a_fraction_has_the_best_resolution(factors, points, size, resolution):
    design = coded("fractional", factors, points=points)
    words = (word for length in range(1, factors + 1) for word in itertools.combinations(range(factors), length))
    assert len(design) == size
    assert len(next(word for word in words if design[:, word].prod(axis=1).sum())) == resolution


@pytest.mark.parametrize("kind", ["fractional", "plackett_burman"])
def test_two_level_designs_are_balanced_and_orthogonal(kind):
    for factors in (1, 2, 3, 7, 11, 12, 19, 24, 27, 50):
        design = coded(kind, factors)
        assert (design.T @ design == len(design) * np.eye(factors)).all() and not design.sum(axis=0).any()
    assert len(coded("plackett_burman", 11)) == 12


@pytest.mark.parametrize(("kind", "size"), [("box_behnken", 25), ("central_composite", 25)])
def test_response_surface_designs_fit_a_quadratic_with_no_point_twice(kind, size):
    design = coded(kind, 4)
    columns = np.column_stack([np.ones(size), design])
    terms = [a * b for a, b in itertools.combinations_with_replacement(columns.T, 2)]
    assert len(np.unique(design, axis=0)) == size and np.linalg.matrix_rank(terms) == 15


def test_classical_designs_say_what_they_do_to_levels():
    design = make({"a": [1, 2, 3, 4, 5], "b": {"low": 0, "high": 3, "decimals": 0}}, kind="central_composite")
    assert "only the levels [1, 3, 5] of a" in design.warnings[0] and "not halfway" in design.warnings[1]
    assert "resolution III" in make(dict.fromkeys("abc", (0, 1)), kind="fractional", points=4).warnings[0]
    with pytest.raises(SweepError, match=r"does not suit 'on'.*\[cross\]"):
        make({"on": [True, False], "a": [1, 2, 3]}, kind="central_composite")
    with pytest.raises(SweepError, match="power of two from 4 to 8"):
        make(dict.fromkeys("abc", (0, 1)), kind="fractional", points=6)


@pytest.fixture
def table(tmp_path):
    def table(text, factors=None, **options):
        (tmp_path / "t.csv").write_text(text)
        return make_for_model(factors, kind="table", file=tmp_path / "t.csv", **options)

    return table


def test_a_table_alone_describes_its_factors(table):
    design = table("n,x,rule,on,c\n3.0,0.5,b,TRUE,1\n1,2,a,FALSE,1\n")
    assert design.factors == {
        "n": {"low": 1, "high": 3, "decimals": 0},
        "x": {"low": 0.5, "high": 2.0},
        "rule": ["b", "a"],
        "on": [False, True],
        "c": [1],
    }
    assert design.values["n"].dtype == np.int64 and design.values["rule"].dtype == object and not design.warnings


def test_a_table_is_matched_to_the_models_parameters(table):
    design = table(
        "Risk Aversion,ON,id\n2,yes,01\n", parameters={"risk_aversion": float, "on": bool, "id": str, "z": int}
    )
    assert repr(design.to_frame().to_dict("list")) == repr({"risk_aversion": [2.0], "on": [True], "id": ["01"]})


def test_a_table_says_where_it_departs_from_the_stated_factors(table):
    factors = {"x": {"low": 0, "high": 1}, "rule": ["Fast", "slow"]}
    design = table("run,x,rule\n1,0.5,fast\n2,1.5,slow\n3,0.5,FAST\n", factors)
    assert design.values["rule"].tolist() == ["Fast", "slow", "Fast"]
    unused, outside, repeated = design.warnings
    assert (
        "not used: run" in unused
        and "x leaves its stated range, 0.0 to 1.0, in row 3" in outside
        and "row 4" in repeated
    )
    with pytest.raises(SweepError, match=r"row 2: rule has no level 'slwo'. Did you mean 'slow'"):
        table("x,rule\n1,slwo\n", factors)
    with pytest.raises(SweepError, match=r"row 3: x is 0.0.*log scale"):
        table("x\n1\n0\n", {"x": {"low": 1, "high": 2, "scale": "log"}})
