import json
import os
import shutil
import threading
import time

import numpy as np
import pytest
import xarray as xr

import sweep


def model(rng, x=0):
    return {"a": rng.random(), "b": rng.random(3)}


@pytest.fixture
def cube(project, run):
    return run(model, {"x": [1, 2]}, replications=5, store="c.zarr")


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.slow
def test_a_flipped_bit_is_caught_and_can_be_repaired(project, run, cube):
    flip_a_bit(project.path / "c.zarr/b/c.0.0.0")
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr("c.zarr").load()
    assert "chunk b/c.0.0.0 is damaged" in project.sweep("summary", "c.zarr", "--output", "b", status=2).stderr
    with pytest.raises(sweep.SweepError, match="repair"):
        run(model, {"x": [0, 1, 2]}, replications=5, store="c.zarr")
    flip_a_bit(project.path / "c.zarr/status/c.0.0")
    xr.testing.assert_identical(run(model, {"x": [1, 2]}, replications=5, store="c.zarr", repair=True), cube)


def test_a_newer_format_is_refused_and_left_alone(project, run, cube):
    root = json.loads((project.path / "c.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    project.write("c.zarr/zarr.json", json.dumps(root))
    for attempt in (lambda: sweep.open("c.zarr"), lambda: run(model, {"x": [1, 2]}, store="c.zarr")):
        with pytest.raises(sweep.SweepError, match=r"format 99.*Upgrade"):
            attempt()
    assert xr.open_zarr("c.zarr").a.count() == 10


def test_a_cube_that_lost_its_root_is_not_taken_for_an_empty_one(project, run, cube):
    (project.path / "c.zarr/zarr.json").unlink()
    with pytest.raises(sweep.SweepError, match="holds finished runs"):
        run(model, {"x": [1, 2]}, store="c.zarr")
    assert (project.path / "c.zarr/a/c.0.0").exists()


@pytest.mark.parametrize("path", ["notes", "notes/thesis.tex", "other.zarr"])
def test_overwrite_removes_only_a_cube(project, run, path):
    project.write("notes/thesis.tex", "years of work")
    xr.Dataset({"a": ("x", [1.0])}).to_zarr("other.zarr", consolidated=False)
    before = sorted(project.path.rglob("*"))
    with pytest.raises(sweep.SweepError, match=r"not a cube|is a file|not one that a sweep wrote"):
        run(model, store=path, overwrite=True)
    with pytest.raises(sweep.SweepError):
        sweep.open(path)
    assert sorted(project.path.rglob("*")) == before


def test_overwrite_keeps_the_users_files_in_a_cubes_folder(project, run, cube):
    kept = [project.write("c.zarr/notes.txt", "mine"), project.write("c.zarr/by year/2024", "mine")]
    assert list(run(lambda y: y, {"y": [1]}, store="c.zarr", overwrite=True).data_vars) == ["value", "status"]
    assert all(file.exists() for file in kept) and not (project.path / "c.zarr/a").exists()


@pytest.mark.slow
def test_one_writer_at_a_time_and_readers_see_only_whole_runs(project):
    project.write(
        "model.py",
        """
        import time
        import numpy as np

        def model(n):
            time.sleep(0.01)
            return np.ones(n)
        """,
    )
    project.write("s.toml", 'model = "model.py:model"\nfactors.n = {low = 1, high = 5000, steps = 5000, decimals = 0}')
    writer = project.start("run", "s.toml", "--workers", 0)
    project.wait_until((project.path / "s.zarr/zarr.json").exists)
    assert "Another sweep is writing" in project.sweep("run", "s.toml", "--overwrite", status=2).stderr
    seen = set()
    while len(seen) < 3:
        try:
            cube = sweep.open("s.zarr").isel(replication=0).load()
        except sweep.SweepError as error:
            assert "Open it again" in str(error)
            continue
        done = cube.status == 1
        if done.any():
            assert (cube.value.count("value_dim_0") == cube.n)[done].all()
            seen.add(int(done.sum()))
    assert writer.poll() is None


def test_a_lazy_cube_is_not_disturbed_by_growth_at_the_ends(project, run, cube):
    lazy = sweep.open("c.zarr")
    run(model, {"x": [1, 2, 3]}, replications=7, store="c.zarr")
    xr.testing.assert_identical(lazy.load(), cube)


@pytest.mark.parametrize(
    "changes",
    [
        [{"factors": {"x": [0]}}],
        [{"seed": 1, "overwrite": True}],
        [{"seed": 1, "overwrite": True}, {"seed": 2, "overwrite": True}],  # which brings back the same keys
    ],
)
def test_a_lazy_cube_whose_runs_have_moved_or_been_replaced_says_so(project, run, cube, changes):
    lazy = sweep.open("c.zarr")
    for change in changes:
        run(model, store="c.zarr", **{"factors": {"x": [1, 2]}, "replications": 5} | change)
    time.sleep(0.1)
    with pytest.raises(sweep.SweepError, match="Open it again"):
        lazy.a.load()


def test_data_is_synced_before_the_status_that_vouches_for_it(project, run, monkeypatch):
    events, sync, replace, lock = [], os.fsync, os.replace, threading.Lock()

    def watched_sync(descriptor):
        sync(descriptor)
        with lock:
            events.append(("synced", os.fstat(descriptor).st_ino))

    def watched_replace(source, target):
        with lock:
            assert ("synced", os.stat(source).st_ino) in events  # noqa: PTH116
            events.append(("placed", os.path.relpath(target, "c.zarr")))
        replace(source, target)

    monkeypatch.setattr(os, "fsync", watched_sync)
    monkeypatch.setattr(os, "replace", watched_replace)
    run(model, store="c.zarr")
    last = {event: at for at, event in enumerate(events)}
    folder = ("synced", (project.path / "c.zarr/a").stat().st_ino)
    assert last["placed", "a/c.0"] < last[folder] < last["placed", "zarr.json"] < last["placed", "status/c.0"]


def test_a_cube_removed_in_mid_sweep_stops_the_sweep(project, run):
    def vandal(x):
        shutil.rmtree("c.zarr", ignore_errors=True)
        return np.float32(x)

    with pytest.raises(sweep.SweepError, match="moved, removed or replaced"):
        run(vandal, {"x": [1]}, store="c.zarr")
