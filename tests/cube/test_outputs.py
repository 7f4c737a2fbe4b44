from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.cube._format import chunking
from sweep.cube._writing import contents


def test_plain_xarray_opens_the_cube_without_a_warning(project, run):
    def model(x, name, flag):
        return {"zero": 0.0, "count": 3, "yes": flag, "text": name * 30, "table": np.full((2, 3), x)}

    with pytest.warns(UserWarning, match="are identical"):
        run(
            model, {"x": [0.5, 1], "name": ["é", "a long level"], "flag": [False, True]}, replications=2, store="c.zarr"
        )
    cube = xr.open_zarr("c.zarr")
    assert cube.table.chunks is not None
    cube.load()
    one = cube.sel(x=0.5, name="a long level", flag=True, replication=1)
    assert (one.zero, one["count"], one.yes, one.text, one.status) == (0, 3, 1, "a long level" * 30, 1)
    assert (one.table == 0.5).all() and one.table.shape == (2, 3)
    assert [cube[name].kind for name in ("zero", "count", "yes", "text")] == ["real", "integer", "boolean", "text"]
    xr.testing.assert_equal(xr.open_zarr("c.zarr", consolidated=False), cube)


def test_a_sampled_design_has_its_factors_as_coordinates_on_point(project, run):
    ranges = {"a": {"low": 0, "high": 1}, "b": {"low": 5, "high": 9}}
    run(lambda a, b, c: a + b + c, ranges, design={"kind": "lhs", "points": 9}, cross={"c": [10, 20]}, store="c.zarr")
    cube = xr.open_zarr("c.zarr")
    assert cube.value.dims == ("point", "c", "replication") and cube.a.dims == ("point",)
    assert (cube.value == cube.a + cube.b + cube.c).all() and {"a", "b"} <= set(cube.coords)


def test_cells_outside_where_are_not_requested_and_read_as_nan(run):
    cube = run(lambda a, b: 0, {"a": [1, 2], "b": [1, 2]}, design={"where": "a < b"})
    assert cube.status.values.ravel().tolist() == [3, 1, 3, 3]
    np.testing.assert_array_equal(cube.value.values.ravel(), [np.nan, 0, np.nan, np.nan])


def test_types_are_widened_and_never_cut(run):
    cube = run(lambda n: {"x": [True, 2, 2.7, None][n], "whole": [False, 2**53, 0, 1][n]}, {"n": range(4)})
    np.testing.assert_array_equal(cube.x.values.ravel(), [1, 2, 2.7, np.nan])
    assert (cube.x.kind, cube.whole.kind, int(cube.whole[1, 0])) == ("real", "integer", 2**53)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (np.zeros(2), "1 dimensions here and 0 in other runs"),
        ("text", "text in some runs and a number in others"),
        (2**53 + 1, "would be rounded"),
        (np.array([2**60]), "would be rounded"),
        (1j, "complex128"),
        ([[1], [1, 2]], "rows of different lengths"),
        ({1, 2}, "holds a set"),
    ],
)
def test_an_output_that_does_not_fit_fails_its_run_and_stores_nothing(run, second, message):
    with pytest.warns(UserWarning, match="1 runs failed"):
        cube = run(lambda n: {"good": 1.0, "x": second if n == 1 else 0.5}, {"n": range(3)})
    assert cube.status.values.ravel().tolist() == [1, 2, 1]
    assert message in cube.failure[1, 0].item() and np.isnan(cube.good[1, 0])


def test_a_reused_buffer_is_copied(run):
    buffer, result = np.zeros(2), {}

    def reusing(n):
        buffer[:] = n
        result.update(array=buffer, number=n)
        return result

    cube = run(reusing, {"n": range(40)})
    assert (cube.array == cube.n).all() and (cube.number == cube.n).all()


def test_an_output_named_after_a_dimension_labels_it(run):
    @sweep.model(dims={"path": "period", "other": "period"})
    def thinned(n, step):
        return {"path": np.ones(n), "other": np.ones(1), "period": step * np.arange(n)}

    cube = run(thinned, {"n": [2, 4]}, fixed={"step": 10})
    assert cube.period.values.tolist() == [0, 10, 20, 30] and cube.other.count() == 2
    cube = run(thinned, {"step": [1, 2]}, fixed={"n": 3}).isel(replication=0)
    assert cube.period.values.tolist() == [0, 1, 2, 4]
    assert cube.path.fillna(0).values.tolist() == [[1, 1, 1, 0], [1, 0, 1, 1]]


def test_series_that_far_outgrow_the_first_are_rechunked(project, run):
    with pytest.warns(UserWarning, match="are identical"):
        cube = run(lambda n: np.arange(n), {"n": [0, 1, 30_000, 2]}, replications=20, store="c.zarr")
    assert (cube.value.count("value_dim_0") == cube.n).all()
    assert (cube.value.sum("value_dim_0") == cube.n * (cube.n - 1) / 2).all()
    assert len(list((project.path / "c.zarr" / "value").iterdir())) < 100


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.integers(1, 5), min_size=2, max_size=2), st.integers(1, 7), st.integers(0, 99))
def test_ragged_arrays_match_a_plain_table_whatever_the_chunks(tmp_path_factory, sizes, replications, salt):
    def model(rng, a, b, salt):
        return rng.random(rng.integers(0, 6, 2))

    store = tmp_path_factory.mktemp("cube") / "c.zarr"
    options = {"store": store, "fixed": {"salt": salt}, "workers": 0, "progress": False}
    with pytest.MonkeyPatch.context() as patch:
        for name, tiny in (("CHUNK_VALUES", 60), ("SLAB_VALUES", 120), ("_SHORTEST_PIECE", 8)):
            patch.setattr(chunking, name, tiny)
        patch.setattr(contents, "MOST_HELD", 8000)
        patch.setattr("os.fsync", lambda descriptor: None)
        sweep.run(model, {"a": [sizes[0] - 1], "b": range(sizes[1])}, **options)
        sweep.run(model, {"a": range(sizes[0]), "b": range(sizes[1])}, replications=replications, **options)
    cube = xr.open_zarr(store, chunks=None).load()
    points = sweep._core.points.Points({name: {name: cube[name].values} for name in "ab"})
    keys = sweep.models._inputs.streams.point_keys(points.values_at(np.arange(points.size)), points.size, 0)
    expected = np.full((points.size, *cube.value.shape[2:]), np.nan)
    for point, replication in np.ndindex(expected.shape[:2]):
        value = model(np.random.Generator(np.random.Philox(key=keys[point], counter=[0, 0, 0, replication])), 0, 0, 0)
        expected[point, replication, : value.shape[0], : value.shape[1]] = value
    np.testing.assert_array_equal(cube.value.values.reshape(expected.shape), expected)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_empty_or_nan_stands_for_no_value_of_any_shape(project, run, order):
    def model(n):
        return {"who": ["x"] * n, "events": [(1.0, 2.0)] * n, "path": np.ones(3) if n else np.nan}

    run(model, {"n": order}, store="c.zarr")
    cube = xr.open_zarr("c.zarr").isel(replication=0).load()
    assert (cube.status == 1).all() and ((cube.who == "x").sum("who_dim_0") == cube.n).all()
    assert (cube.events.sum(["events_dim_0", "events_dim_1"]) == 3 * cube.n).all()
    assert (cube.path.count("path_dim_0") == 3 * (cube.n > 0)).all()


def test_a_pandas_index_is_not_dropped(run):
    def votes(winner):
        return pd.Series([winner] * 3 + ["a", "b"]).value_counts()

    assert run(votes, {"winner": ["a", "b"]}).a.values.ravel().tolist() == [4, 1]
    labelled = run(lambda winner: {"votes": votes(winner)}, {"winner": ["a", "b"]})
    assert labelled.votes.sel(votes_dim_0="a").values.ravel().tolist() == [4, 1]


def test_a_cube_too_large_for_memory_is_kept_on_disk(project, run, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(project.path))
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1000))
    with pytest.warns(UserWarning, match="too large for memory"):
        assert run(lambda: np.ones(1000)).value.sum() == 1000
