"""Where in the design an outcome is low, and where it is high, in words."""

import numpy as np
import pandas as pd
import xarray as xr

from sweep._errors import SweepError
from sweep.analysis._layout import Layout
from sweep.analysis._responses import Responses
from sweep.analysis._sample import Last, Sample, Window
from sweep.analysis._tree import Tree


def regions(
    cube: xr.Dataset, *, output: str | None = None, last: Last = None, window: Window = None, depth: int = 3
) -> pd.DataFrame:
    """The leaves of a shallow regression tree, from the lowest mean outcome to the highest.

    The columns are `where` (such as "N ≥ 5 and D ≥ 48"), `points`, `n`, `mean` and `sd`. A split is kept only if it
    gains more than chance would; with none, the one row is "everywhere". `depth` is the most splits on the way to a
    leaf, and the other options are those of `summary`.
    """
    if not isinstance(depth, int) or depth < 1:
        raise SweepError(f"depth must be a whole number of at least 1, not {depth!r}.")
    return region_table(Responses.of(Sample(Layout(cube), output, last=last, window=window)), depth)


def region_table(responses: Responses, depth: int = 3) -> pd.DataFrame:
    if not responses.usable.any():
        raise SweepError(f"No run has a finite {responses.output!r}. `sweep status` shows what became of them.")
    responses.require_variances()
    n, centre = responses.n, np.nanmedian(responses.mean)
    means = np.nan_to_num(responses.mean - centre)
    tree = Tree(list(responses.layout.factors.values()), n, n * means, responses.within + n * means**2)
    rows = [
        {
            "where": tree.words(leaf) or "everywhere",
            "points": len(leaf.points),
            "n": int(leaf.n),
            "mean": centre + leaf.mean,
            "sd": np.sqrt(leaf.loss / (leaf.n - 1)) if leaf.n > 1 else np.nan,
        }
        for leaf in sorted(tree.leaves(depth), key=lambda leaf: leaf.mean)
    ]
    return pd.DataFrame(rows)
