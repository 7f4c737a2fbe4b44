"""An output as one number for each run, which is what the report and the brief summary lead with."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis._groups import Groups, common_replications
from sweep.analysis._layout import Layout
from sweep.analysis._moments import Moments
from sweep.analysis._responses import run_means
from sweep.analysis._sample import Sample
from sweep.analysis._summary import MISSING, describe

MOST_RUNS = 1 << 21  # behind a figure

# A cube does not say which dimensions are time, so their names must.
_TIME = re.compile(
    r"t|(.*_)?(time|(time)?step|period|episode|epoch|generation|iter(ation)?|round|tick|date|hour|day|week|month"
    r"|quarter|year)s?",
    re.IGNORECASE,
)


@dataclass
class Outcome:
    """A scalar output, the last value of a series over time, or the mean of any other array."""

    layout: Layout
    output: str

    @property
    def name(self) -> str:
        rank = len(self.layout.own_dims(self.output))
        return self.output if rank == 0 else f"last {self.output}" if self._is_series else f"mean {self.output}"

    @property
    def description(self) -> str:
        return str(self.layout.cube[self.output].attrs.get("description", ""))

    def sample(self, by: list[str] | Groups | None = None, *, even: bool = True) -> Sample:
        if self.layout.own_dims(self.output) and not self._is_series:
            return Sample(self.drawn, self.name, by=by, even=even)  # each run's mean, not all its values pooled
        return Sample(self.layout, self.output, by=by, last=1 if self._is_series else None, even=even)

    def values(self, codes: np.ndarray) -> np.ndarray:
        """The drawn values as (points, replications), with equal numbers of runs for the points that share a code."""
        drawn = self.drawn
        values = drawn.cube[self.name].values.reshape(drawn.points, -1)
        if not drawn.uneven:
            return values
        common = np.arange(drawn.replications) < common_replications(drawn.requested, codes)[:, None]
        return np.where(common, values, np.nan)

    @cached_property
    def overall(self) -> pd.Series:
        """Statistics with equal weight on each point; but the extremes and the missing runs are those of all runs."""
        table = describe(self.sample([]), intervals=False)
        if self.layout.uneven:
            whole = Moments.of(self.sample([], even=False))
            table = table.assign(**{name: getattr(whole, name) for name in ("min", "max", *MISSING)})
        return table.iloc[0] if len(table) else pd.Series(dict.fromkeys(("n", *MISSING), 0))

    @property
    def varies(self) -> bool:
        return bool(self.overall["n"] and self.overall["min"] < self.overall["max"])

    @property
    def statistic(self) -> str:
        """The median, unless the values are so few or so tied that it would hide what happens."""
        overall = self.overall
        narrow = self.layout.cube[self.output].attrs.get("kind") in ("integer", "boolean")
        return "mean" if overall["q25"] == overall["q75"] or (narrow and overall["q90"] - overall["q10"] < 5) else "q50"

    @cached_property
    def drawn(self) -> Layout:
        """The outcome of the first replications of every point, in memory, as the only output."""
        layout = self.layout
        first = Layout(layout.cube.isel(replication=slice(max(1, MOST_RUNS // layout.points))))
        sample = Sample(first, self.output, last=1 if self._is_series else None)
        runs = [(rows.status, run_means(rows.values, rows.non_finite)) for rows in sample.rows()]
        status, value = (np.concatenate(each).reshape(*first.shape, -1) for each in zip(*runs, strict=True))
        variables = {"status": (first.run_dims, status), self.name: (first.run_dims, value)}
        coordinates = {dim: layout.cube[dim].variable for dim in layout.point_dims}
        drawn = Layout(xr.Dataset(variables, coordinates, layout.cube.attrs))
        drawn.factors = layout.factors
        return drawn

    @property
    def basis(self) -> str:
        """A sentence for captions, if figures rest on only some of the runs."""
        if self.drawn.replications == self.layout.replications:
            return ""
        return f" Drawn from the first {self.drawn.replications:,} of {self.layout.replications:,} replications."

    @property
    def _is_series(self) -> bool:
        dims = self.layout.own_dims(self.output)
        return len(dims) == 1 and bool(_TIME.fullmatch(dims[0]))
