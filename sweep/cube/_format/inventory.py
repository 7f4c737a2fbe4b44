"""Which of a stored cube's arrays are the sweep's, and which were added by somebody else."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sweep._core.record import Record
from sweep.cube._format.arrays import FAILURE, ROOT, STATUS, Array
from sweep.cube._storage.storage import Storage


@dataclass(frozen=True)
class Inventory:
    status: Array
    variables: dict[str, Array]  # outputs, failures and warnings
    coordinates: dict[str, Array]
    foreign: dict[str, Any]  # the metadata of all else that the root lists
    gapless: bool  # each run's arrays are stored from their start, and not by label

    @property
    def arrays(self) -> dict[str, Array]:
        return {**self.coordinates, **self.variables, STATUS: self.status}

    @classmethod
    def of(cls, record: Record, members: Mapping[str, Any]) -> "Inventory | None":
        """None if another program has rewritten an array that the sweep needs."""
        arrays = {name: array for name, metadata in members.items() if (array := _parsed(name, metadata))}
        needed = {STATUS, *record.outputs}
        if FAILURE in members:
            needed.add(FAILURE)
        if not needed <= arrays.keys():
            return None
        run_dims = arrays[STATUS].dims
        named = {*record.outputs, FAILURE}
        variables = {name: array for name, array in arrays.items() if name in named or array.holds_warnings}
        designs = [dim for dim, crossed in record.cross.items() if isinstance(crossed, Mapping)]
        listing = [(dim,) for dim in run_dims if dim in ("point", *designs)]  # several factors lie along these
        coordinates = {
            name: array
            for name, array in arrays.items()
            if name not in (STATUS, *variables) and (array.dims == (name,) or array.dims in listing)
        }
        labelled = {array.dims[0] for array in coordinates.values()}
        if any(not labelled.issuperset(array.dims) for array in (arrays[STATUS], *variables.values())):
            return None
        ours = {STATUS, *variables, *coordinates}
        foreign = {name: metadata for name, metadata in members.items() if name not in ours}
        return cls(arrays[STATUS], variables, coordinates, foreign, gapless=record.format_version == 1)


def own_metadata(storage: Storage, name: str) -> dict[str, Any]:
    """What a folder says of itself. That is all that zarr-python changes when it adds an array or an attribute."""
    with suppress(ValueError, TypeError):
        return dict(json.loads(storage.read(f"{name}/{ROOT}") or "{}"))
    return {}


def array_in_folder(storage: Storage, name: str) -> Array | None:
    """The array in a folder, if it is encoded as a sweep's are."""
    return _parsed(name, own_metadata(storage, name))


def _parsed(name: str, metadata: Mapping[str, Any]) -> Array | None:
    with suppress(KeyError, TypeError):
        return Array.parse(name, metadata) if "/" not in name else None
    return None
