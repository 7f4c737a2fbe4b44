"""The points that may be the best, when each is known only to within its noise."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep._estimators.intervals import check_confidence, rare_event_variance, student, wilson
from sweep._estimators.moments import ratio
from sweep._estimators.statistic import Statistic
from sweep.analysis._output.frames import with_labels, with_warnings
from sweep.analysis._reading.derived import layout_with
from sweep.analysis._reading.groups import group_points
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.sample import Sample
from sweep.analysis._reading.searched import confirming_runs
from sweep.analysis._reading.window import Last, Window
from sweep.analysis._statistics.responses import Responses

SIGNS = {"minimise": 1, "minimize": 1, "maximise": -1, "maximize": -1}
MOST_RIVALS = 20  # each point is compared with this many of the best; more would drop only a few more points
MOST_FOLDS = 1000


def best(
    cube: xr.Dataset,
    goal: str | None = None,
    *,
    output: str | None = None,
    statistic: str | None = None,
    last: Last = None,
    window: Window = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Find the best point, and the points that are statistically indistinguishable from it.

    A point is dropped only if another is significantly better, with Bonferroni's correction for the number of
    comparisons. The truly best point is therefore in the table with probability `confidence` or more. Under common
    random numbers the comparisons are paired.

    After a `[search]` for the same goal, the table has one row: the point that the search chose, as measured by its
    final, confirming runs. `goal`, `output` and `statistic` then default to those of the search.

    Args:
        cube: A cube from `sweep.run` or `sweep.open`, or a selection from one.
        goal: `"minimise"` or `"maximise"`. `"minimize"` and `"maximize"` are accepted too.
        output: The output's name, or a condition on outputs such as `"peak < 0.8"`. By default the first
            numeric output.
        statistic: The statistic of each point's replications: `"mean"`, `"sd"` or a quantile such as `"q90"`. By
            default the mean.
        last: For an array output, average only the last so many entries of each run. By default all are averaged.
        window: For an array output, average only these labels, such as `{"period": (100, 200)}`.
        confidence: The confidence level of the intervals.

    Returns:
        A row for each point, best first, with the factors, `n`, and the statistic as `mean`, `mean_low` and
        `mean_high`. The intervals hold for all the cube's points simultaneously, because the winner among many noisy
        points looks better than it is.

    Examples:
        >>> import sweep
        >>> def model(rng, price):
        ...     return {"sales": 10 - price + rng.normal(0, 0.1)}
        >>> cube = sweep.run(model, {"price": [1, 2]}, replications=20, workers=0, progress=False)
        >>> sweep.analysis.best(cube, goal="maximise").price.tolist()
        [1]
    """
    check_confidence(confidence)
    record = Layout(cube).record
    search, result = record.search, record.search_result
    searched_sign = SIGNS.get(search.get("goal", ""))
    sign = _sign(goal) if goal or not searched_sign else searched_sign
    if sign == searched_sign:
        output = output or (result.outputs[0] if result else search.get("output"))
        statistic = statistic or search["statistic"]
    statistic = Statistic.parse(statistic or "mean").name
    layout = layout_with(cube, output)
    sample = Sample(layout, output, last=last, window=window, averaged=True).require_one_step()
    searched = result and (searched_sign, list(result.outputs), search["statistic"])
    if result and searched == (sign, [sample.output], statistic) and (runs := confirming_runs(layout)):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are issued below
            table = best(runs, goal, output=output, statistic=statistic, confidence=confidence)
        table.attrs["confirmed"] = True
        return with_warnings(table, [*table.attrs["warnings"], *result.warnings])
    responses = Responses.of(sample, Statistic.parse(statistic), folds=MOST_FOLDS).without_repeats()
    responses.require_values()
    points = np.flatnonzero(responses.usable)
    points = points[np.argsort(sign * responses.mean[points], kind="stable")]
    kept, cautions = _contenders(responses, points, sign, confidence)

    mean, n = responses.mean[kept], responses.n[kept]
    level = 1 - (1 - confidence) / len(points)  # Bonferroni's correction
    if responses.binary:
        low, high = wilson(mean.clip(0, 1), n, level)
    else:
        half_width = student(responses.dof[kept], level) * np.sqrt(responses.variance[kept])
        low, high = mean - half_width, mean + half_width
    table = pd.DataFrame({"n": n, "mean": mean, "mean_low": low, "mean_high": high})
    table = with_labels(group_points(layout).labels.iloc[kept], table, responses.output)
    table.attrs |= {"outcome": responses.name, "points": len(points)}
    return with_warnings(table, [*responses.lost_run_warnings(), *responses.noise_warnings(), *cautions])


def _sign(goal: str | None) -> int:
    """One if lower values are better, and minus one if higher ones are."""
    if sign := SIGNS.get(str(goal).strip().lower()):
        return sign
    if goal is None:
        raise SweepError('Say which values are better: give the goal "minimise" or "maximise".')
    raise SweepError(f'goal must be "minimise" or "maximise", not {goal!r}.')


def _contenders(responses: Responses, points: np.ndarray, sign: int, confidence: float) -> tuple[np.ndarray, list[str]]:
    """Those of `points`, which come best first, that may be the best; and a warning if noise cannot be measured."""
    if responses.replicated:
        return points[~_beaten(responses, points, sign, confidence)], []
    is_random = responses.layout.is_random
    if is_random:
        return points, ["The model is random, and one replication cannot tell any point from the best. Run more."]
    tied_for_best = points[responses.mean[points] == responses.mean[points[0]]]
    caution = "With one replication, the best point may be the luckiest. If the model is random, run more."
    return tied_for_best, [caution] if is_random is None else []


def _beaten(responses: Responses, points: np.ndarray, sign: int, confidence: float) -> np.ndarray:
    """Which of `points` are significantly worse than one of the best few. A point with a single run never is."""
    mean = responses.mean[points]
    variance = responses.variance[points]
    dof = responses.dof[points]
    noise = responses.noise[points]
    n = responses.n[points]
    comparisons = max(len(points) - 1, 1)
    level = max(1 - 2 * (1 - confidence) / comparisons, 1e-9)  # two-sided, so each one-sided test has half the rest
    beaten = np.zeros(len(points), bool)
    for rival in np.flatnonzero(n > 1)[:MOST_RIVALS]:
        if responses.layout.common_random_numbers:  # paired
            gap_variance = np.sum((noise - noise[rival]) ** 2, axis=1)
            gap_variance[n < 2] = np.nan
            gap_dof = np.minimum(np.minimum(dof, dof[rival]), noise.shape[1] - 1)
        else:  # Welch's test
            gap_variance = variance + variance[rival]
            welch = ratio(gap_variance**2, ratio(variance**2, dof) + variance[rival] ** 2 / dof[rival])
            rounded = np.floor(10 * welch) / 10  # `student` is quicker with few distinct values
            gap_dof = np.where(gap_variance == 0, dof, rounded)
        if responses.binary:
            gap_variance = gap_variance + rare_event_variance(n) + rare_event_variance(n[rival])
        margin = student(gap_dof, level) * np.sqrt(gap_variance) + 1e-12 * abs(mean)
        beaten |= sign * (mean - mean[rival]) > margin
    return beaten
