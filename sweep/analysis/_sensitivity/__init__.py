"""Which factors drive an outcome, by the method that fits the design."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import fdtrc

from sweep._core.errors import SweepError, suggest
from sweep._core.machine.helper import from_both_ends
from sweep._core.words import counted, listed, merge_step_messages, percent
from sweep._estimators.intervals import check_confidence
from sweep._estimators.statistic import Statistic
from sweep.analysis._output.frames import beside_labels, with_warnings
from sweep.analysis._reading.derived import layout_with
from sweep.analysis._reading.groups import as_names
from sweep.analysis._reading.sample import Sample
from sweep.analysis._reading.searched import search_warnings
from sweep.analysis._reading.window import Last, Window
from sweep.analysis._sensitivity._grid import decompose
from sweep.analysis._sensitivity._result import Result
from sweep.analysis._statistics.responses import MEAN, Responses

ONE_REPLICATION = "With one replication, noise cannot be told from factor effects."


def sensitivity(
    cube: xr.Dataset,
    *,
    output: str | None = None,
    statistic: str = "mean",
    by: str | Sequence[str] | None = None,
    last: Last = None,
    window: Window = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Measure how much each factor matters to an output, by the method that suits the design.

    | Design | Method | Columns |
    | --- | --- | --- |
    | `saltelli` | Sobol indices | `first_order`, `total`, and `_low` and `_high` of each |
    | `grid` | Variance decomposition | The same |
    | `morris` | Elementary effects | `mu`, `mu_star`, `mu_star_low`, `mu_star_high`, `sigma`, `noise`, `n` |
    | Any other | Sobol indices of a metamodel | As for `saltelli` |

    `first_order` is the share of the variance between points that a factor explains alone, and `total` adds its
    interactions with other factors. Replication noise is removed from both.

    Args:
        cube: A cube from `sweep.run` or `sweep.open`, or a selection from one.
        output: The output's name, or a condition on outputs such as `"peak < 0.8"`. By default the first
            numeric output.
        statistic: The statistic of each point's replications: `"mean"`, `"sd"` or a quantile such as `"q90"`.
        by: A dimension of the output, such as `"period"`. The indices are then computed at each of its labels.
        last: For an array output, average only the last so many entries of each run. By default all are averaged.
        window: For an array output, average only these labels, such as `{"period": (100, 200)}`.
        confidence: The confidence level of the intervals.

    Returns:
        A row for each factor. The table's `attrs` hold `outcome` (what is explained, in words), `method`,
        `noise_share` (of one run's variance), `fit` (a metamodel's cross-validated R²), `interactions` (the pairs of
        factors that clearly interact), `notes` and `warnings`. Each of the warnings is also issued.

    Examples:
        >>> import sweep
        >>> cube = sweep.run(lambda a, b: 3 * a + b, {"a": [0, 1, 2], "b": [0, 1, 2]}, workers=0, progress=False)
        >>> sweep.analysis.sensitivity(cube).set_index("factor").total.round(2).to_dict()
        {'a': 0.9, 'b': 0.1}
    """
    check_confidence(confidence)
    layout = layout_with(cube, output, by)
    output = layout.output(output, numeric=True)
    dims = layout.own_dims(output)
    along = as_names(by) or []
    for name in along:
        if name not in dims:
            hint = f"For one level, pass cube.sel({name}=...)." if name in layout.factors else suggest(name, dims)
            raise SweepError(f"`by` takes a dimension of the output {output!r}, which {name!r} is not. {hint}")
    sample = Sample(layout, output, along=along, last=last, window=window, averaged=True)
    wanted = Statistic.parse(statistic)
    if sample.kept:
        table = step_by_step(sample, wanted, confidence)
    else:
        table = analyse(Responses.of(sample, wanted), confidence).table
    return with_warnings(table, table.attrs["warnings"])


def analyse(responses: Responses, confidence: float = 0.95) -> Result:
    """The indices by the method that fits the design, with their notes and warnings."""
    _require_variation(responses)
    responses.require_values()
    result = _by_design(responses, confidence)
    distinct = responses.without_repeats()
    noise_share = _report_noise(distinct, result)
    result.warnings = [*distinct.lost_run_warnings(), *result.warnings, *distinct.noise_warnings(pooled=3)]
    result.warnings += search_warnings(distinct.layout)
    result.pairs = [] if result.objection else result.pairs
    if result.pairs:
        result.notes.append(f"Interactions of two factors: {pairs_in_words(result.pairs)}.")
    result.table.attrs = {
        "output": responses.output,
        "outcome": responses.name,
        "method": result.method,
        "noise_share": noise_share,
        "fit": result.fit,
        "interactions": result.pairs,
        "notes": result.notes,
        "warnings": result.warnings,
    }
    return result


def step_by_step(sample: Sample, statistic: Statistic = MEAN, confidence: float = 0.95) -> pd.DataFrame:
    """The indices at each label of the kept dimensions. Cells are empty where there is nothing to explain."""

    def indices(step: dict[str, Any], part: Sample) -> tuple[dict[str, Any], pd.DataFrame | str]:
        try:
            return step, analyse(Responses.of(part, statistic), confidence).table
        except SweepError as error:
            return step, str(error)

    is_quick = "point" not in sample.layout.point_dims  # a grid needs no metamodel
    tasks = (partial(indices, *each) for each in sample.each_step())
    found = from_both_ends(tasks, alone=is_quick or not sample.layout.in_memory)
    made = [(step, table) for step, table in found if not isinstance(table, str)]
    refused = [(step, reason) for step, reason in found if isinstance(reason, str)]
    if not made:
        raise SweepError(refused[-1][1])
    blank = made[0][1][["factor"]]
    tables = [pd.DataFrame(blank if isinstance(table, str) else table) for _, table in found]
    steps = pd.DataFrame([step for step, _ in found])
    steps = steps.loc[steps.index.repeat([len(each) for each in tables])]
    table = beside_labels(steps, pd.concat(tables))
    attrs = pd.DataFrame([each.attrs for _, each in made])
    table.attrs = {
        "output": sample.output,
        "outcome": statistic.of(sample.name),
        "factors": list(table.columns[: steps.shape[1]]),
        "method": listed(list(attrs["method"].unique()), "or"),
        "noise_share": attrs["noise_share"].max(),
        "fit": attrs["fit"].min(),
        "interactions": [step | pair for step, each in made for pair in each.attrs["interactions"]],
        "notes": merge_step_messages(refused),
        "warnings": merge_step_messages((step, text) for step, each in made for text in each.attrs["warnings"]),
    }
    return table


def pairs_in_words(pairs: list[dict[str, Any]]) -> str:
    return listed([f"{' × '.join(each['factors'])} ({percent(each['share'])})" for each in pairs[:4]])


def _by_design(responses: Responses, confidence: float) -> Result:
    layout = responses.layout
    if "point" not in layout.point_dims:
        return decompose(responses, confidence)
    # A grid's commands start sooner without these, which import scipy.stats.
    from sweep.analysis._metamodel._fit import Fit
    from sweep.analysis._sensitivity._fitted import from_metamodel
    from sweep.analysis._sensitivity._morris import elementary_effects
    from sweep.analysis._sensitivity._saltelli import sobol_indices

    if layout.kind == "saltelli":
        return sobol_indices(responses, confidence)
    if layout.kind == "morris":
        return elementary_effects(responses, confidence)
    return from_metamodel(Fit(responses), confidence)


def _require_variation(responses: Responses) -> None:
    means = responses.mean[responses.usable]
    if len(means) < 2:
        raise SweepError(
            f"Sensitivity compares points, but {responses.output!r} has a finite value at "
            f"{counted(len(means), 'point')}. Sweep a factor over several values, or see `sweep status` for lost runs."
        )
    if np.ptp(means) <= 1e-12 * np.abs(means).max():
        subject = repr(responses.output)
        if not responses.statistic.is_mean:
            subject = f"The {responses.statistic.name} of {subject}"
        raise SweepError(f"{subject} is the same at every point, so no factor has an effect to measure.")


def _report_noise(responses: Responses, result: Result) -> float:
    """Say how much of one run's variance is replication noise, and whether the factors rise above it."""
    if not responses.replicated:
        if responses.layout.is_random:
            result.distrust(f"The model is random. {ONE_REPLICATION} Run more replications.")
        elif responses.layout.is_random is None:
            result.notes.append(f"{ONE_REPLICATION} If the model is random, replicate it.")
        return math.nan
    usable, run_variance = responses.usable, responses.run_variance
    between = float(responses.mean[usable].var())
    noise = float(responses.noise[usable].var(axis=0).sum())
    if run_variance == 0:
        result.notes.append("Replications are identical, so there is no noise.")
        return 0.0
    noise_share = run_variance / (run_variance + max(between - noise, 0))
    of_one = f"{percent(noise_share)} of the variance of one run, and " if responses.statistic.is_mean else ""
    result.notes.append(
        f"Replication noise is {of_one}{percent(min(noise / between, 1))} of the variance between the points."
    )
    if not above_noise(responses):
        result.distrust(
            "For all that these runs can show, the points differ no more than replication noise would make them, so "
            "any effect may be chance. Run more replications."
        )
    return noise_share if responses.statistic.is_mean else math.nan


def above_noise(responses: Responses) -> bool:
    """The F test of a one-way analysis of variance at 1%, with fewer degrees of freedom for unequal or shared noise."""
    columns = responses.noise[responses.usable]
    columns = columns - columns.mean(axis=0)
    between = responses.mean[responses.usable].var()
    noise = columns.var(axis=0).sum()
    if noise <= 1e-20 * between:
        return True
    if responses.layout.common_random_numbers:
        variances = np.linalg.eigvalsh(columns.T @ columns)
        dof = variances.sum() ** 2 / np.sum(variances**2)
    else:  # an estimated variance's square is too large by 2 / its degrees of freedom
        variances = np.sum(columns**2, axis=1)
        dof = variances.sum() ** 2 / np.sum(variances**2) * (1 + 2 / responses.fold_dof)
    dof = float(np.clip(dof, 1, len(columns) - 1))
    return bool(fdtrc(dof, dof * responses.fold_dof, between / noise) < 0.01)
