"""Designed, replicated simulation experiments on Ray, gathered in an xarray/Zarr cube."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweep._core.errors import SweepError

if TYPE_CHECKING:
    from sweep import analysis, designs, studies
    from sweep._core.compile import kernel
    from sweep._engine.api import run
    from sweep._engine.replay import replay
    from sweep.cube._reader import open
    from sweep.models._contract import model

__version__ = "0.2.0"
__all__ = ["SweepError", "__version__", "analysis", "designs", "kernel", "model", "open", "replay", "run", "studies"]

# Imported on first use, so that a worker or `sweep --help` pays only for what it needs.
_HOMES = {
    "kernel": "sweep._core.compile",
    "model": "sweep.models._contract",
    "open": "sweep.cube._reader",
    "replay": "sweep._engine.replay",
    "run": "sweep._engine.api",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in __all__:
        return import_module(f"sweep.{name}")
    raise AttributeError(f"module 'sweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
