"""Small helpers for the code of a study."""

import hashlib
import importlib.util
import tomllib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._core.machine import cache
from sweep._core.machine.sources import import_root, local_sources
from sweep._core.record import Record
from sweep.models._contract import options_of

if TYPE_CHECKING:
    import xarray as xr


def published(package: str, study: str) -> dict[str, Any]:
    """Read a study's published figures from `published/STUDY.toml` in its package.

    Args:
        package: The name of the study's package. Its own modules can pass `__package__`.
        study: The study's name.

    Returns:
        The contents of the file.

    Examples:
        >>> from sweep.studies import published
        >>> published("sweep.studies.gradient", "gradient_life_cycle")["best_switch"]
        37
    """
    return tomllib.loads(files(package).joinpath("published", f"{study}.toml").read_text(encoding="utf-8"))


def fixed_values(cube: "xr.Dataset") -> dict[str, Any]:
    """Look up the fixed parameters of the sweep that made a cube.

    Args:
        cube: Any cube.

    Returns:
        The values that the sweep gave under `[fixed]`, by name. The model's own defaults are not included.

    Examples:
        >>> import sweep
        >>> cube = sweep.run(lambda x, y: x + y, {"x": [1, 2]}, fixed={"y": 5}, workers=0, progress=False)
        >>> sweep.studies.fixed_values(cube)
        {'y': 5}
    """
    return dict(Record.parse(cube.attrs).fixed)


def declared_outputs(model: Callable[..., Any]) -> dict[str, tuple[str, ...]]:
    """List the outputs that a model describes in `sweep.model(outputs=...)`.

    Args:
        model: The model's function.

    Returns:
        Each output's name, with the names of its own dimensions.

    Examples:
        >>> import sweep
        >>> @sweep.model(outputs={"final": "The last position", "path": "Every position"}, dims={"path": "period"})
        ... def walk(rng): ...
        >>> sweep.studies.declared_outputs(walk)
        {'final': (), 'path': ('period',)}
    """
    options = options_of(model)
    return {name: options.dims.get(name, ()) for name in options.outputs}


def cache_folder(module: str) -> Path:
    """Get a folder in which to keep results that are slow to compute.

    Each version of the module's code, with what it imports from its own package, gets a folder of its own, so an edit
    never finds stale results.

    Args:
        module: The name of the module that computes the results. It need not have been imported.

    Returns:
        An existing, writable folder inside sweep's cache.

    Examples:
        >>> from sweep.studies import cache_folder
        >>> cache_folder("sweep.studies.gradient").is_dir()
        True
    """
    spec = importlib.util.find_spec(module)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"No module named {module!r}")
    file = Path(spec.origin)
    sources = local_sources(file, import_root(file, module))
    return cache.cache_folder("studies", hashlib.sha256(repr(sources).encode()).hexdigest()[:20])
