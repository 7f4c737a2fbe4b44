import itertools

import numpy as np
import pytest
import xarray as xr

from sweep._core.points import Points
from sweep._core.record import Record
from sweep._core.results import Block
from sweep._core.status import DONE
from sweep.cube._checking.stored_run import differences_from_stored
from sweep.cube._storage.storage import storage_at
from sweep.cube._writing.writer import writing
from sweep.models._contract import ModelOptions
from sweep.models._outputs.collector import Collector


class Killed(Exception):
    pass


@pytest.fixture(scope="session")
def group_of():
    def collect(result, run=0, dims=None):
        collector = Collector(ModelOptions(dims=dims or {}))
        collector.add(run, result)
        return collector.groups()[0]

    return collect


@pytest.fixture(scope="session")
def stored(tmp_path_factory, group_of):
    """The cube, as plain xarray reads it, of replications that return `results`.

    Each of the `sittings` lists the runs that one writer takes, in their order. All but the last end abruptly.
    """
    folder, numbers = tmp_path_factory.mktemp("cubes"), itertools.count()

    def store(results, *sittings, dims=None):
        path, sittings = folder / f"{next(numbers)}.zarr", sittings or [range(len(results))]
        groups = [group_of(result, run, dims) for run, result in enumerate(results)]
        for sitting in sittings:
            try:
                with writing(storage_at(path, durable=False), dims or {}, {}) as cube:
                    if not cube.load():
                        cube.record = Record(sweep={"seed": 0})
                        cube.lay_out(Points({}), len(results))
                    cube.request(np.ones(len(results), bool))
                    for run in sitting:
                        cube.put(Block(1, 0, [groups[run]]))
                    if sitting is not sittings[-1]:
                        cube.commit(wait=True)
                        raise Killed
            except Killed:
                pass
        cube = xr.open_zarr(path, chunks=None).load()
        for run in np.flatnonzero(cube.status == DONE):
            assert differences_from_stored(groups[run], cube.isel(replication=run)) == []
        return cube

    return store
