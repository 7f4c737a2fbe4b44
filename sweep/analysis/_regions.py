"""Where in the design an outcome is low, and where it is high, in words."""

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError
from sweep.analysis._layout import Layout
from sweep.analysis._responses import Responses
from sweep.analysis._sample import Last, Sample, Window
from sweep.analysis._tree import Tree


def regions(
    cube: xr.Dataset, *, output: str | None = None, last: Last = None, window: Window = None, depth: int = 3
) -> pd.DataFrame:
    """The leaves of a shallow regression tree, from the lowest mean outcome to the highest.

    The columns are `where` (such as "N ≥ 5 and D ≥ 48"), `points`, `n`, `mean` and `sd`, with equal weight on each
    point. A split is kept only if it gains more than chance would; with none, the one row is "everywhere". `depth`
    is the most splits on the way to a leaf, and the other options are those of `summary`.
    """
    if not isinstance(depth, int) or depth < 1:
        raise SweepError(f"depth must be a whole number of at least 1, not {depth!r}.")
    return region_table(Responses.of(Sample(Layout(cube), output, last=last, window=window)), depth)


def region_table(responses: Responses, depth: int = 3) -> pd.DataFrame:
    if not responses.usable.any():
        raise SweepError(f"No run has a finite {responses.output!r}. `sweep status` shows what became of them.")
    responses.require_variances()
    # Each point counts as the same number of runs, or `[precision]` would pull every mean towards the noisy points.
    runs = 1 / np.mean(1 / responses.n[responses.usable])
    n, centre = runs * responses.usable, np.nanmedian(responses.mean)
    means = np.nan_to_num(responses.mean - centre)
    within = responses.within * (runs - 1) / np.maximum(responses.n - 1, 1)
    tree = Tree(list(responses.layout.factors.values()), n, n * means, within + n * means**2)
    rows = [
        {
            "where": tree.words(leaf) or "everywhere",
            "points": len(leaf.points),
            "n": int(responses.n[leaf.points].sum()),
            "mean": centre + leaf.mean,
            "sd": np.sqrt(leaf.loss / (leaf.n - 1)) if leaf.n > 1 else np.nan,
        }
        for leaf in sorted(tree.leaves(depth), key=lambda leaf: leaf.mean)
    ]
    return pd.DataFrame(rows)
