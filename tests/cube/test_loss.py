"""Nothing that a cube holds is lost: not to --overwrite, not to resuming, and not unnoticed to a missing file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import sweep
from sweep.cube._format import chunking
from sweep.cube._reader import damage

X = {"x": [1, 2]}


def model(rng, x):
    return {"a": x + rng.random(), "b": rng.random(3) if x > 1 else None}


@pytest.fixture
def go(project, run):
    return lambda model=model, factors=X, **options: run(
        model, factors, **{"replications": 4, "store": "c.zarr"} | options
    )


def add_with_xarray(dataset):
    with pytest.warns(UserWarning, match="Consolidated metadata"):
        dataset.to_zarr("c.zarr", mode="a")


def files(folder="c.zarr"):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_an_overwrite_that_stores_no_run_leaves_the_old_cube_untouched(go):
    def interrupted(x):
        raise KeyboardInterrupt

    go()
    before = files()
    mistyped = {"output": "aa", "half_width": 0.1, "max_replications": 50}
    for attempt in (
        {"model": lambda x: 1 / 0},
        {"model": lambda x: {"x": 1}},
        {"model": interrupted},
        {"precision": mistyped},
        {"precision": mistyped | {"output": "b"}},
    ):
        with pytest.raises((sweep.SweepError, KeyboardInterrupt)):
            go(overwrite=True, **attempt)
        assert files() == before


def test_an_overwrite_keeps_the_failures_that_came_before_its_first_success(go):
    go()
    with pytest.warns(UserWarning, match="4 runs failed"):
        cube = go(lambda rng, x: {"b": rng.random() / (x - 1)}, overwrite=True)
    assert cube.status[:, 0].values.tolist() == [2, 1] and "ZeroDivisionError" in cube.failure[0, 0].item()
    assert {path.name for path in Path("c.zarr").iterdir()} == {
        "b",
        "failure",
        "status",
        "x",
        "replication",
        "zarr.json",
    }


def test_what_a_user_adds_survives_resuming_growth_and_overwriting(go):
    go()
    add_with_xarray(xr.Dataset({"listed": ("x", [5.0, 6.0])}, attrs={"note": "mine"}))
    zarr.create_array("c.zarr/unlisted", data=np.array([1.5, 2.5]), dimension_names=["x"])
    shutil.copytree("c.zarr/a", "c.zarr/copy of a")
    zarr.open_array("c.zarr/a").attrs["long_name"] = "Height"
    zarr.open_array("c.zarr/replication").attrs["long_name"] = "Trial"
    added = lambda: [files(f"c.zarr/{name}") for name in ("listed", "unlisted", "copy of a")]  # noqa: E731
    before = added()

    go(replications=5)
    cube = xr.open_zarr("c.zarr")
    assert (cube.note, cube.a.long_name, cube.replication.long_name) == ("mine", "Height", "Trial")
    assert cube.listed.values.tolist() == [5, 6] and cube.a.count() == 10
    with pytest.raises(sweep.SweepError, match=r"cannot grow along 'x'.*listed"):
        go(factors={"x": [0, 1, 2]})
    with pytest.raises(sweep.SweepError, match="an array that was added"):
        go(lambda x: {"unlisted": x}, overwrite=True)
    assert go(lambda x: x, {"x": [7]}, replications=1, overwrite=True).value.sum() == 7
    assert added() == before


def test_an_added_array_is_not_shown_under_labels_that_have_changed(go):
    def votes(rng, x):
        return {"votes": pd.Series({"b": 1, "a": 2} if x == 1 else {"a": 1}), "draw": rng.random()}

    go(votes, {"x": [1]})
    add_with_xarray(xr.Dataset({"mine": ("votes_dim_0", [1.0, 2.0])}))
    with pytest.warns(UserWarning, match="no longer lists the array 'mine'"):
        assert "mine" not in go(votes)
    assert zarr.open_array("c.zarr/mine")[:].tolist() == [1, 2]


def test_a_missing_chunk_is_damage_and_a_blank_one_is_not(go, monkeypatch):
    monkeypatch.setitem(chunking._MOST_RUNS, "float64", 4)
    whole = go()
    assert damage("c.zarr") == [] and not Path("c.zarr/b/c.0.0.0").exists()
    lazy = sweep.open("c.zarr")
    Path("c.zarr/a/c.1.0").unlink()
    shutil.rmtree("c.zarr/b")
    assert [message.split(" is missing")[0] for message in damage("c.zarr")] == [
        "The cube's chunk a/c.1.0",
        "The cube's chunk b/c.1.0.0",
    ]
    with pytest.warns(UserWarning, match="is missing"):
        opened = sweep.open("c.zarr")
    assert (opened.a[0] == whole.a[0]).all()
    for attempt in (lazy.load, opened.load, go):
        with pytest.raises(sweep.SweepError, match=r"missing.*repair"):
            attempt()
    xr.testing.assert_identical(go(repair=True), whole)
    assert damage("c.zarr") == []


def test_missing_labels_are_damage(go):
    go()
    Path("c.zarr/x/c.0").unlink()
    assert "labels for 'x'" in damage("c.zarr")[0]
    with pytest.raises(sweep.SweepError, match="labels for 'x'"):
        sweep.open("c.zarr")


def as_format_1(store="c.zarr"):
    root = json.loads(Path(store, "zarr.json").read_text())
    root["attributes"]["format_version"] = 1
    Path(store, "zarr.json").write_text(json.dumps(root))
    Path(store, "status/ledger.json").unlink()


def test_without_a_ledger_a_chunk_that_may_have_been_blank_is_doubted_until_repaired(go, monkeypatch):
    monkeypatch.setitem(chunking._MOST_RUNS, "float64", 4)
    only_a = lambda rng, x: {"a": rng.random()}  # noqa: E731
    whole = go(only_a)
    as_format_1()
    Path("c.zarr/a/c.1.0").unlink()
    with pytest.warns(UserWarning, match="missing, unless"):
        go(only_a)
    assert "missing, unless" in damage("c.zarr")[0]
    xr.testing.assert_equal(go(only_a, repair=True), whole)


def test_a_released_cubes_missing_chunks_are_found_and_mended(project, run):
    shutil.copytree(Path(__file__).parent / "format-1", project.path, dirs_exist_ok=True)
    whole = sweep.open("cube").load().drop_vars("failure")
    assert damage("cube") == []
    for name in ("draw", "path", "failure"):
        next(file for file in Path("cube", name).iterdir() if file.name != "zarr.json").unlink()
    assert len(damage("cube")) == 3
    with pytest.warns(UserWarning, match="is missing"), pytest.raises(sweep.SweepError, match="repair"):
        sweep.open("cube").load()
    with pytest.warns(UserWarning, match="runs failed"):
        mended = run("sweep.toml", store="cube", repair=True)
    xr.testing.assert_equal(mended.drop_vars("failure"), whole)
    assert (mended.format_version, mended.migrated_from) == (2, 1) and "recorded" in mended.failure[1, 1, 0].item()


def test_a_migrated_cube_goes_on_in_the_shape_that_format_1_gave_it(go):
    def herds(rng, x):  # at x = 1, what format 1 made of the result at x = 2
        herd = xr.DataArray([5.0, 7.0], {"kind": ["wolf", "sheep"]}, attrs={"units": "head"})
        given = {"herd": herd.values, "sizes": np.ones(2)} if x == 1 else {"herd": herd, "sizes": pd.Series({3: 2.0})}
        return given | {"draw": rng.random()}

    go(herds, {"x": [1]})
    as_format_1()
    with pytest.warns(UserWarning, match="'herd_dim_0' is still stored by position"):
        cube = go(herds, audit=False).isel(replication=0)  # which would miss the units at x = 1
    assert cube.herd.values.tolist() == [[5, 7], [5, 7]] and cube.herd.units == "head"
    assert cube["sizes"].sel(x=2, sizes_dim_0=3) == 2
