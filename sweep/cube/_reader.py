"""Open a cube as an xarray dataset, and say what it has lost."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.record import Record
from sweep.cube._checking.damage import ChunkCheck, check_chunks
from sweep.cube._format.arrays import FAILURE, ROOT, STATUS, DamagedChunk, parse_root
from sweep.cube._format.inventory import Inventory
from sweep.cube._format.ledger import LEDGER, WRITTEN, Ledger, LedgerEntry
from sweep.cube._storage.storage import Storage, storage_at
from sweep.cube._writing.coordinates import Coordinates
from sweep.cube._writing.status import Status

if TYPE_CHECKING:
    import xarray as xr

_TRIES = 20
Result = TypeVar("Result")


def open(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Open a stored cube, without reading its values yet.

    Unlike `xarray.open_zarr`, this notices damage: a missing chunk gives a warning at once, and an error when its
    values are read. It is also safe while a sweep is still writing. `status` stays as it was when the cube was
    opened, and every run that it marks as done is complete.

    Args:
        path: The cube's folder or fsspec address.

    Returns:
        The cube, as `sweep.run` describes it, with dask arrays for its outputs.

    Raises:
        SweepError: There is no cube at `path`, or its format is newer than this version of sweep.

    Examples:
        >>> import sweep
        >>> _ = sweep.run(lambda x: 2 * x, {"x": [1, 2]}, store="double.zarr", workers=0, progress=False)
        >>> float(sweep.open("double.zarr").value.sel(x=2, replication=0))
        4.0
    """
    cube, findings = _read_consistently(storage_at(path), _open)
    for finding in findings:
        warnings.warn(finding, stacklevel=2)
    return cube


def loaded(cube: "xr.Dataset") -> "xr.Dataset":
    """A copy in memory, read a few variables at a time, since dask's time grows with the square of their number."""
    cube, names = cube.copy(), list(cube.variables)
    for start in range(0, len(names), 200):
        cube[names[start : start + 200]].load()  # the selection shares its variables with the cube
    return cube


def damage(address: str | os.PathLike[str], *, doubts: bool = True) -> list[str]:
    """A message for each array that has lost chunks or, with `doubts`, may have.

    Checksums are verified only of the status and the labels.
    """
    return _read_consistently(storage_at(address), partial(_damage, doubts=doubts))


def _read_consistently(storage: Storage, read: Callable[[Storage, bytes, Record, dict[str, Any]], Result]) -> Result:
    """Read a cube, and again if a writer has committed a new layout meanwhile."""
    try:
        for _ in range(_TRIES):
            root = storage.read(ROOT)
            try:
                if root is None and not storage.names():
                    raise SweepError(
                        f"There is no cube at {storage.address}. Name the NAME.zarr folder that a sweep wrote."
                    )
                result = read(storage, root or b"", *parse_root(root, storage))
            except Exception:
                if storage.read(ROOT) == root:
                    raise
            else:
                if storage.read(ROOT) == root:
                    return result
    except OSError as error:
        raise SweepError(f"{storage.address} cannot be read: {error.strerror or error}.") from error
    raise SweepError(f"{storage.address} keeps changing shape as a sweep writes it. Try again in a moment.")


def _damage(storage: Storage, root: bytes, record: Record, members: dict[str, Any], *, doubts: bool) -> list[str]:
    if (inventory := Inventory.of(record, members)) is None:
        return []
    try:
        checks = _read_and_check(storage, inventory)[-1]
    except DamagedChunk as error:
        return [str(error)]
    findings = [finding for found in checks if doubts or found.lost.any() for finding in found.findings()]
    for array in inventory.coordinates.values():
        try:
            Coordinates(bool).load(array, storage, positions=False)
        except SweepError as error:
            findings.append(str(error))
    return findings


def _read_and_check(storage: Storage, inventory: Inventory) -> tuple[dict[str, bytes], Ledger, list[ChunkCheck]]:
    """The status's files, the ledger and the chunk checks. They are read in the reverse of a commit's order."""
    keys = [inventory.status.key(index) for index in np.ndindex(inventory.status.grid)]
    files = {key: storage.read(key) or b"" for key in keys}
    status = Status.load(inventory.status, files.get)
    ledger = Ledger.decode(storage.read(LEDGER))
    return files, ledger, check_chunks(storage, inventory, status.by_run, ledger)


def _open(storage: Storage, root: bytes, record: Record, members: dict[str, Any]) -> tuple["xr.Dataset", list[str]]:
    import xarray as xr

    from sweep.cube._checked_store import CheckedStore, Snapshot

    snapshot = Snapshot({ROOT: root}, members, {}, {})
    checks: list[ChunkCheck] = []
    if inventory := Inventory.of(record, members):  # else another program has rewritten the cube
        files, ledger, checks = _read_and_check(storage, inventory)
        variables = {}
        for found in checks:
            entry = ledger.entry(found.array)
            expected = WRITTEN * (found.present | found.lost)
            variables[found.array.name] = found.array, LedgerEntry(entry.token if entry else "", expected)
        snapshot = Snapshot({ROOT: root, **files}, members, variables, inventory.coordinates)
    store: Any = CheckedStore.at(storage.address, snapshot)
    cube = xr.open_zarr(store, consolidated=True, zarr_format=3, decode_times=False, decode_timedelta=False)
    cube = _arranged(cube, record, [*snapshot.coordinates, *record.factors])
    if "sweep" not in cube.attrs:
        cube.attrs = {name: value for name, value in record.attributes().items() if name != "coordinates"}
    cube.encoding["source"] = storage.address
    return cube, [finding for found in checks for finding in found.findings()]


def _arranged(cube: "xr.Dataset", record: Record, factors: list[str]) -> "xr.Dataset":
    # xarray splits the list of coordinates at spaces: it misses the factor "risk aversion", and takes "risk" for one.
    on_point = [name for name in dict.fromkeys(factors) if name in cube.variables and name not in cube.dims]
    cube = cube.reset_coords([name for name in record.outputs if name in cube.coords]).set_coords(on_point)
    cube = cube.assign_coords({name: cube[name].variable.compute() for name in on_point})  # as `groupby` needs them
    leading = [name for name in (*record.outputs, STATUS, FAILURE) if name in cube.data_vars]
    cube = cube[list(dict.fromkeys([*leading, *cube.data_vars]))]
    # NumPy's own string type cannot hold NaN, so `cube.where` would fail on it.
    texts = [name for name in cube.data_vars if cube.variables[name].dtype.kind == "T"]
    return cube.assign({name: cube.variables[name].astype(object) for name in texts})
