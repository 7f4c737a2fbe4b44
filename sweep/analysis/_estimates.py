"""The result of a search with the goal "match"."""

import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep._core.words import listed
from sweep.analysis._output.frames import with_warnings
from sweep.analysis._reading.layout import Layout


def estimates(cube: xr.Dataset, *, by: str = "factor") -> pd.DataFrame:
    """Give the values of the factors that best match the targets, after a search with `goal = "match"`.

    Args:
        cube: The cube of a finished match. The search recorded the estimates when it ended, so selecting from the
            cube does not change them.
        by: `"factor"` for the estimates, or `"target"` for how well each target is met.

    Returns:
        By factor, the columns are `factor`, `estimate`, its standard error `se`, and the 95% interval `low` to `high`.
        The error allows for the targets' `se` and for simulation noise. It is NaN for a categorical factor, and for
        one that the targets do not identify. By target, the columns are `target`, its `value` and `se`, the
        metamodel's `simulated` and `simulated_se` at the estimate, and `z`, the gap in standard errors.

    Examples:
        >>> import sweep
        >>> def model(rng, price):
        ...     return {"sales": 10 - price + rng.normal(0, 0.1)}
        >>> search = {"goal": "match", "targets": {"sales": 7}, "runs": 40, "runs_per_round": 20}
        >>> factors = {"price": {"low": 0, "high": 10}}
        >>> cube = sweep.run(model, factors, design="lhs", search=search, workers=0, progress=False)
        >>> sweep.analysis.estimates(cube).estimate.round().item()
        3.0
    """
    if by not in ("factor", "target"):
        raise SweepError(f'by must be "factor" or "target", not {by!r}.')
    record = Layout(cube).record
    result = record.search_result
    if record.search_rounds and not result:
        raise SweepError("The search has not ended, so it has no estimates. Run the same command again to resume it.")
    if not (result and result.estimates):
        raise SweepError('This cube has no estimates. They come from a sweep whose [search] has goal = "match".')
    if by == "factor":
        table = pd.DataFrame(list(result.estimates), columns=["factor", "estimate", "se", "low", "high"])
    else:
        table = pd.DataFrame(dict(result.fit))
    table.attrs = {"outcome": listed(result.outputs), "factors": [by]}
    return with_warnings(table, list(result.warnings))
