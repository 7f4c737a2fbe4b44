"""From a cube to tables, figures and a report. Every function reads the cube in pieces, however large it is."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep.analysis import plots
    from sweep.analysis._best import best
    from sweep.analysis._compare import compare
    from sweep.analysis._estimates import estimates
    from sweep.analysis._export import export
    from sweep.analysis._failures import failures
    from sweep.analysis._metamodel import Metamodel, metamodel
    from sweep.analysis._output.tables import render
    from sweep.analysis._output.view import View
    from sweep.analysis._regions import regions
    from sweep.analysis._report import report
    from sweep.analysis._sensitivity import sensitivity
    from sweep.analysis._summary import share, summary

__all__ = [
    "Metamodel",
    "View",
    "best",
    "compare",
    "estimates",
    "export",
    "failures",
    "metamodel",
    "plots",
    "regions",
    "render",
    "report",
    "sensitivity",
    "share",
    "summary",
]

# Any other name has a module of its own.
_HOMES = {"Metamodel": "metamodel", "View": "output.view", "render": "output.tables", "share": "summary"}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.plots")
    if name in __all__:
        return getattr(import_module(f"{__name__}._{_HOMES.get(name, name)}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
