"""A cube written by each released format, kept as it was written, must open and resume for ever."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep


@pytest.mark.parametrize("folder", sorted(Path(__file__).parent.glob("format-*")), ids=lambda folder: folder.name)
def test_it_opens_whole_and_grows_as_if_written_today(folder, project, run):
    shutil.copytree(folder, project.path, dirs_exist_ok=True)
    stored = sweep.open("cube").load()
    xr.testing.assert_equal(stored, xr.open_zarr("cube"))
    assert stored.status[:, :, 0].values.tolist() == [[1, 1], [1, 2], [1, 3]]
    assert stored.failure.sel(x=2, name="b", replication=0).item().startswith("ValueError: recorded")
    np.testing.assert_array_equal(stored.path.sel(x=2, name="a", replication=1), [0, 1, np.nan])

    with pytest.warns(UserWarning, match="runs failed"):
        fresh, grown = (run("sweep.toml", replications=3, store=store).drop_vars("failure") for store in (None, "cube"))
    xr.testing.assert_equal(fresh.isel(replication=[0, 1]), stored.drop_vars("failure"))
    xr.testing.assert_equal(grown, fresh)
