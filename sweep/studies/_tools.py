"""Small helpers for the code of a study."""

import hashlib
import importlib.util
import tomllib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._core import cache
from sweep._core.record import Record
from sweep._core.sources import import_root, local_sources
from sweep.models._contract import options_of

if TYPE_CHECKING:
    import xarray as xr


def published(package: str, study: str) -> dict[str, Any]:
    """The contents of `published/STUDY.toml` in a study package, which its own modules name as `__package__`."""
    return tomllib.loads(files(package).joinpath("published", f"{study}.toml").read_text(encoding="utf-8"))


def fixed_values(cube: "xr.Dataset") -> dict[str, Any]:
    """The values that the cube's sweep gave under `[fixed]`."""
    return dict(Record.parse(cube.attrs).fixed)


def declared_outputs(model: Callable[..., Any]) -> dict[str, tuple[str, ...]]:
    """The outputs that a model describes with `sweep.model`, each with the names of its own dimensions."""
    options = options_of(model)
    return {name: options.dims.get(name, ()) for name in options.outputs}


def cache_folder(module: str) -> Path:
    """A folder for results that are slow to compute with `module`, which is named and need not have been imported.

    Each version of the module's code, with what it imports from its own package, gets a folder of its own.
    """
    spec = importlib.util.find_spec(module)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"No module named {module!r}")
    file = Path(spec.origin)
    sources = local_sources(file, import_root(file, module))
    return cache.cache_folder("studies", hashlib.sha256(repr(sources).encode()).hexdigest()[:20])
