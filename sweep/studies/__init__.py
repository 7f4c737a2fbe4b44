"""Studies: experiments that ship with their models and published figures, and what it takes to write one.

Each built-in model is imported from its folder, as in `from sweep.studies.regret import regret`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweep._core.errors import suggest
from sweep._core.status import DONE
from sweep.studies._catalogue import Revision
from sweep.studies._check import Check, check, has_checks, recorded_figures, views
from sweep.studies._tools import cache_folder, declared_outputs, fixed_values, published

if TYPE_CHECKING:
    from sweep._files.table import read_table
    from sweep.analysis._output.view import View

__all__ = [
    "DONE",
    "Check",
    "Revision",
    "View",
    "cache_folder",
    "check",
    "declared_outputs",
    "fixed_values",
    "has_checks",
    "published",
    "read_table",
    "recorded_figures",
    "suggest",
    "views",
]

_HOMES = {"View": "sweep.analysis._output.view", "read_table": "sweep._files.table"}  # imported on first use


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
