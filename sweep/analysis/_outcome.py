"""An output as one number for each run, which is what the report and the brief summary lead with."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis._reading.groups import Groups, common_replications
from sweep.analysis._reading.layout import Layout
from sweep.analysis._reading.sample import Sample
from sweep.analysis._reading.window import Last, Selection, Window
from sweep.analysis._statistics.moments import GroupMoments
from sweep.analysis._summary import MISSING, describe

MOST_RUNS = 1 << 21  # behind a figure
MOST_LABELS = 5  # of an array with text labels, each of which is an outcome of its own


@dataclass
class Outcome:
    """A scalar output, or the mean of each run's array over `last` or `window`."""

    layout: Layout
    output: str
    last: Last = None
    window: Window = None

    @classmethod
    def each(cls, layout: Layout, output: str, last: Last = None, window: Window = None) -> list["Outcome"]:
        """The output's one outcome, or one for each of its first text labels."""
        selection = Selection(layout, output, last, window)
        labels = islice(product(*(selection.labels(dim).tolist() for dim in selection.kept)), MOST_LABELS)
        places = (dict(zip(selection.kept, each, strict=True)) for each in labels)
        return [cls(layout, output, selection.last, {**(window or {}), **place}) for place in places]

    @cached_property
    def name(self) -> str:
        return Selection(self.layout, self.output, self.last, self.window).name(averaged=True)

    @property
    def kind(self) -> str:
        """Such as "boolean" or "integer". A mean of several values is neither."""
        averaged = Selection(self.layout, self.output, self.last, self.window).pooled
        return "real" if averaged else self.layout.cube[self.output].attrs.get("kind", "real")

    @property
    def description(self) -> str:
        return str(self.layout.cube[self.output].attrs.get("description", ""))

    def sample(self, by: list[str] | Groups | None = None, *, even: bool = True) -> Sample:
        return Sample(self.layout, self.output, by=by, last=self.last, window=self.window, averaged=True, even=even)

    def values(self, codes: np.ndarray) -> np.ndarray:
        """The values in `drawn`, as (points, replications). Points with the same code get equally many runs."""
        drawn = self.drawn
        values = drawn.cube[self.name].values.reshape(drawn.points, -1)
        values = np.where(drawn.repeats(codes)[:, None], np.nan, values)
        if not drawn.uneven:
            return values
        common = np.arange(drawn.replications) < common_replications(drawn.requested, codes)[:, None]
        return np.where(common, values, np.nan)

    @cached_property
    def overall(self) -> pd.Series:
        """Statistics with equal weight on each point; but the extremes and the missing runs are those of all runs."""
        table = describe(self.sample([]), intervals=False)
        if self.layout.uneven:
            whole = GroupMoments.of(self.sample([], even=False))
            table = table.assign(**{name: getattr(whole, name) for name in ("min", "max", *MISSING)})
        nothing = pd.Series(dict.fromkeys(("n", *MISSING), 0))
        return table.iloc[0].combine_first(nothing) if len(table) else nothing

    @property
    def varies(self) -> bool:
        return bool(self.overall["n"] and self.overall["min"] < self.overall["max"])

    @property
    def statistic(self) -> str:
        """The median, unless the values are so few or so tied that it would hide what happens."""
        overall = self.overall
        if np.isinf(overall["q50"]) or overall["q25"] == overall["q75"]:
            return "mean"
        return "mean" if self.kind in ("integer", "boolean") and overall["q90"] - overall["q10"] < 5 else "q50"

    @cached_property
    def drawn(self) -> Layout:
        """The outcome of the first replications of every point, in memory, as the only output."""
        layout = self.layout
        first = Layout(layout.cube.isel(replication=slice(max(1, MOST_RUNS // layout.points))))
        parts = list(replace(self, layout=first).sample().rows())
        status = np.concatenate([rows.status for rows in parts]).reshape(*first.shape, -1)
        value = np.concatenate([rows.values for rows in parts]).reshape(*first.shape, -1)
        variables = {"status": (first.run_dims, status), self.name: (first.run_dims, value)}
        coordinates = {
            name: each.variable for name, each in layout.cube.coords.items() if set(each.dims) <= set(layout.point_dims)
        }
        drawn = Layout(xr.Dataset(variables, coordinates, layout.cube.attrs))
        drawn.factors = layout.factors
        return drawn

    @property
    def basis(self) -> str:
        """A sentence for captions, if figures rest on only some of the runs."""
        if self.drawn.replications == self.layout.replications:
            return ""
        return f" Drawn from the first {self.drawn.replications:,} of {self.layout.replications:,} replications."
