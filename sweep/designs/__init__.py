"""Lay out the points of an experiment, and measure how good they are."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweep.designs._design import Design
from sweep.designs._make import make

if TYPE_CHECKING:
    from sweep.designs._picture import scatter_matrix
    from sweep.designs._quality import Quality, quality

__all__ = ["Design", "Quality", "make", "quality", "scatter_matrix"]

# Imported on first use: they need pandas and matplotlib, which a grid does not.
_HOMES = {"Quality": "_quality", "quality": "_quality", "scatter_matrix": "_picture"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
