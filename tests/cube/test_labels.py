"""Outputs with labels or units, against what pandas and xarray make of them."""

import datetime
from collections import deque

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep._core.results import differing_outputs
from sweep.cube._checking.stored_run import differences_from_stored
from sweep.cube._format import chunking
from sweep.cube._writing import contents
from sweep.models._outputs.collector import BadOutput

some_of = lambda pool: st.lists(st.sampled_from(pool), unique=True)  # noqa: E731


@pytest.mark.slow
@settings(max_examples=10)
@given(st.lists(st.tuples(some_of("abcdef"), some_of(range(9))), min_size=2, max_size=5), st.randoms())
def test_arrays_are_united_as_xarray_does_whatever_the_order_kills_and_chunks(stored, labels, random):
    rng = np.random.default_rng(0)
    arrays = [
        xr.DataArray(rng.random((len(a), len(b))), {"kind": np.array(a, object), "agent": np.array(b, int)})
        for a, b in [*labels, (["f", "a"], [8, 0])]
    ]
    results, order = [{"wealth": array} for array in arrays], random.sample(range(len(arrays)), len(arrays))
    with pytest.MonkeyPatch.context() as patch:
        for name, tiny in (("CHUNK_VALUES", 30), ("SLAB_VALUES", 60), ("_SHORTEST_PIECE", 6)):
            patch.setattr(chunking, name, tiny)
        patch.setattr(contents, "MOST_HELD", 3000)
        shuffled = stored(results, order[:2], order[2:])
    xr.testing.assert_identical(shuffled, stored(results))
    expected = xr.concat(arrays, "replication", join="outer")
    np.testing.assert_array_equal(shuffled.wealth.sortby(["kind", "agent"]), expected.sortby(["kind", "agent"]))


INDEXES = {
    "text": (pd.Index(["b", "age 10", "age 9"]), ["age 9", "age 10", "b"]),
    "whole": (pd.Index([2, 0, 1]), [0, 1, 2]),
    "fraction": (pd.Index([0.5, np.nan, -1]), [-1, 0.5, np.nan]),
    "date": (pd.to_datetime(["2021-01-01", "2020-02-01", "2020-11-01"]), None),
    "category": (pd.CategoricalIndex(["mid", "low", "high"]), ["high", "low", "mid"]),
    "pair": (pd.MultiIndex.from_tuples([("b", 1), ("a", 10), ("a", 2)]), ["('a', 2)", "('a', 10)", "('b', 1)"]),
}


def test_each_kind_of_index_is_stored_by_label(stored):
    picks = [[0, 1], [1, 2], [2, 1, 0], []]
    results = [
        {name: pd.Series([10.0, 11, 12], index).iloc[pick] for name, (index, _) in INDEXES.items()} for pick in picks
    ]
    cube = stored(results)
    xr.testing.assert_identical(cube, stored(results, [3, 2], [1, 0]))
    for name, (index, labels) in INDEXES.items():
        found = cube[f"{name}_dim_0"].values
        np.testing.assert_array_equal(found.tolist(), labels or sorted(map(str, index)))
        table = pd.DataFrame(cube[name].values, columns=[str(label) for label in found.tolist()])
        for run, pick in enumerate(picks):
            assert table.loc[run].dropna().to_dict() == {str(index.tolist()[at]): 10 + at for at in pick}


def test_labels_that_all_runs_give_in_one_order_keep_it(stored):
    frames = [pd.DataFrame(np.ones((years, 2)), range(2005, 2005 - years, -1), ["wolves", "sheep"]) for years in (1, 3)]
    cube = stored([{"herds": frame} for frame in frames])
    assert cube.herds_dim_0.values.tolist() == [2005, 2004, 2003]
    assert cube.herds_dim_1.values.tolist() == ["wolves", "sheep"]


def test_the_order_of_outputs_does_not_depend_on_which_run_came_first(stored):
    results = [pd.Series({"b": 1, "a": 2}), pd.Series({"c": 3, "a": 4, "b": 5})]
    assert stored(results, [1], [0]).outputs == '["b", "a", "c"]'


def test_outputs_on_one_dimension_keep_their_own_labels(stored):
    dims = dict.fromkeys(("wage", "heads", "plain"), ("job",))
    wage, heads = pd.Series({"shop": 50, "farm": 10}), pd.Series({"mill": 3, "shop": 2})
    named = {"job": ["shop", "mill", "farm"], "wage": wage, "heads": heads, "plain": pd.Series([7, 8, 9])}
    cube = stored([{"wage": wage, "heads": heads}, named], dims=dims)
    for run in (0, 1):
        found = cube[["wage", "heads"]].isel(replication=run, drop=True).to_dataframe()
        np.testing.assert_array_equal(found, pd.DataFrame({"wage": wage, "heads": heads}).sort_index())
    assert cube.plain.sel(replication=1, job="mill") == 8


def test_xarray_keeps_its_dimensions_in_any_order_and_its_other_coordinates(stored):
    grid = xr.DataArray([[1, 2, 3], [4, 5, 6]], {"point": ["p", "q"], "step": [0, 1, 2]})
    grid = grid.assign_coords(time=("step", [0, 0.5, 2]))
    data = xr.Dataset({"level": grid, "total": grid.sum("point"), "bare": xr.DataArray([1.0])})
    cube = stored([data, data.transpose().isel(step=[2, 0, 1])])
    assert cube.level.dims == ("replication", "point_", "step") and cube.bare.dims[1] == "bare_dim_0"
    assert (cube.level.values == grid.values).all() and (cube.time.values == [0, 0.5, 2]).all()


def test_a_list_of_series_is_stored_by_label(stored):
    rows = [pd.Series({"a": 1, "b": 2}), pd.Series({"c": 3, "a": 4})]
    cube = stored([{"rows": rows}, {"rows": deque(rows)}])
    np.testing.assert_array_equal(cube.rows, [pd.DataFrame(rows)] * 2)


def test_a_batch_models_rows_are_taken_by_position_and_stored_by_label(run):
    @sweep.model(batch=True)
    def model(seeds):
        draws = (seeds % 1000).astype(float)
        frame = pd.DataFrame({1: draws + 1, 0: draws}, index=np.arange(len(seeds))[::-1])
        array = xr.DataArray(frame.values, dims=("seed", "side"), coords={"side": ["right", "left"]})
        return {"draw": draws, "series": frame[0], "frame": frame, "nested": {"array": array}}

    cube = run(model, replications=9)
    for same in (cube.series, cube.frame.sel(frame_dim_0=0), cube["nested.array"].sel(side="left")):
        np.testing.assert_array_equal(same, cube.draw)


class Quantity(np.ndarray):
    """As in astropy and unyt, an array from which NumPy silently drops the unit."""

    @classmethod
    def of(cls, values, unit):
        quantity = np.array(values, float).view(cls)
        quantity.unit = unit
        return quantity


def test_units_are_kept_and_a_run_in_other_units_fails(stored):
    def result(unit):
        return {
            "length": Quantity.of([1, 2], unit),
            "listed": [Quantity.of([1], "m"), Quantity.of([2], "m")],
            "heat": xr.DataArray([3.0], {"depth": ("depth", [5], {"units": "cm"})}, attrs={"units": "K"}),
            "age": xr.DataArray(1, attrs={"units": "days since birth"}),  # which xarray would try to read as a date
            "wait": datetime.timedelta(minutes=2),
            "waits": pd.Series(pd.to_timedelta(["1ms", None])),
        }

    cube = stored([result("m"), result("km")])
    units = {name: cube[name].units for name in (*result(""), "depth")}
    assert units.pop("age") == "days after birth"
    assert units == {"length": "m", "listed": "m", "heat": "K", "wait": "s", "waits": "s", "depth": "cm"}
    np.testing.assert_array_equal([cube.wait[0], *cube.waits[0]], [120, 0.001, np.nan])
    assert "in 'km' here and in 'm' in other runs" in cube.failure[1].item()


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"a": pd.Series([1, 2], ["x", "x"])}, "'x' is repeated"),
        (pd.Series([1, 2], ["x", "x"]), "'x' is repeated"),
        ({"a": xr.DataArray([1, 2], {"t": [3, 3]})}, "3 is repeated"),
        ({"a": pd.Series({"x": 1}), "b": pd.Series({5: 1})}, "different kinds"),
        ({"a": pd.Series({"x": 1, "y": 2}), "b": pd.Series({"y": 1, "x": 2}), "c": [1, 2]}, "its own are unknown"),
        ({"a": [1, 2, 3], "d": [5, 6]}, "2 labels for 3 values"),
        ({"x": [Quantity.of(1, "m"), Quantity.of(1, "km")]}, "differ in units"),
        ({"x": [np.timedelta64(1, "h"), 5]}, "differ in units"),
        ({"x": np.timedelta64(1, "M")}, "no fixed length"),
    ],
)
def test_what_cannot_be_stored_by_label_is_refused(group_of, result, message):
    with pytest.raises(BadOutput, match=message):
        group_of(result, dims=dict.fromkeys("abc", ("d",)))


def test_runs_whose_labels_cannot_be_united_fail(stored):
    others = [pd.Series({5: 1}), np.ones(1), xr.DataArray([[1]], dims=("p", "q"))]
    cube = stored([{"a": value} for value in (pd.Series({"x": 1}), *others)])
    for failure, cause in zip(cube.failure.values[1:], ("text in some", "some runs only", "2 dimensions"), strict=True):
        assert cause in failure


def test_runs_are_compared_by_label(stored, group_of):
    result = {"n": 1.0, "gap": np.nan, "path": np.ones(2), "votes": pd.Series({"a": 1, "b": 2}), "name": "x"}
    run = stored([result, {"path": np.ones(4), "votes": pd.Series({"c": 1}), "rare": 1}]).isel(replication=0)
    changes = [
        ("n", 1 + 1e-9),
        ("n", None),
        ("gap", 0),
        ("path", np.ones(1)),
        ("path", np.ones(3)),
        ("path", np.ones(5)),
        ("path", Quantity.of([1, 1], "m")),
        ("votes", pd.Series({"b": 1, "a": 2})),
        ("votes", pd.Series({"a": 1, "z": 2})),
        ("name", "y"),
        ("name", 1),
        ("rare", 1),
        ("new", 1),
    ]
    for name, value in changes:
        changed = group_of(result | {name: value})
        assert differences_from_stored(changed, run) == differing_outputs(group_of(result), changed) == [name]
    reordered = group_of(result | {"votes": pd.Series({"b": 2, "a": 1})})
    assert differences_from_stored(reordered, run) == differing_outputs(group_of(result), reordered) == []
    assert differences_from_stored(group_of(result | {"n": 1 + 1e-9}), run, rtol=1e-6) == []


def test_factors_with_odd_names_are_coordinates(project, run):
    names = ("risk aversion", "β,  γ (%)", "plain")
    factors = {name: {"low": 0, "high": 1} for name in names}
    run(lambda **p: {"risk": p[names[0]]}, factors, design={"kind": "sobol", "points": 4}, store="c.zarr")
    cube = sweep.open("c.zarr")
    assert set(names) <= set(cube.coords) and list(cube.data_vars) == ["risk", "status"]
    assert (cube.risk.groupby(names[0]).mean().squeeze() == np.sort(cube[names[0]])).all()
