"""Grids, and the checks on a table of factors."""

import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from sweep import SweepError
from sweep.designs import make
from sweep.designs._make import make_for_model

UNIT = {"low": 0, "high": 1}


@pytest.mark.parametrize(
    ("spec", "levels"),
    [
        ([7, 3, 5], [7, 3, 5]),
        (range(2, 7, 2), [2, 4, 6]),
        ((1, 2.5), [1.0, 2.5]),
        (np.array([1, 2], dtype=np.uint8), [1, 2]),
        (np.array(["long name", "b"]), ["long name", "b"]),
        ([True, False], [True, False]),
        ({"low": 1, "high": 3, "steps": 3}, [1.0, 2.0, 3.0]),
        ({"low": "1", "high": 3.0, "steps": 3.0, "decimals": 0}, [1, 2, 3]),
        ({"low": -0.3, "high": 0.3, "steps": 7}, [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]),
        ({"low": 0, "high": 1, "steps": 4, "decimals": 2}, [0.0, 0.33, 0.67, 1.0]),
        ({"low": 1e-9, "high": 1e3, "steps": 5, "scale": "log"}, [1e-9, 1e-6, 1e-3, 1.0, 1e3]),
        ({"low": 1, "high": 100, "steps": 5, "scale": "log", "decimals": 0}, [1, 3, 10, 32, 100]),
    ],
)
def test_levels_are_exactly_what_one_would_type(spec, levels):
    assert repr(make({"x": spec}).values["x"].tolist()) == repr(levels)


def test_an_integer_parameter_takes_whole_floats_and_records_that():
    design = make_for_model({"a": [3.0, 5], "b": {"low": 13, "high": 301, "steps": 7}}, integers=["a", "b"])
    assert repr(design.factors) == repr({"a": [3, 5], "b": {"low": 13, "high": 301, "steps": 7, "decimals": 0}})
    assert design.values["b"].tolist() == list(range(13, 302, 48))


def test_a_grid_is_the_product_of_its_levels_less_where():
    factors = {"N": [3, 11, 50], "rule": ["x", "y"], "D": [13, 5]}
    rows = list(make(factors, where="N < D").to_frame().itertuples(index=False, name=None))
    assert rows == [row for row in itertools.product(*factors.values()) if row[0] < row[2]]


def test_no_factors_is_one_point():
    design = make({})
    assert (design.dims, design.shape, len(design.to_frame())) == ((), (), 1)


def test_a_large_grid_needs_no_heavy_library():
    script = """
import sys
from sweep.designs import make
design = make({name: range(100) for name in "abc"} | {"d": range(10)}, where="a < b")
assert design.feasible.sum() == 4950 * 1000
assert not {"pandas", "scipy", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (3, r"under \[fixed\]"),
        ("abc", "list of levels"),
        ({1, 2}, "list of levels"),
        ([], "no levels"),
        ([1, 2, 1.0], "1.0 more than once"),
        (["a", "a"], "'a' more than once"),
        ([np.nan], "NaN"),
        ([2**70], "too large"),
        (UNIT, "no `steps`"),
        ({"low": 0, "hihg": 1}, "Did you mean 'high'"),
        ({"min": 0, "max": 1}, "Did you mean 'low'"),
        ({"low": 0}, "high is missing"),
        ({"low": 2, "high": 1}, "above high"),
        ({"low": 1, "high": 1}, "both 1"),
        ({"low": np.nan, "high": 1}, "finite"),
        ({"low": 0, "high": np.inf}, "finite"),
        ({"low": False, "high": True}, "finite"),
        (UNIT | {"scale": "log"}, "cannot reach 0"),
        (UNIT | {"scale": "ln"}, '"linear" or "log"'),
        (UNIT | {"steps": 0.1}, "whole number"),
        (UNIT | {"steps": 1}, "at least 2"),
        (UNIT | {"steps": 5, "decimals": 0}, "twice after rounding"),
        ({"low": 0.005, "high": 1, "decimals": 2}, "low is 0.005"),
    ],
)
def test_a_bad_factor_is_refused_by_name(spec, message):
    with pytest.raises(SweepError, match=f"'x'.*{message}"):
        make({"x": spec})


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        ({"x": [1, 2.5]}, {"integers": ["x"]}, "whole numbers, but has the level 2.5"),
        ({"x": {"low": 0.5, "high": 3}}, {"integers": ["x"]}, "whole numbers, but low is 0.5"),
        ({"x": [1]}, {"cross": {"x": [2]}}, "both a factor"),
        ({"x": UNIT}, {"kind": "nohl"}, "Did you mean 'nolh'"),
        ({"x": [1]}, {"points": 5}, "takes no `points`"),
        ({"x": UNIT}, {"kind": "lhs", "stack": [3]}, "takes no `stack`"),
        ({"x": UNIT}, {"kind": "lhs", "seed": -1}, "at least 0"),
        ({"x": [1]}, {"kind": "nolh"}, "one level"),
        ({"point": UNIT}, {"kind": "nolh"}, "no factor can have that name"),
        ({}, {"kind": "nolh"}, "at least one factor"),
        ({}, {"kind": "table"}, "needs the file"),
        (dict.fromkeys("abcde", UNIT), {"kind": "nolh", "points": 5}, "at least 6"),
        (["x"], {}, "must map"),
    ],
)
def test_bad_options_are_refused(factors, options, message):
    with pytest.raises(SweepError, match=message):
        make_for_model(factors, **options)


@pytest.mark.parametrize(
    ("factors", "options"),
    [
        (dict.fromkeys("abc", UNIT | {"steps": 10**6}), {"where": "a < b"}),
        (dict.fromkeys("abc", range(10**6)), {}),
        ({"a": range(10**30)}, {}),
        (dict.fromkeys("abc", UNIT), {"kind": "sobol", "points": 2**25}),
        (dict.fromkeys("abc", UNIT), {"kind": "saltelli", "points": 2**23}),
        (dict.fromkeys("abc", UNIT), {"kind": "nolh", "points": 10**6}),
        ({f"x{i}": UNIT for i in range(60)}, {"kind": "central_composite"}),
    ],
)
def test_too_large_a_design_is_refused_before_it_is_allocated(factors, options):
    def refuse():
        with pytest.raises(SweepError, match=r"limit|at most"):
            make(factors, **options)

    refuse()  # once for the imports
    tracemalloc.start()
    refuse()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e6
