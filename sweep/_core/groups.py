"""Which factors are analysed together."""

from collections.abc import Mapping
from typing import Any


def groups_of(factors: Mapping[str, Any]) -> dict[str, str]:
    """Each factor's group, given a sweep file's table of them. Shares are a group, and any other factor is its own."""
    groups: dict[str, str] = {}
    for name, spec in factors.items():
        keys = spec if isinstance(spec, Mapping) else {}
        groups |= dict.fromkeys(keys.get("shares", [name]), keys.get("group", name))
    return groups
