"""The user's objects in a cube's record, which is JSON."""

import datetime
import json
import pkgutil
from contextlib import suppress
from enum import Enum
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from sweep.models._fingerprints.live import LiveFingerprint, as_first_seen
from sweep.models._fingerprints.source import digest
from sweep.models._fingerprints.walk import BasicFingerprint

OBJECT = "python_object"  # the key that marks a value which JSON cannot hold as it is
_TIMES: dict[str, Any] = {each.__name__: each for each in (datetime.date, datetime.datetime, datetime.time)}


class Unrecorded(Exception):
    """The cube holds only the object's fingerprint."""


def recordable(value: Any) -> Any:
    """A fixed value. What would not come back from JSON the same is recorded by its fingerprint."""
    value = value.item() if isinstance(value, np.generic) else value
    with suppress(TypeError, ValueError):
        copy = json.loads(json.dumps(value))
        if repr(copy) == repr(value):
            return copy
    return {OBJECT: type(value).__name__, "fingerprint": as_first_seen(BasicFingerprint(value).value)}


def is_object(recorded: Any) -> bool:
    return isinstance(recorded, dict) and OBJECT in recorded


def recorded_level(value: Any) -> Any:
    """A level as JSON data. Simple objects can be restored from it; others are kept as a fingerprint."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.bool_ | np.floating | np.integer) and kind is not np.timedelta64:
        return value.item()
    if kind is list:
        return [recorded_level(member) for member in value]
    if kind is dict and OBJECT not in value and all(type(key) is str for key in value):
        return {key: recorded_level(member) for key, member in value.items()}
    if kind is tuple:
        return {OBJECT: "tuple", "members": recorded_level(list(value))}
    if kind in _TIMES.values() and _has_simple_zone(value):
        return {OBJECT: kind.__name__, "text": value.isoformat()}
    if isinstance(value, PurePath):
        return {OBJECT: "Path", "text": value.as_posix(), "content": _content(Path(value))}
    recorded = {OBJECT: kind.__name__, "fingerprint": as_first_seen(LiveFingerprint(value).value)}
    if isinstance(value, Enum):  # a new member of its class leaves this one as it was
        recorded["fingerprint"] = LiveFingerprint((value.name, value.value)).value
        return recorded | {"name": f"{kind.__module__}:{kind.__qualname__}.{value.name}"}
    if callable(value) and hasattr(value, "__qualname__"):
        return recorded | {"name": f"{value.__module__}:{value.__qualname__}"}
    return recorded


def _has_simple_zone(time: Any) -> bool:
    """No time zone, or a fixed offset. A named zone would not survive `isoformat`."""
    zone = getattr(time, "tzinfo", None)
    return zone is None or type(zone) is datetime.timezone


def restored_level(recorded: Any) -> Any:
    if isinstance(recorded, list):
        return [restored_level(member) for member in recorded]
    if not is_object(recorded):
        if isinstance(recorded, dict):
            return {key: restored_level(each) for key, each in recorded.items()}
        return recorded
    if "members" in recorded:
        return tuple(restored_level(recorded["members"]))
    if "text" in recorded:
        if recorded[OBJECT] == "Path":
            return Path(recorded["text"])
        return _TIMES[recorded[OBJECT]].fromisoformat(recorded["text"])
    try:
        return pkgutil.resolve_name(recorded["name"])
    except (KeyError, ValueError, ImportError, AttributeError):
        raise Unrecorded from None


def without_names(recorded: Any) -> Any:
    """A record without import paths, so that an object that has only moved compares as equal."""
    if isinstance(recorded, list):
        return [without_names(member) for member in recorded]
    if isinstance(recorded, dict):
        return {key: without_names(each) for key, each in recorded.items() if key != "name" or OBJECT not in recorded}
    return recorded


def _content(path: Path) -> str | None:
    with suppress(OSError):
        return digest(path.read_bytes())
    return None
