"""The writer by itself, fed blocks in an order that the test chooses."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._core.points import Points
from sweep._core.record import Record
from sweep._core.results import Block, Column, Group
from sweep.cube._storage.storage import StorageError, storage_at
from sweep.cube._writing.writer import writing


@contextmanager
def cube_of(runs, store="c.zarr"):
    with writing(storage_at(store, durable=False), {}, {}) as cube:
        if not cube.load():
            cube.record = Record(sweep={"seed": 0})
            cube.lay_out(Points({}), runs)
        cube.request(np.ones(runs, bool), retry=True)
        yield cube
        cube.commit(wait=True)


def finished(run, **outputs):
    return [Group(np.array([run]), {name: Column(np.array([value]), "real") for name, value in outputs.items()})]


def test_warnings_are_kept_for_done_and_failed_runs_until_a_retry_clears_them(project):
    with cube_of(3) as cube:
        cube.put(Block(2, 0, finished(0, a=1.0), {1: "broke"}, {1: "slow"}))
        assert cube.outputs == ["a"]
    assert xr.open_zarr("c.zarr").run_warnings.values.tolist() == ["", "slow", ""]
    with cube_of(3) as cube:
        assert "run_warnings" not in xr.open_zarr("c.zarr")
        cube.put(Block(1, 0, finished(2, a=1.0), {}, {2: "late"}))
    with cube_of(3) as cube:
        cube.lay_out(Points({}), 4)
    assert xr.open_zarr("c.zarr").run_warnings.values.tolist() == ["", "", "late", ""]


@pytest.mark.parametrize("order", [1, -1])
def test_warnings_give_way_to_an_output_of_their_name(project, order):
    with cube_of(2) as cube:
        for block in [Block(1, 0, [], {0: "broke"}, {0: "slow"}), Block(1, 0, finished(1, run_warnings=5.0))][::order]:
            cube.put(block)
    stored = xr.open_zarr("c.zarr")
    assert stored.run_warnings[1] == 5 and stored.run_warnings_.values.tolist() == ["slow", ""]


def test_a_later_change_of_the_record_is_stored_and_disturbs_no_reader(project):
    with cube_of(1) as cube:
        cube.put(Block(1, 0, finished(0, a=1.0)))
        cube.commit(wait=True)
        lazy = sweep.open("c.zarr")
        cube.record = replace(cube.record, audit=["not repeatable"])
    assert lazy.a.load() == 1 and Record.parse(sweep.open("c.zarr").attrs).audit == ["not repeatable"]


def test_the_storage_has_an_error_of_its_own(project):
    project.write("file", "")
    with pytest.raises(StorageError, match="Not a directory"), cube_of(1, "file/c.zarr"):
        pass
