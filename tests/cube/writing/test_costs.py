"""How much the writer writes, and what it needs of a file system. benchmarks/storage.py has the full sizes."""

import errno
import json
import os
import stat
import threading

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._core.points import Points
from sweep._core.record import Record
from sweep._core.results import Block, Column, Group
from sweep._engine.resuming.growth import merge
from sweep.cube._format import chunking
from sweep.cube._storage import disk
from sweep.cube._storage import lease as _lease
from sweep.cube._storage.storage import LEASE, Local
from sweep.cube._writing import contents, writer
from sweep.cube._writing.writer import writing


class Counting(Local):
    written = 0

    def write(self, key, data):
        self.written += len(data) * key[-1].isdigit()
        super().write(key, data)


def values_of(points, replications, length):
    """Random, and known from a run's place."""
    return np.sin(1e4 * points[:, None] + 100 * replications[:, None] + np.arange(length))


def fill(cube, counts, outputs=1, length=500):
    cube.lay_out(Points({"point": {"x": np.arange(len(counts))}}), int(counts.max()))
    cube.request(np.arange(counts.max()) < counts[:, None])
    pending = np.flatnonzero(cube.status == 0)
    for runs in np.array_split(pending, len(pending) // 20 + 1):
        column = Column(values_of(*np.divmod(runs, counts.max()), length), "real", ("period",))
        cube.put(Block(len(runs), 0, [Group(runs, {f"y{number}": column for number in range(outputs)})]))


def assert_filled(counts, length=500):
    found, wanted = xr.open_zarr("c.zarr").y0.values, np.arange(counts.max()) < counts[:, None]
    np.testing.assert_array_equal(found[wanted], values_of(*np.nonzero(wanted), length))
    assert np.isnan(found[~wanted]).all()


@pytest.fixture
def storage(project):
    return Counting(project.path / "c.zarr", durable=False)


def test_many_outputs_are_written_about_once_when_memory_is_short(storage, monkeypatch):
    monkeypatch.setattr(contents, "MOST_HELD", 2**20)
    monkeypatch.setattr(chunking, "_ALL_SLABS_VALUES", 2**16)
    with writing(storage, {}, {}) as cube:
        cube.record = Record(sweep={"seed": 0})
        fill(cube, counts := np.full(10, 30), outputs=13, length=200)
    assert storage.written < 1.5 * 300 * 13 * 200 * 8
    assert_filled(counts, 200)


def test_growth_in_many_small_rounds_writes_little_more_than_the_new_runs(storage):
    rng, counts = np.random.default_rng(0), np.full(50, 10)
    with writing(storage, {}, {}) as cube:
        cube.record = Record(sweep={"seed": 0})
        fill(cube, counts)
        cube.commit(wait=True)
        storage.written = 0
        for _ in range(12):
            counts[rng.choice(len(counts), 10, replace=False)] += 1
            fill(cube, counts := np.append(counts, [10] * 5))
    assert storage.written < 2 * (counts.sum() - 500) * 500 * 8
    assert_filled(counts)


def test_chunks_that_no_longer_suit_a_grown_cube_are_laid_out_anew(storage):
    with writing(storage, {}, {}) as cube:
        cube.record = Record(sweep={"seed": 0})
        for replications in (1, 40):
            fill(cube, counts := np.full(4, replications), length=5)
    assert xr.open_zarr("c.zarr").y0.encoding["chunks"] == (4, 40, 5)
    assert_filled(counts, 5)


def test_a_schedules_new_points_go_after_the_stored_ones():
    stored, asked = (Points({"point": {"x": np.array(levels)}}) for levels in ([5, 3], [1, 3, 5]))
    merger = merge(stored, asked, any_points=True, append=True)
    assert (merger.points.factors["x"].tolist(), merger.asked.tolist()) == ([5, 3, 1], [2, 1, 0])


def test_large_results_are_written_many_at_once_while_more_are_taken(project, monkeypatch):
    monkeypatch.setattr(writer, "COMMIT_SECONDS", 0)
    together, more_taken = threading.Barrier(25, timeout=30), threading.Event()

    class Slow(Local):
        def write(self, key, data):
            if key.startswith("y/c") and not more_taken.is_set():
                together.wait()
                assert more_taken.wait(30)
            super().write(key, data)

    def block(runs):
        return Block(len(runs), 0, [Group(runs, {"y": Column(np.ones((len(runs), 70_000)), "real", ("t",))})])

    with writing(Slow(project.path / "c.zarr", durable=False), {}, {}) as cube:
        cube.record = Record(sweep={"seed": 0})
        cube.lay_out(Points({}), 25)
        cube.request(np.ones(25, bool))
        cube.put(block(np.arange(24)))
        cube.commit_if_due(wait=False)
        cube.put(block(np.array([24])))
        together.wait()  # with 24 writes, none of which has ended
        more_taken.set()
    assert xr.open_zarr("c.zarr").y.sum() == 25 * 70_000


@pytest.mark.parametrize("system", ["no fcntl", "no flock"])
def test_without_locks_or_folder_syncs_one_sweep_writes_at_a_time(project, run, monkeypatch, system):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    sync = os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: refuse() if stat.S_ISDIR(os.fstat(file).st_mode) else sync(file))
    monkeypatch.setattr(*(disk, "fcntl", None) if system == "no fcntl" else (disk.fcntl, "flock", refuse))
    monkeypatch.setattr(_lease, "RENEW_SECONDS", 0.05)
    with writing(Local(project.path / "c.zarr", durable=True), {}, {}):
        with pytest.raises(sweep.SweepError, match="Another sweep is writing"):
            run(lambda: 1, store="c.zarr")
        lease = json.loads((project.path / "c.zarr" / LEASE).read_text())
    project.write(f"c.zarr/{LEASE}", json.dumps(lease | {"process": 2**22 + 1}))  # as a killed writer leaves it
    assert run(lambda: 1, store="c.zarr").value == 1


def test_a_lock_that_holds_on_one_host_only_does_not_let_a_second_writer_in(project, run):
    run(lambda: 1, store="c.zarr")
    elsewhere = {"host": "elsewhere", "kernel": "another", "token": "theirs"}
    project.write(f"c.zarr/{LEASE}", json.dumps(elsewhere))
    done = threading.Event()

    def renew():
        while not done.wait(0.05):
            elsewhere["token"] += "."
            project.write(f"c.zarr/{LEASE}.new", json.dumps(elsewhere)).replace(f"c.zarr/{LEASE}")

    (renewer := threading.Thread(target=renew)).start()
    try:
        with pytest.raises(sweep.SweepError, match="Another sweep is writing"):
            run(lambda: 1, store="c.zarr")
    finally:
        done.set()
        renewer.join()
