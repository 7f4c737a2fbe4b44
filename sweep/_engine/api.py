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
from sweep._engine.plan import Plan, make_plan
from sweep._engine.request import Source, find, with_keys
from sweep._engine.runner import Ending, execute
from sweep.cube._reader import open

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
    """Run a sweep and return its cube.

    The arguments from `factors` to `audit`, except `store`, are the sweep file's keys. They are laid over those of a
    study or file.

    Args:
        model_or_study: A function, a Mesa model's class, a name from `sweep list`, "file.py:function", or a sweep file.
        factors: Each factor's list of levels, range (`low`, `high`, `steps`), distribution or `scenarios`. A SALib
            problem, or the path of its parameter file, serves too.
        replications: How many runs each point gets. By default 1.
        design: The kind of design, such as "nolh"; a mapping with `kind`, `points` and `where`; or the points
            themselves, as a `Design`, a DataFrame or a list of dicts. By default a full grid.
        cross: Factors whose levels are crossed in full with the design, or another `Design` under a name.
        fixed: Parameters that are the same in every run.
        seed: Seeds the design and every run. By default 0.
        common_random_numbers: Give each replication the same random stream at every point.
        precision: Replicate each point until an output is known well enough: a mapping with `output`, `half_width` and
            `max_replications`.
        search: Let the results choose the points: a mapping with `goal`, `runs`, and maybe `output` or `targets`.
        time_limit: Seconds after which a run is ended and recorded as failed.
        audit: Repeat a few runs at the end, and warn if the model is not what it seems. On by default.
        store: The cube's folder or fsspec address. A cube that is there is resumed or grown. Without it, nothing is
            kept on disk.
        workers: How many Ray actors, by default one per core; 0 runs the model in this process.
        address: A Ray cluster to join. By default `RAY_ADDRESS`, a Ray that this process has started, or a private one.
        overwrite: Replace the cube at `store`.
        accept_code_change: Add to the cube although the model's code has changed. The cube records that.
        retry_failed: Run the cube's failed runs again.
        repair: Verify every chunk, and compute the runs of damaged ones again.
        fail_fast: Stop at the first failed run.
        progress: Show progress on standard error.

    Returns:
        An xarray dataset with a variable for each output, and `status`, which is 1 for a finished run. A grid has a
        dimension for each factor; any other design has `point`, with the factors as coordinates along it. Then come
        the crossed factors, `replication`, and each array's own dimensions. What no run has filled is NaN.

    Raises:
        SweepError: The input is bad, or the sweep could not go on. If only some runs fail, there is a warning instead.

    Example:
        >>> cube = run(lambda rng, sd: rng.normal(0, sd), {"sd": [1, 2]}, replications=5, workers=0, progress=False)
        >>> cube.value.dims
        ('sd', 'replication')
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
    plan = make_plan(request)
    options = RunOptions(workers, address, overwrite, accept_code_change, retry_failed, repair, fail_fast, progress)
    if store is None:
        ending, cube = _without_store(plan, options)
    else:
        ending = execute(plan, os.fspath(store), options)
        cube = open(store)
        cube = cube.load() if cube.nbytes <= _LOADED_BYTES else cube
    for warning in ending.warnings:
        warnings.warn(warning, stacklevel=2)
    if ending.failed:
        warnings.warn(f"{ending.failed:,} runs failed. sweep.analysis.failures(cube) says where and why.", stacklevel=2)
    return cube


def _without_store(plan: Plan, options: RunOptions) -> tuple[Ending, "xr.Dataset"]:
    import psutil

    with ExitStack() as cleaning:
        folder = tempfile.mkdtemp(prefix="sweep-")
        cleaning.callback(shutil.rmtree, folder, ignore_errors=True)
        store = str(Path(folder, "cube.zarr"))
        ending = execute(plan, store, options, temporary=True)
        cube = open(store)
        if cube.nbytes < psutil.virtual_memory().available / 3:
            return ending, cube.load().drop_encoding()
        cleaning.pop_all()
    warnings.warn(f"The cube is too large for memory, and stays in {store}. Move or remove it.", stacklevel=3)
    return ending, cube
