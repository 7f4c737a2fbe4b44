"""`sweep.replay`: one run of a cube again, in this process."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep._core.points import Points, describe
from sweep._core.record import Record
from sweep._core.task import Task
from sweep._engine.planning.objects import Unrecorded, is_object, recorded_level, restored_level, without_names
from sweep._engine.planning.plan import Plan, make_plan
from sweep._engine.planning.request import SweepRequest, with_keys
from sweep._engine.resuming import provenance
from sweep._engine.sweep_file.spec import validate
from sweep.cluster._pool import limited_threads
from sweep.cube._format.arrays import POINT, REPLICATION
from sweep.cube._reader import open
from sweep.cube._storage.storage import is_remote
from sweep.designs._factors.parse import parse_factors
from sweep.designs._factors.types import Levels
from sweep.models._outputs.collector import BadOutput, Collector

if TYPE_CHECKING:
    import xarray as xr


def replay(
    cube: "xr.Dataset | str | os.PathLike[str]",
    at: Mapping[str, Any] | None = None,
    *,
    replication: int = 0,
    model: str | Callable[..., Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    factors: Mapping[str, Any] | None = None,
) -> Any:
    """Repeat one run of a cube in this process, with the random stream that it had.

    Use it to debug a failed or surprising run: the model's exceptions are not caught. The cube is not changed.

    Args:
        cube: A cube, or its path.
        at: The values of enough factors to single out one point, or its number as `{"point": 3}`.
        replication: The replication's number, counted from 0.
        model: The model, if the cube cannot find it: because it was written in a notebook, say, or has moved.
        fixed: Fixed values that the cube could not record, such as arrays.
        factors: Factors whose levels the cube could not record, as they were given to the sweep.

    Returns:
        Whatever the model returns.

    Examples:
        >>> import sweep
        >>> def model(rng, price):
        ...     return {"sales": 10 - price + rng.normal(0, 0.1)}
        >>> cube = sweep.run(model, {"price": [1, 2]}, replications=20, workers=0, progress=False)
        >>> again = sweep.replay(cube, {"price": 2}, replication=7, model=model)
        >>> again["sales"] == float(cube.sales.sel(price=2, replication=7))
        True
    """
    cube = open(cube) if isinstance(cube, str | os.PathLike) else cube
    return Replay(cube, at or {}, replication, model, fixed, factors)()


def _locate(cube: "xr.Dataset", at: Mapping[str, Any], replication: int) -> dict[str, int]:
    """Where along each dimension the one run lies that `at` and `replication` name."""
    dims = [str(dim) for dim in cube["status"].dims]
    known = list(dict.fromkeys([*_factors(cube), *dims[:-1]]))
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
    return {dim: int(match.argmax()) for dim, match in matches.items()}


class Replay:
    """One run of a cube, ready to be made again."""

    def __init__(
        self,
        cube: "xr.Dataset",
        at: Mapping[str, Any],
        replication: int,
        model: str | Callable[..., Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        factors: Mapping[str, Any] | None = None,
    ) -> None:
        record = Record.parse(cube.attrs)
        objects = _given_levels(record, at, factors or {})
        given_as_objects = [name for name in at if name in record.levels and _is_object(at[name])]
        labels = {name: next(iter(objects[name])) for name in given_as_objects}
        place = _locate(cube, {**at, **labels}, replication)
        self.run = cube.isel(place)
        self._plan = _plan(cube, record, self.run, model, fixed or {}, objects)
        if differences := provenance.differences(self._plan, record):
            warnings.warn(f"This may not be the run in the cube: {differences}.", stacklevel=3)
        task = Task.of(np.array([replication]), self._plan.points, replication + 1)
        self._task = replace(task, repeats=_repeats(cube, place) if record.seeding.shared_by == "no points" else None)

    def __call__(self) -> Any:
        with self._plan.job.executor() as executor, limited_threads(self._plan.model.options.cpus):
            return executor.replay(self._task)

    def unlike_the_cube(self, result: Any) -> list[str]:
        """The outputs in which `result` differs from the stored run."""
        from sweep.cube._checking.stored_run import differences_from_stored

        collector = Collector(replace(self._plan.model.options, batch=0))
        try:
            collector.add(0, result)
        except BadOutput:
            return ["what it returns"]
        return differences_from_stored(collector.groups()[0], self.run)


def _plan(
    cube: "xr.Dataset",
    record: Record,
    run: "xr.Dataset",
    model: str | Callable[..., Any] | None,
    fixed: Mapping[str, Any],
    objects: Mapping[str, Mapping[Any, Mapping[str, Any]]],
) -> Plan:
    """A plan for a grid of the one point."""
    values = {**record.fixed, **fixed}
    has_no_file = "<" in record.model or record.model.startswith("__main__:")
    if model is None and not record.command and has_no_file:
        raise SweepError("This cube's model has no file of its own. In Python, pass it: sweep.replay(..., model=...).")
    if opaque := [name for name, value in values.items() if is_object(value)]:
        raise SweepError(f"The fixed value {opaque[0]!r} was a Python object. Pass it: sweep.replay(..., fixed=...).")
    factors = {}
    for name in _factors(cube):
        factors[name] = _one_level(record, name, run[name].item(), objects.get(name, {}))
    document = {
        "seed": record.seed,
        "common_random_numbers": record.common_random_numbers,
        "factors": factors,
        "fixed": values,
    }
    if record.command:
        document["command"] = record.command
    else:
        document["model"] = model if isinstance(model, str) else record.model
    spec = validate(document)
    source = cube.encoding.get("source", "")
    beside = Path(source).resolve().parent if source and not is_remote(source) else Path.cwd()
    folder = Path.cwd() if isinstance(model, str) else (beside / record.folder).resolve()
    plan = make_plan(SweepRequest(spec, folder, "replay", model if callable(model) else None))
    former = provenance.former_defaults(plan, record)
    if unset := {name: former[name] for name in former.keys() - {*values, *factors}}:
        plan = make_plan(with_keys(plan.request, fixed=unset))
    return replace(plan, seeding=record.seeding)


def _given_levels(record: Record, at: Mapping[str, Any], factors: Mapping[str, Any]) -> dict[str, dict[Any, Any]]:
    """For each factor whose levels the caller has passed as objects, what their labels stand for."""
    given = {name: levels for name, levels in factors.items() if name in record.levels}
    given |= {name: [value] for name, value in at.items() if name in record.levels and _is_object(value)}
    parsed = parse_factors(given, (), title="factors")
    found = {each.name: each.settings for each in parsed if isinstance(each, Levels) and each.settings}
    for name in at.keys() & found.keys():  # its label may be the user's own, or numbered among others
        if _is_object(at[name]):
            recorded = without_names(recorded_level({name: at[name]}))
            alike = [label for label, each in record.levels[name].items() if without_names(each) == recorded]
            if alike and str(next(iter(found[name]))) not in alike:
                found[name] = {alike[0]: {name: at[name]}}
    return found


def _is_object(value: Any) -> bool:
    if type(value) in (bool, int, float, str):
        return False
    return not isinstance(value, np.number | np.bool_ | np.str_)


def _one_level(record: Record, name: str, level: Any, objects: Mapping[Any, Mapping[str, Any]]) -> Any:
    """The factor with just this level, as a sweep file would have it."""
    if str(level) not in record.levels.get(name, {}):
        return [level]
    try:
        settings = objects[level] if level in objects else restored_level(record.levels[name][str(level)])
    except Unrecorded:
        raise SweepError(
            f"The level {level!r} of {name} was a Python object. Pass the factor: sweep.replay(..., factors=...)."
        ) from None
    return {"scenarios": {level: settings}} if isinstance(level, str) else [settings[name]]


def _repeats(cube: "xr.Dataset", place: Mapping[str, int]) -> np.ndarray | None:
    """How many earlier points of the design equal the run's point."""

    def points_of(cube: "xr.Dataset") -> Points:
        dims = [str(dim) for dim in cube["status"].dims if dim != REPLICATION]
        axes: dict[str, dict[str, np.ndarray]] = {dim: {} for dim in dims}
        for name in _factors(cube):
            for dim in dims:
                if cube[name].dims == (dim,):
                    axes[dim][name] = cube[name].values
        return Points(axes)

    points = whole = points_of(cube)
    with suppress(SweepError, KeyError):
        whole = points_of(open(cube.encoding["source"]))
    if not whole.has_repeats:
        return None
    for name, values in whole.factors.items():
        if not np.array_equal(values, points.factors.get(name, ())):
            raise SweepError(
                "The design has some points more than once. Pass the whole cube, and the point's number in it."
            )
    number = np.ravel_multi_index([place[dim] for dim in points.axes], points.shape)
    return points.repeats_at(np.array([number]))


def _factors(cube: "xr.Dataset") -> list[str]:
    record = Record.parse(cube.attrs)
    crossed_designs = [name for name, each in record.cross.items() if isinstance(each, Mapping)]
    not_factors = (REPLICATION, POINT, *crossed_designs, *record.not_factors)
    return [str(name) for name in cube["status"].coords if name not in not_factors]


def _matching(name: str, levels: np.ndarray, value: Any) -> np.ndarray:
    if levels.dtype.kind not in "biuf":
        is_toml_boolean = isinstance(value, bool) and str(value) not in levels.tolist()
        value = str(value).lower() if is_toml_boolean else str(value)
    exact = np.array([level == value for level in levels.tolist()])
    if exact.any():
        return exact
    if levels.dtype.kind == "f" and isinstance(value, int | float):  # as a table prints it
        near = np.array([math.isclose(level, value, rel_tol=1e-5) for level in levels.tolist()])
        if near.any():
            return near
    distinct = list(dict.fromkeys(levels.tolist()))
    raise SweepError(f"The cube has no {name} = {value!r}. It has {_listed_or_range(distinct)}.")


def _listed_or_range(levels: list[Any]) -> str:
    if len(levels) > 12:
        return f"{min(levels)!r} to {max(levels)!r}"
    return ", ".join(map(repr, levels))
