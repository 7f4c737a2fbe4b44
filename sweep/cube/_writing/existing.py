"""Take over a stored cube, to continue it or to replace it."""

import json
import uuid
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.points import Points
from sweep._core.record import Record
from sweep._core.status import DONE, PENDING
from sweep.cube._checking.damage import ChunkCheck, check_chunks
from sweep.cube._format.arrays import FORMAT_VERSION, REPLICATION, ROOT, STATUS, TEXT, Array, DamagedChunk, parse_root
from sweep.cube._format.chunking import indexes
from sweep.cube._format.inventory import Inventory, array_in_folder, own_metadata
from sweep.cube._format.ledger import BLANK, DOUBTFUL, LEDGER, WRITTEN, Ledger, LedgerEntry, Tally
from sweep.cube._storage.storage import Storage
from sweep.cube._writing.committer import Committer, Manifest
from sweep.cube._writing.contents import Contents
from sweep.cube._writing.foreign import ForeignArrays
from sweep.cube._writing.status import Status
from sweep.cube._writing.variable import Variable


def load(storage: Storage, committer: Committer, leading: list[str], *, repair: bool) -> Contents | None:
    """The stored cube in today's format, if there is one. With `repair`, the runs in damaged chunks become pending."""
    root = storage.read(ROOT)
    if root is None:
        status = array_in_folder(storage, STATUS)
        if _has_finished_runs(storage, status, if_damaged=False) and len(storage.names()) > 1:
            raise SweepError(
                f"{storage.address} holds finished runs but has lost its {ROOT}. "
                "Restore that file from a copy, or start again with --overwrite."
            )
        return None
    record, members = parse_root(root, storage)
    inventory = Inventory.of(record, members)
    if inventory is None:
        raise SweepError(
            f"Another program has rewritten the arrays of {storage.address}, so it can be read but not continued. "
            "Choose another cube, or start again with --overwrite."
        )
    intact = "sweep" in json.loads(root)["attributes"]  # if not, the next commit puts the record back
    committer.adopt(Manifest(record if intact else Record(), inventory.arrays, inventory.foreign))
    cube = Contents(committer, ForeignArrays(storage, inventory.arrays, inventory.foreign), leading)
    cube.record = record
    if not record.gaps and (of_mesa := [name for name, each in inventory.arrays.items() if "axis_1" in each.dims[1:]]):
        cube.record = replace(record, stored_bare=sorted({*record.stored_bare, *of_mesa}))  # 0.2 dropped their labels
    arrays = _with_added_attributes(storage, committer, inventory)
    cube.status = Status.load(arrays[STATUS], storage.read, repair=repair)
    run_dims = inventory.status.dims
    for name, array in inventory.coordinates.items():
        positions = name == REPLICATION or (array.dims[0] not in run_dims and "labels" not in array.attrs)
        cube.coordinates.load(arrays[name], storage, positions=positions)
    axes = {}
    for dim in run_dims[:-1]:
        along = cube.coordinates.along(dim)
        axes[dim] = {name: values for name, values in along.items() if name not in record.not_factors}
    cube.points = Points(axes)
    cube.foreign.note(cube.coordinates)

    ledger = Ledger.decode(storage.read(LEDGER))
    checks = check_chunks(storage, inventory, cube.status.by_run, ledger)
    places = {name: place for place, name in enumerate(record.outputs)}
    for found in checks:
        name = found.array.name
        chunks = (WRITTEN * found.present + DOUBTFUL * found.doubtful).astype(np.uint8)
        entry = ledger.entry(found.array)
        if entry is None:  # the outputs keep their recorded order
            entry = LedgerEntry(uuid.uuid4().hex, chunks, Tally(first=(-1, places.get(name, 0))))
        cube.variables[name] = Variable(arrays[name], len(run_dims), replace(entry, chunks=chunks))
    if not repair:
        _report_damage(checks)
    committer.tidy()
    if repair:
        _repair(storage, cube, checks)
    if record.format_version < FORMAT_VERSION:
        _migrate(cube)
    return cube


def adopt_to_replace(storage: Storage, committer: Committer) -> tuple[dict[str, Array], bool]:
    """The stored cube's arrays, even if it is damaged, and whether it may hold a finished run."""
    inventory, rewritten = None, []
    with suppress(SweepError):
        record, members = parse_root(storage.read(ROOT), storage)
        inventory = Inventory.of(record, members)
        rewritten = [name for name in (STATUS, *record.outputs) if name in members]
        rewritten += [dim for name in rewritten for dim in members[name].get("dimension_names") or ()]
        rewritten += [name for name in record.factors if name in members]
    if inventory is not None:
        arrays = inventory.arrays
    else:
        arrays = {name: Array(name, (), (), (), "float64") for name in rewritten}
        arrays |= {name: array for name in storage.names() if (array := array_in_folder(storage, name))}
    committer.adopt(Manifest(Record(), arrays))
    if inventory is not None:
        committer.tidy()
    has_root = storage.read(ROOT) is not None
    if STATUS not in arrays or not arrays[STATUS].dims:
        return arrays, has_root
    return arrays, _has_finished_runs(storage, arrays[STATUS], if_damaged=has_root)


def _has_finished_runs(storage: Storage, status: Array | None, *, if_damaged: bool) -> bool:
    try:
        return status is not None and DONE in Status.load(status, storage.read, repair=not if_damaged).by_run
    except DamagedChunk:
        return True


def _with_added_attributes(storage: Storage, committer: Committer, inventory: Inventory) -> dict[str, Array]:
    """The arrays with any attributes set in their own metadata, which is rewritten where a kill left it stale."""
    arrays, stale = inventory.arrays, []
    for name, array in inventory.arrays.items():
        own = own_metadata(storage, name)
        listed = json.loads(json.dumps(array.metadata()))
        same_chunking = all(own.get(key) == listed[key] for key in ("chunk_grid", "chunk_key_encoding"))
        if same_chunking:
            ours = {key: value for key, value in array.attrs.items() if key in ("kind", "labels")}
            arrays[name] = replace(array, attrs={**array.attrs, **own.get("attributes", {}), **ours})
        if not same_chunking or own.get("shape") != listed["shape"] or own.get("attributes") != arrays[name].attrs:
            stale.append(arrays[name])
    committer.describe(stale)
    return arrays


def _report_damage(checks: list[ChunkCheck]) -> None:
    for found in checks:
        if found.lost.any():
            raise DamagedChunk(next(found.findings()))
    for found in checks:
        for finding in found.findings():
            warnings.warn(finding, stacklevel=2)


def _repair(storage: Storage, cube: Contents, checks: list[ChunkCheck]) -> None:
    status, damaged = cube.status.by_run, []
    for found in checks:
        variable = cube.variables[found.array.name]
        unusable = found.lost | found.doubtful
        for index in indexes(found.present):
            key = found.array.key(index)
            try:
                found.array.decode(key, storage.read(key) or b"")
            except DamagedChunk:
                unusable[index] = True
                damaged.append(key)
        for index in indexes(unusable):
            runs, _ = variable.slabs.runs(index)
            affected = runs[variable.may_have_values(status[runs])]
            status[affected] = PENDING
            variable.chunks[index] = BLANK
    cube.status.mark_all_changed()
    cube.committer.submit([], None, cube.status.take_changes())
    cube.committer.wait()
    storage.delete(damaged)
    for variable in cube.variables.values():
        variable.erase(~variable.may_have_values(status), cube.committer)


def _migrate(cube: Contents) -> None:
    """From format 1. No output's chunk is touched, and nothing takes effect before the next commit."""
    cube.record = replace(cube.record, migrated_from=cube.record.format_version)
    old = cube.status
    cube.renew_status(old.array.dims, old.array.shape)
    cube.status.by_run[:] = old.by_run
    for variable in cube.variables.values():
        if variable.array.type == "string":
            variable.describe(**TEXT)
