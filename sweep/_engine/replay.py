"""`sweep.replay`: one run of a cube again, in this process."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep._core.points import describe
from sweep._core.record import Record
from sweep._core.task import Task
from sweep._engine import provenance
from sweep._engine.plan import make_plan
from sweep._engine.request import SweepRequest, with_keys
from sweep._engine.spec import validate
from sweep.cluster._pool import limited_threads
from sweep.cube._format import REPLICATION
from sweep.cube._reader import open
from sweep.cube._storage import is_remote

if TYPE_CHECKING:
    import xarray as xr


def replay(
    cube: "xr.Dataset | str | os.PathLike[str]",
    at: Mapping[str, Any] | None = None,
    *,
    replication: int = 0,
    model: str | Callable[..., Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
) -> Any:
    """Repeat one run with the random stream that it had, and return what the model returns.

    The model's exceptions pass through, for a debugger to catch. The cube is not changed.

    Args:
        cube: A cube or its path.
        at: Values of factors, or `point`, enough to single out one point.
        replication: Counted from 0.
        model: The model, if the cube cannot name it, as for one written in a notebook, or if it has moved.
        fixed: Fixed values that the cube could not record, such as arrays.
    """
    cube = open(cube) if isinstance(cube, str | os.PathLike) else cube
    return prepare(cube, select(cube, at or {}, replication), model, fixed)()


def select(cube: "xr.Dataset", at: Mapping[str, Any], replication: int) -> "xr.Dataset":
    """The one run that `at` and `replication` name."""
    dims = [str(dim) for dim in cube["status"].dims]
    known = [*_factors(cube), *(dim for dim in dims if dim == "point")]
    matches = {dim: np.ones(cube.sizes[dim], bool) for dim in dims}
    for name, value in [*at.items(), (REPLICATION, replication)]:
        if name not in (*known, REPLICATION):
            raise SweepError(f"The cube has no factor {name!r}. {suggest(name, known)}")
        matches[str(cube[name].dims[0])] &= _matching(name, cube[name].values, value)
    for dim, match in matches.items():
        if not match.any():
            raise SweepError(f"No point has {describe(at)}. `sweep design` lists the points.")
        if match.sum() > 1:
            raise SweepError(f"{match.sum():,} points match. Say which with --at {dim}=VALUE.")
    return cube.isel({dim: int(match.argmax()) for dim, match in matches.items()})


def prepare(
    cube: "xr.Dataset",
    run: "xr.Dataset",
    model: str | Callable[..., Any] | None,
    fixed: Mapping[str, Any] | None = None,
) -> Callable[[], Any]:
    record = Record.parse(cube.attrs)
    values = {**record.fixed, **(fixed or {})}
    if model is None and ("<" in record.model or record.model.startswith("__main__:")):
        raise SweepError("This cube's model has no file of its own. In Python, pass it: sweep.replay(..., model=...).")
    if opaque := [name for name, value in values.items() if isinstance(value, dict) and "python_object" in value]:
        raise SweepError(f"The fixed value {opaque[0]!r} was a Python object. Pass it: sweep.replay(..., fixed=...).")
    factors = {name: [run[name].item()] for name in _factors(cube)}
    spec = validate(
        {
            "model": model if isinstance(model, str) else record.model,
            "seed": record.seed,
            "common_random_numbers": record.common_random_numbers,
            "factors": factors,
            "fixed": values,
        }
    )
    source = cube.encoding.get("source", "")
    beside = Path(source).resolve().parent if source and not is_remote(source) else Path.cwd()
    folder = Path.cwd() if isinstance(model, str) else (beside / record.folder).resolve()
    plan = make_plan(SweepRequest(spec, folder, "replay", model if callable(model) else None))
    former = provenance.former_defaults(plan, record)
    if unset := {name: former[name] for name in former.keys() - {*values, *factors}}:
        plan = make_plan(with_keys(plan.request, fixed=unset))
    if differences := provenance.differences(plan, record):
        warnings.warn(f"This may not be the run in the cube: {differences}.", stacklevel=3)

    def repeat() -> Any:
        number = int(run[REPLICATION])
        with plan.job.loaded() as executor, limited_threads(plan.model.options.cpus):
            return executor.replay(Task.of(np.array([number]), plan.points, number + 1))

    return repeat


def _factors(cube: "xr.Dataset") -> list[str]:
    return [str(name) for name in cube["status"].coords if name != REPLICATION]


def _matching(name: str, levels: np.ndarray, value: Any) -> np.ndarray:
    if levels.dtype.kind not in "biuf":
        value = str(value).lower() if isinstance(value, bool) else str(value)
    exact = np.array([level == value for level in levels.tolist()])
    if exact.any():
        return exact
    if levels.dtype.kind == "f" and isinstance(value, int | float):  # as a table prints it
        near = np.array([math.isclose(level, value, rel_tol=1e-5) for level in levels.tolist()])
        if near.any():
            return near
    distinct = list(dict.fromkeys(levels.tolist()))
    shown = ", ".join(map(repr, distinct)) if len(distinct) <= 12 else f"{min(distinct)!r} to {max(distinct)!r}"
    raise SweepError(f"The cube has no {name} = {value!r}. It has {shown}.")
