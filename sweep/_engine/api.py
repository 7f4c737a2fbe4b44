"""`sweep.run`: a whole sweep from Python."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._engine.options import RunOptions
from sweep._engine.planning.plan import Plan, make_plan
from sweep._engine.planning.request import Source, find, with_keys
from sweep._engine.running.progress import Progress
from sweep._engine.running.runner import SweepOutcome, execute
from sweep.cube._reader import loaded, open

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sweep.designs import Design

_LOADED_BYTES = 64 * 2**20  # a stored cube up to this size is returned in memory


def run(
    model_or_study: Source,
    factors: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    replications: int | None = None,
    store: str | os.PathLike[str] | None = None,
    design: "str | Mapping[str, Any] | Design | pd.DataFrame | Sequence[Mapping[str, Any]] | None" = None,
    cross: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed: int | None = None,
    common_random_numbers: bool | None = None,
    precision: Mapping[str, Any] | None = None,
    search: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    audit: bool | None = None,
    workers: int | None = None,
    address: str | None = None,
    overwrite: bool = False,
    accept_code_change: bool = False,
    retry_failed: bool = False,
    repair: bool = False,
    fail_fast: bool = False,
    progress: bool = True,
) -> "xr.Dataset":
    """Run a model at every point of a design, and return the results as a cube.

    The arguments from `factors` to `audit`, except `store`, are the keys of a sweep file. If `model_or_study` is a
    study or a sweep file, they override its values.

    Args:
        model_or_study: What to run: a function, a Mesa model's class, a name from `sweep list`, `"file.py:function"`,
            or the path of a sweep file.
        factors: The parameters to vary. Each name maps to a list of levels, a range such as `{"low": 0, "high": 1}`,
            a distribution or `scenarios`. A SALib problem, or the path of its parameter file, is accepted too.
        replications: How many runs each point gets. By default 1.
        store: The folder or fsspec address in which to keep the cube. If a cube is there already, only the runs that
            it lacks are computed. Without `store`, nothing is kept on disk.
        design: The kind of design, such as `"nolh"`; a mapping with `kind`, `points` and `where`; or the points
            themselves, as a `Design`, a DataFrame or a list of dicts. By default a full grid.
        cross: Further factors, at each of whose levels the whole design is repeated. A name may also map to another
            `Design`.
        fixed: Parameters that have the same value in every run.
        seed: The seed of the design and of all runs. By default 0.
        common_random_numbers: Give a replication the same random stream at every point, which makes differences
            between points more precise. Off by default.
        precision: Replicate each point until an output is known well enough: a mapping with `output`, `half_width`
            and `max_replications`.
        search: Let the results so far choose the next points: a mapping with `goal`, `runs`, and optionally `output`
            or `targets`.
        time_limit: Seconds after which a run is ended and recorded as failed.
        audit: Repeat a few runs at the end, and warn if they give other results. On by default.
        workers: How many worker processes to use, by default one per core. With 0 the model runs in this process,
            without Ray.
        address: The Ray cluster to join, as `"HOST:PORT"` or `"auto"`. By default `RAY_ADDRESS`, a Ray that this
            process has started, or else a private one on this machine.
        overwrite: Replace the cube at `store` instead of adding to it.
        accept_code_change: Add to the cube although the model's code has changed. The cube records the change.
        retry_failed: Run the cube's failed runs again.
        repair: Verify every stored chunk, and compute the runs of damaged ones again.
        fail_fast: Stop at the first failed run.
        progress: Show progress on standard error.

    Returns:
        The cube: an xarray Dataset with a variable for each output. A model that returns a single number has one
        output, named `value`. A grid has a dimension for each factor; any other design has the dimension `point`,
        with the factors as coordinates along it. Then come the crossed factors, `replication`, and each array
        output's own dimensions. The variable `status` is 0 for a pending run, 1 for a finished one, 2 for a failed
        one and 3 for one that was not requested. Values that no run has given are NaN.

    Raises:
        SweepError: The input is wrong, or the sweep could not go on. Failed runs alone give only a warning.

    Examples:
        >>> import sweep
        >>> def walk(rng, drift):
        ...     return {"final": (drift + rng.standard_normal(100)).sum()}
        >>> cube = sweep.run(walk, {"drift": [0.0, 1.0]}, replications=50, workers=0, progress=False)
        >>> dict(cube.final.sizes)
        {'drift': 2, 'replication': 50}
        >>> 95 < float(cube.final.sel(drift=1.0).mean()) < 105
        True
    """
    request = with_keys(
        find(model_or_study),
        factors=factors,
        replications=replications,
        design=design,
        cross=cross,
        fixed=fixed,
        seed=seed,
        common_random_numbers=common_random_numbers,
        precision=precision,
        search=search,
        time_limit=time_limit,
        audit=audit,
    )
    with Progress(progress):  # a design's search may have to be compiled
        plan = make_plan(request)
    options = RunOptions(workers, address, overwrite, accept_code_change, retry_failed, repair, fail_fast, progress)
    if store is None:
        outcome, cube = _without_store(plan, options)
    else:
        outcome = execute(plan, os.fspath(store), options)
        cube = open(store)
        cube = loaded(cube) if cube.nbytes <= _LOADED_BYTES else cube
    for warning in outcome.warnings:
        warnings.warn(warning, stacklevel=2)
    if outcome.failed:
        warnings.warn(
            f"{outcome.failed:,} runs failed. sweep.analysis.failures(cube) says where and why.", stacklevel=2
        )
    return cube


def _without_store(plan: Plan, options: RunOptions) -> tuple[SweepOutcome, "xr.Dataset"]:
    import psutil

    with ExitStack() as cleaning:
        folder = tempfile.mkdtemp(prefix="sweep-")
        cleaning.callback(shutil.rmtree, folder, ignore_errors=True)
        store = str(Path(folder, "cube.zarr"))
        outcome = execute(plan, store, options, temporary=True)
        cube = open(store)
        if cube.nbytes < psutil.virtual_memory().available / 3:
            return outcome, loaded(cube).drop_encoding()
        cleaning.pop_all()
    warnings.warn(f"The cube is too large for memory, and stays in {store}. Move or remove it.", stacklevel=3)
    return outcome, cube
