"""Open a cube as an xarray dataset."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep._core.errors import SweepError
from sweep.cube._format import FAILURE, ROOT, STATUS, Array, parse_root
from sweep.cube._storage import Storage, storage_at

if TYPE_CHECKING:
    import xarray as xr

_TRIES = 20


def open(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Open a cube lazily, from a folder or an fsspec address.

    This is `xarray.open_zarr` with plain messages for a path that is no cube, a newer format or a damaged chunk. If
    the cube is still filling, `status` stays as it was on opening, and every run that it calls done is whole.
    """
    storage = storage_at(path)
    try:
        for _ in range(_TRIES):  # a writer may commit a new layout while this one is being read
            root = storage.read(ROOT)
            try:
                cube = _open(storage, root)
            except Exception:
                if storage.read(ROOT) == root:
                    raise
            else:
                if storage.read(ROOT) == root:
                    return cube
    except OSError as error:
        raise SweepError(f"{storage.address} cannot be read: {error}.") from error
    raise SweepError(f"{storage.address} keeps changing shape as a sweep writes it. Try again in a moment.")


def _open(storage: Storage, root: bytes | None) -> "xr.Dataset":
    if root is None and not storage.names():
        raise SweepError(f"There is no cube at {storage.address}. Name the NAME.zarr folder that a sweep wrote.")
    record, members = parse_root(root, storage.address)

    import xarray as xr

    from sweep.cube._checked_store import CheckedStore

    frozen = {ROOT: root or b""}
    with suppress(KeyError):  # another program has rewritten the cube, so no sweep is filling it
        status = Array.parse(STATUS, members[STATUS])
        frozen |= {status.key(index): storage.read(status.key(index)) or b"" for index in np.ndindex(status.grid)}
    store: Any = CheckedStore.at(storage.address, frozen, members)
    cube = xr.open_zarr(store, consolidated=True, zarr_format=3, decode_times=False, decode_timedelta=False)
    leading = [name for name in (*record.outputs, STATUS, FAILURE) if name in cube.data_vars]
    cube = cube[[*leading, *(name for name in cube.data_vars if name not in leading)]]
    # NumPy's own string type cannot hold NaN, so `cube.where` would fail on it.
    cube = cube.assign({name: text.astype(object) for name, text in cube.data_vars.items() if text.dtype.kind == "T"})
    cube.encoding["source"] = storage.address
    return cube
