"""The result of a search with the goal "match"."""

import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep.analysis._layout import Layout
from sweep.analysis._summary import warned
from sweep.analysis._words import listed


def estimates(cube: xr.Dataset, *, by: str = "factor") -> pd.DataFrame:
    """The factors' values that best match the targets, as the search recorded them when it ended.

    Args:
        cube: That of a finished search with `goal = "match"`. Selecting from it does not change the result.
        by: `"factor"` for the estimates, or `"target"` for how well each target is met.

    Returns:
        By factor: `factor`, `estimate`, `se`, and the 95% interval `low` to `high`. The error allows for the targets'
        `se` and for simulation noise. It is NaN for a category, and for a factor that the targets do not identify.
        By target: `target`, its `value` and `se`, the metamodel's `simulated` and `simulated_se` at the estimate, and
        `z`, the gap in standard errors.

    Example:
        >>> estimates(cube).set_index("factor").estimate  # doctest: +SKIP
    """
    if by not in ("factor", "target"):
        raise SweepError(f'by must be "factor" or "target", not {by!r}.')
    record = Layout(cube).record
    if record.search.get("goal") != "match":
        raise SweepError('This cube has no estimates. They come from a sweep whose [search] has goal = "match".')
    if not (result := record.search_result):
        raise SweepError("The match has not ended, so it has no estimates yet. Repeat its command to resume it.")
    if by == "factor":
        table = pd.DataFrame(result["estimates"], columns=["factor", "estimate", "se", "low", "high"])
    else:
        table = pd.DataFrame(result["fit"])
    table.attrs = {"outcome": listed(result["outputs"]), "factors": [by]}
    return warned(table, list(result["warnings"]))
