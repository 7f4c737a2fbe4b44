"""A fingerprint with libraries' objects kept apart. Only repeating runs can tell whether those have really changed.

A graph that has been read holds a cache, and a workbook notes when it was made, so their digests differ without an
edit. An instance of a jitclass cannot be read at all, so its digest is the same after one.
"""

import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

from sweep.models._fingerprints.live import LiveFingerprint
from sweep.models._fingerprints.walk import is_users_module

UNREAD = "unread"
_READ_EXACTLY = {*sys.stdlib_module_names, "numpy", "pandas", "xarray", "sweep"}
_SIGNS_OF_DATA_OR_CODE = ("__array__", "__arrow_c_stream__", "toarray", "py_func", "__wrapped__")


class Outline(LiveFingerprint):
    """In this walk a library's object counts only by its type."""

    def __init__(self, value: Any) -> None:
        self._apart: list[Any] = []
        super().__init__(value)

    def _parts(self, value: Any) -> Iterator[Any]:
        if _is_librarys_object(value):
            self._apart.append(value)
            yield type(value).__name__
        else:
            yield from super()._parts(value)

    def objects(self) -> dict[str, str]:
        """A digest of each library's object, or UNREAD, under a name that the user will know."""
        names = {id(get()): name for name, get in self.variables.items()}
        named: dict[str, list[Any]] = {}
        for each in self._apart:
            kind = f"of type {type(each).__name__}"
            named.setdefault(f"{names[id(each)]}, {kind}" if id(each) in names else f"an object {kind}", []).append(
                each
            )
        walks = {name: LiveFingerprint(values) for name, values in named.items()}
        return {
            name: UNREAD if any(map(_is_librarys_object, each.unread)) else each.value for name, each in walks.items()
        }


def outlined(value: Any) -> dict[str, Any]:
    """As a cube records it: empty if the value holds no library's object."""
    outline = Outline(value)
    return {"outline": outline.value, "objects": objects} if (objects := outline.objects()) else {}


def _is_librarys_object(value: Any) -> bool:
    if isinstance(value, type | FunctionType | ModuleType | list | tuple | dict | set):
        return False
    module = type(value).__module__ or ""
    if (
        module.partition(".")[0] in _READ_EXACTLY
        or module.startswith("scipy.stats.")
        or is_users_module(sys.modules.get(module))
    ):
        return False
    return set(dir(value)).isdisjoint(_SIGNS_OF_DATA_OR_CODE)
