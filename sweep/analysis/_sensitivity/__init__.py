"""Which factors drive an outcome, by the method that fits the design."""

import math
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep.analysis._intervals import check_confidence
from sweep.analysis._layout import Layout
from sweep.analysis._responses import Responses
from sweep.analysis._sample import Last, Sample, Window
from sweep.analysis._sensitivity._grid import decompose
from sweep.analysis._sensitivity._result import Result
from sweep.analysis._sensitivity._structured import elementary_effects, sobol_indices
from sweep.analysis._words import counted, listed, percent


def sensitivity(
    cube: xr.Dataset, *, output: str | None = None, last: Last = None, window: Window = None, confidence: float = 0.95
) -> pd.DataFrame:
    """How much each factor matters to an output's expected value, with a row for each factor.

    | Design | Method | Columns |
    | --- | --- | --- |
    | `saltelli` | Sobol indices | `first_order`, `total`, and `_low` and `_high` of each |
    | grid | variance decomposition | the same |
    | `morris` | elementary effects | `mu`, `mu_star`, `mu_star_low`, `mu_star_high`, `sigma`, `noise`, `n` |
    | any other | Sobol indices of a metamodel | as for `saltelli` |

    `first_order` is the share of the variance between points that a factor explains alone; `total` includes its
    interactions. Replication noise is taken out of both. An array output counts as each run's mean over `last` or
    `window`, which are those of `summary`.

    The frame's `attrs` hold `method`, `noise_share` (of one run's variance), `fit` (a metamodel's cross-validated R²),
    `notes` and `warnings`. Each of the last, such as missing runs or a poor fit, is also issued as a warning.
    """
    check_confidence(confidence)
    result = analyse(Responses.of(Sample(Layout(cube), output, last=last, window=window)), confidence)
    for text in result.warnings:
        warnings.warn(text, stacklevel=2)
    return result.table


def analyse(responses: Responses, confidence: float = 0.95) -> Result:
    layout = responses.layout
    _require_variation(responses)
    responses.require_variances()
    if "point" not in layout.point_dims:
        result = decompose(responses, confidence)
    elif layout.kind == "saltelli":
        result = sobol_indices(responses, confidence)
    elif layout.kind == "morris":
        result = elementary_effects(responses, confidence)
    else:
        from sweep.analysis._sensitivity._metamodel import from_metamodel

        result = from_metamodel(responses, confidence)
    _report_missing(responses, result)
    noise_share = _report_noise(responses, result)
    result.table.attrs = {
        "output": responses.output,
        "method": result.method,
        "noise_share": noise_share,
        "fit": result.fit,
        "notes": result.notes,
        "warnings": result.warnings,
    }
    return result


def _require_variation(responses: Responses) -> None:
    means = responses.mean[responses.usable]
    if len(means) < 2:
        raise SweepError(
            f"Sensitivity compares points, but {responses.output!r} has a finite value at "
            f"{counted(len(means), 'point')}. Sweep a factor over several values, or see `sweep status` for lost runs."
        )
    if np.ptp(means) <= 1e-14 * np.abs(means).max():
        raise SweepError(f"{responses.output!r} is the same at every point, so no factor has an effect to measure.")


def _report_missing(responses: Responses, result: Result) -> None:
    if lost := [f"{count:,} {name}" for name, count in responses.lost.items() if count]:
        empty = int((responses.wanted & ~responses.usable).sum())
        result.warnings.insert(
            0,
            f"Runs are left out: {listed(lost)}"
            + (f", which leaves {counted(empty, 'point')} with no value" if empty else "")
            + ". If they are missing because of their outcome or their place in the design, the results are biased.",
        )


def _report_noise(responses: Responses, result: Result) -> float:
    """Say how much of one run's variance is replication noise, and whether the factors rise above it."""
    if not responses.replicated:
        result.notes.append(
            "With one replication, noise cannot be told from factor effects. If the model is random, replicate it."
        )
        return math.nan
    usable, run_variance = responses.usable, responses.run_variance
    between, noise = float(responses.mean[usable].var()), float(responses.noise[usable].var(axis=0).sum())
    if run_variance == 0:
        result.notes.append("Replications are identical, so there is no noise.")
        return 0.0
    noise_share = run_variance / (run_variance + max(between - noise, 0))
    result.notes.append(
        f"Replication noise is {percent(noise_share)} of the variance of one run, and "
        f"{percent(min(noise / between, 1))} of the variance between the points' means."
    )
    if not _above_noise(responses, between, noise):
        result.distrust(
            "The points differ no more than replication noise would make them, so any effect may be chance. "
            "Run more replications."
        )
    return noise_share


def _above_noise(responses: Responses, between: float, noise: float) -> bool:
    """The F test of a one-way analysis of variance, at 1%."""
    from scipy.special import fdtrc

    folds = np.minimum(responses.n[responses.usable], responses.noise.shape[1])
    return noise == 0 or bool(fdtrc(len(folds) - 1, (folds - 1).sum(), between / noise) < 0.01)
