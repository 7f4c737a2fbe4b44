"""The stored format: Zarr v3 metadata and chunks.

The root `zarr.json` holds every array's metadata, consolidated, so replacing that one file is the commit that takes a
cube from one shape to the next. An array that must be laid out anew is written beside its old chunks under the other
of Zarr's two key encodings (`c.0.0` and `0.0`). Until the commit, readers see the old array whole; after it, the new.

Chunks are encoded here and not by zarr-python, which neither syncs to disk nor lets a write wait for a commit.
"""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8

from sweep._core.errors import SweepError
from sweep._core.record import Record

FORMAT_VERSION = 1
ROOT = "zarr.json"
STATUS, FAILURE, REPLICATION, POINT = "status", "failure", "replication", "point"
RESERVED = (STATUS, FAILURE, REPLICATION, POINT)

_FILLS = {"float64": np.nan, "string": "", "bool": False, "int64": 0, "uint8": 0}


class DamagedChunk(SweepError):
    """A chunk's checksum does not match."""


@dataclass(frozen=True)
class Array:
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    type: str  # a Zarr data type
    alternate: bool = False  # which key encoding it uses
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def blank(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.full(shape, _FILLS[self.type], dtype=self._dtype)

    def is_blank(self, values: np.ndarray) -> bool:
        return bool(np.isnan(values).all() if self.type == "float64" else (values == _FILLS[self.type]).all())

    def key(self, index: Iterable[int]) -> str:
        return f"{self.name}/{'' if self.alternate else 'c.'}{'.'.join(map(str, index))}"

    def index(self, file: str) -> tuple[int, ...] | None:
        """The chunk that a file in the array's folder holds, or None if it is no chunk of this layout."""
        parts = file.removeprefix("c.").split(".")
        if file.startswith("c.") == self.alternate or len(parts) != len(self.dims) or not all(map(str.isdigit, parts)):
            return None
        index = tuple(map(int, parts))
        return index if all(at < count for at, count in zip(index, self.grid, strict=True)) else None

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(math.ceil(length / chunk) for length, chunk in zip(self.shape, self.chunks, strict=True))

    def encode(self, values: np.ndarray) -> bytes:
        plain = VLenUTF8().encode(values.ravel()) if self.type == "string" else np.ascontiguousarray(values)
        packed = bytes(self._compressor.encode(plain))
        return packed + google_crc32c.value(packed).to_bytes(4, "little")

    def decode(self, key: str, data: bytes) -> np.ndarray:
        """The chunk's values, flat and writable."""
        verify(key, data)
        if self.type == "string":
            return VLenUTF8().decode(self._compressor.decode(data[:-4]))
        values = np.empty(math.prod(self.chunks), self._dtype)
        self._compressor.decode(data[:-4], out=values)
        return values

    def metadata(self) -> dict[str, Any]:
        text = self.type == "string"
        blosc = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "v2" if self.alternate else "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.type == "float64" else _FILLS[self.type],
            "codecs": [
                {"name": "vlen-utf8", "configuration": {}}
                if text
                else {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": {**blosc, "typesize": 1 if text else self._dtype.itemsize}},
                {"name": "crc32c"},
            ],
            "attributes": dict(self.attrs),
            "dimension_names": self.dims,
        }

    @classmethod
    def parse(cls, name: str, metadata: Mapping[str, Any]) -> "Array":
        array = cls(
            name=name,
            dims=tuple(metadata["dimension_names"]),
            shape=tuple(metadata["shape"]),
            chunks=tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            type=metadata["data_type"],
            alternate=metadata["chunk_key_encoding"]["name"] == "v2",
            attrs=metadata["attributes"],
        )
        codecs = [[codec["name"] for codec in each["codecs"]] for each in (metadata, array.metadata())]
        if codecs[0] != codecs[1] or metadata["chunk_key_encoding"]["configuration"]["separator"] != ".":
            raise KeyError("codecs")
        return array

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype(object) if self.type == "string" else np.dtype(self.type).newbyteorder("<")

    @property
    def _compressor(self) -> Blosc:
        return Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)


def type_of(values: np.ndarray) -> str:
    return {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}.get(values.dtype.kind, "string")


def verify(key: str, data: bytes) -> None:
    if len(data) <= 4 or google_crc32c.value(data[:-4]) != int.from_bytes(data[-4:], "little"):
        raise DamagedChunk(
            f"The cube's chunk {key} is damaged: its checksum does not match. "
            "Restore it from a copy, or repeat the `sweep run` command with --repair to compute its runs again."
        )


def root_document(record: Record, arrays: Iterable[Array]) -> bytes:
    members = {array.name: array.metadata() for array in arrays}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": record.attributes(),
        "consolidated_metadata": consolidated,
    }
    return json.dumps(root).encode()


def parse_root(data: bytes | None, where: str) -> tuple[Record, dict[str, Any]]:
    """A cube's record and its arrays' metadata, or an error that says why this is no cube that we can read."""
    if data is None:
        raise SweepError(f"{where} is not a cube: it holds no {ROOT}. Name the NAME.zarr folder that a sweep wrote.")
    try:
        root = json.loads(data)
        attrs = dict(root.get("attributes", {}))
    except (ValueError, AttributeError, TypeError) as error:
        raise SweepError(f"{where} is damaged: its {ROOT} cannot be read. Restore that file from a copy.") from error
    if "format_version" not in attrs or "sweep" not in attrs:
        raise SweepError(f"{where} is a Zarr store, but not one that a sweep wrote. Name a sweep's NAME.zarr folder.")
    if attrs["format_version"] != FORMAT_VERSION:
        raise SweepError(
            f"{where} has cube format {attrs['format_version']}, and this version of sweep reads format "
            f"{FORMAT_VERSION}. Upgrade sweepcube."
        )
    members = (root.get("consolidated_metadata") or {}).get("metadata", {})
    if STATUS not in members:
        raise SweepError(f"{where} is incomplete: its {ROOT} lists no `status`. Restore that file from a copy.")
    return Record.parse(attrs), members
