"""Arrays and files that somebody has added to a cube. The writer never changes or removes them."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep.cube._format.arrays import ROOT
from sweep.cube._format.inventory import array_in_folder, own_metadata
from sweep.cube._storage.storage import Storage
from sweep.cube._writing.coordinates import Coordinates


class ForeignArrays:
    def __init__(self, storage: Storage, ours: Collection[str], listed: Mapping[str, Any]) -> None:
        """`listed` is what the root says of them."""
        self._address = storage.address
        present = [name for name in storage.names() if name not in ours and name != ROOT]
        self._listed = {name: metadata for name, metadata in listed.items() if name.split("/")[0] in present}
        self.arrays: dict[str, dict[str, Any]] = {}
        for name in present:
            metadata = own_metadata(storage, name)
            # An array that is encoded as ours are, and is not listed, may have been left by a killed writer.
            if metadata and (name in listed or not array_in_folder(storage, name)):
                self.arrays[name] = metadata
        self._labels: dict[str, dict[str, np.ndarray]] = {}

    def note(self, coordinates: Coordinates) -> None:
        """Remember the labels that they were added under."""
        for metadata in self.arrays.values():
            sizes = zip(metadata.get("dimension_names") or (), metadata.get("shape", ()), strict=False)
            for dim, size in sizes:
                along = coordinates.along(dim)
                if along and len(next(iter(along.values()))) == size:
                    self._labels[dim] = along

    def refuse_growth(self, axes: Mapping[str, Mapping[str, np.ndarray]]) -> None:
        for name, metadata in self.arrays.items():
            for dim in metadata.get("dimension_names") or ():
                if dim in axes and dim in self._labels and not _same(self._labels[dim], axes[dim]):
                    raise SweepError(
                        f"{self._address} cannot grow along {dim!r}: the array {name!r}, which was added to it, would "
                        f"no longer fit. Move the folder {name!r} out of the cube, or write to another cube with -o."
                    )

    def listing(self, coordinates: Coordinates) -> dict[str, Any]:
        """What the root may go on listing. An array whose labels have changed would be misread."""
        changed = {dim for dim, labels in self._labels.items() if not _same(labels, coordinates.along(dim))}
        for name, metadata in list(self._listed.items()):
            dims = changed.intersection(metadata.get("dimension_names") or ())
            if dims and "/" not in name:
                del self._listed[name]
                warnings.warn(
                    f"The labels of {min(dims)!r} have changed, so {self._address} no longer lists the array {name!r} "
                    "that was added to it. Its folder has not been changed.",
                    stacklevel=2,
                )
        return dict(self._listed)


def _same(old: Mapping[str, np.ndarray], new: Mapping[str, np.ndarray]) -> bool:
    return old.keys() == new.keys() and all(
        old[name] is new[name] or np.array_equal(old[name], new[name]) for name in old
    )
