"""The stored format: Zarr v3 metadata and chunks.

The root `zarr.json` holds every array's metadata, consolidated, so replacing that one file is the commit that takes a
cube from one shape to the next. An array that must be laid out anew is written beside its old chunks under the other
of Zarr's two key encodings (`c.0.0` and `0.0`). Until the commit, readers see the old array whole; after it, the new.

Chunks are encoded here and not by zarr-python, which neither syncs to disk nor lets a write wait for a commit.
"""

import gzip
import json
import math
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8

from sweep._core.errors import SweepError
from sweep._core.record import Record
from sweep._core.results import RESERVED as RESERVED
from sweep._core.status import DONE, FAILED
from sweep.cube._storage.storage import Storage

FORMAT_VERSION = 2  # format 1 had no ledger, and only chunks of consecutive runs
ROOT = "zarr.json"
STATUS, FAILURE, REPLICATION, POINT = "status", "failure", "replication", "point"
RECORD = "status/record.json"  # a copy of the root's attributes, which xarray drops when it appends to a store
WARNINGS = {"holds": "the warnings of each run"}  # the attribute by which that variable is known
# A character that is never text. With a missing value declared, xarray reads text as objects, on which `where` works.
TEXT = {"missing_value": "\uffff"}
REPAIR = "Restore it from a copy, or repeat the `sweep run` command with --repair to compute its runs again."

Index = tuple[int, ...]

_FILLS = {"float64": np.nan, "string": "", "bool": False, "int64": 0, "uint8": 0}


class DamagedChunk(SweepError):
    """A chunk is missing, or its checksum does not match."""


@dataclass(frozen=True)
class Array:
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    type: str  # a Zarr data type
    alternate: bool = False  # which key encoding it uses
    attrs: Mapping[str, Any] = field(default_factory=dict)
    stamped: bool = False  # compressed by gzip with a random time stamp, so that no two writes are the same bytes

    @property
    def holds_warnings(self) -> bool:
        return WARNINGS.items() <= self.attrs.items()

    def blank(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.full(shape, _FILLS[self.type], dtype=self._dtype)

    def is_blank(self, values: np.ndarray) -> bool:
        blank = np.isnan(values) if self.type == "float64" else values == _FILLS[self.type]
        return bool(blank.all())

    def key(self, index: Iterable[int]) -> str:
        prefix = "" if self.alternate else "c."
        return f"{self.name}/{prefix}{'.'.join(map(str, index))}"

    def index(self, file: str) -> tuple[int, ...] | None:
        """The chunk that a file in the array's folder holds, or None if it is no chunk of this layout."""
        parts = file.removeprefix("c.").split(".")
        has_other_encoding = file.startswith("c.") == self.alternate
        if has_other_encoding or len(parts) != len(self.dims) or not all(map(str.isdigit, parts)):
            return None
        index = tuple(map(int, parts))
        is_inside = all(at < count for at, count in zip(index, self.grid, strict=True))
        return index if is_inside else None

    @property
    def grid(self) -> tuple[int, ...]:
        return chunk_grid(self.shape, self.chunks)

    def encode(self, values: np.ndarray) -> bytes:
        plain = VLenUTF8().encode(values.ravel()) if self.type == "string" else np.ascontiguousarray(values)
        if self.stamped:
            packed = gzip.compress(plain.tobytes(), 1, mtime=secrets.randbits(32))
        else:
            packed = bytes(self._compressor.encode(plain))
        return packed + google_crc32c.value(packed).to_bytes(4, "little")

    def decode(self, key: str, data: bytes) -> np.ndarray:
        """The chunk's values, flat and writable."""
        verify(key, data)
        if self.stamped:
            return np.frombuffer(gzip.decompress(data[:-4]), self._dtype).copy()
        if self.type == "string":
            return VLenUTF8().decode(self._compressor.decode(data[:-4]))
        values = np.empty(math.prod(self.chunks), self._dtype)
        self._compressor.decode(data[:-4], out=values)
        return values

    def metadata(self) -> dict[str, Any]:
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "v2" if self.alternate else "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.type == "float64" else _FILLS[self.type],
            "codecs": [self._serializer_metadata(), self._compressor_metadata(), {"name": "crc32c"}],
            "attributes": dict(self.attrs),
            "dimension_names": self.dims,
        }

    @classmethod
    def parse(cls, name: str, metadata: Mapping[str, Any]) -> "Array":
        """Raises KeyError if the array is not encoded as a sweep would have it."""
        if metadata.get("data_type") not in tuple(_FILLS) or not metadata.get("dimension_names"):
            raise KeyError("data_type")
        array = cls(
            name=name,
            dims=tuple(metadata["dimension_names"]),
            shape=tuple(metadata["shape"]),
            chunks=tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            type=metadata["data_type"],
            alternate=metadata["chunk_key_encoding"]["name"] == "v2",
            attrs=metadata["attributes"],
            stamped=any(codec["name"] == "gzip" for codec in metadata["codecs"]),
        )
        found = [codec["name"] for codec in metadata["codecs"]]
        expected = [codec["name"] for codec in array.metadata()["codecs"]]
        if found != expected or metadata["chunk_key_encoding"]["configuration"]["separator"] != ".":
            raise KeyError("codecs")
        return array

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype(object) if self.type == "string" else np.dtype(self.type).newbyteorder("<")

    @property
    def _compressor(self) -> Blosc:
        return Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)

    def _serializer_metadata(self) -> dict[str, Any]:
        if self.type == "string":
            return {"name": "vlen-utf8", "configuration": {}}
        return {"name": "bytes", "configuration": {"endian": "little"}}

    def _compressor_metadata(self) -> dict[str, Any]:
        if self.stamped:
            return {"name": "gzip", "configuration": {"level": 1}}
        typesize = 1 if self.type == "string" else self._dtype.itemsize
        blosc = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0, "typesize": typesize}
        return {"name": "blosc", "configuration": blosc}


def chunk_grid(shape: Index, chunks: Index) -> Index:
    """How many chunks there are along each axis."""
    return tuple(math.ceil(length / chunk) for length, chunk in zip(shape, chunks, strict=True))


def type_of(values: np.ndarray) -> str:
    return {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}.get(values.dtype.kind, "string")


def verify(key: str, data: bytes) -> None:
    payload, checksum = data[:-4], data[-4:]
    if not payload or google_crc32c.value(payload) != int.from_bytes(checksum, "little"):
        cause = "its checksum does not match" if data else "it is missing or empty"
        raise DamagedChunk(f"The cube's chunk {key} is damaged: {cause}. {REPAIR}")


def root_document(record: Record, arrays: Iterable[Array], foreign: Mapping[str, Any]) -> bytes:
    members = {**foreign, **{array.name: array.metadata() for array in arrays}}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": record.attributes(),
        "consolidated_metadata": consolidated,
    }
    return json.dumps(root).encode()


def parse_root(data: bytes | None, storage: Storage) -> tuple[Record, dict[str, Any]]:
    """A cube's record and its arrays' metadata, or an error that says why this is no cube that we can read."""
    where = storage.address
    if data is None:
        raise SweepError(f"{where} is not a cube: it holds no {ROOT}. Name the NAME.zarr folder that a sweep wrote.")
    try:
        root = json.loads(data)
        attrs = dict(root.get("attributes", {}))
        if "sweep" not in attrs:
            attrs = json.loads(storage.read(RECORD) or "{}") | attrs
    except (ValueError, AttributeError, TypeError) as error:
        raise SweepError(f"{where} is damaged: its {ROOT} cannot be read. Restore that file from a copy.") from error
    if "format_version" not in attrs or "sweep" not in attrs:
        raise SweepError(f"{where} is a Zarr store, but not one that a sweep wrote. Name a sweep's NAME.zarr folder.")
    if attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise SweepError(
            f"{where} has cube format {attrs['format_version']}, and this version of sweep reads formats up to "
            f"{FORMAT_VERSION}. Upgrade sweepcube."
        )
    members = (root.get("consolidated_metadata") or {}).get("metadata", {})
    if STATUS not in members:
        raise SweepError(f"{where} is incomplete: its {ROOT} lists no `status`. Restore that file from a copy.")
    return Record.parse(attrs), members


def may_have_values(array: Array, status: np.ndarray) -> np.ndarray:
    """Which runs, given their status, may have something in an array."""
    if array.holds_warnings:
        return (status == DONE) | (status == FAILED)
    return status == (FAILED if array.name == FAILURE else DONE)
