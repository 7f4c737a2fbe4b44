"""What the report's sections share, each worked out once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from sweep._errors import SweepError
from sweep.analysis._groups import Groups
from sweep.analysis._layout import DONE, Factor, Layout
from sweep.analysis._responses import Responses, run_means
from sweep.analysis._sample import Sample
from sweep.analysis._sensitivity import analyse
from sweep.analysis._sensitivity._result import Result
from sweep.analysis._stream import count_status
from sweep.analysis._summary import describe

MOST_RUNS = 1 << 21  # behind a figure; tables and findings use every run
MOST_OUTCOMES = 4


@dataclass
class Outcome:
    """One number for each run: a scalar output, or else the last value or the mean of an array."""

    layout: Layout
    output: str

    @property
    def name(self) -> str:
        rank = len(self.layout.own_dims(self.output))
        return self.output if rank == 0 else f"last {self.output}" if self._is_series else f"mean {self.output}"

    @property
    def description(self) -> str:
        return str(self.layout.cube[self.output].attrs.get("description", ""))

    def sample(self, by: list[str] | Groups | None = None) -> Sample:
        if self.layout.own_dims(self.output) and not self._is_series:
            return Sample(self.drawn, self.name, by=by)  # each run's mean, not all its values pooled
        return Sample(self.layout, self.output, by=by, last=1 if self._is_series else None)

    @cached_property
    def overall(self) -> pd.Series:
        table = describe(self.sample([]), intervals=False)
        return table.iloc[0] if len(table) else pd.Series({"n": 0, "non_finite": 0})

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
        return len(dims) == 1 and self.layout.cube[dims[0]].dtype.kind in "iuf"


class Digest:
    def __init__(self, layout: Layout, leading: str | None) -> None:
        self.layout, self._leading = layout, leading
        self.outputs = sorted(layout.outputs, key=lambda name: name != leading)
        numeric = [name for name in self.outputs if not layout.is_text(name)]
        self.scalars = [name for name in numeric if not layout.own_dims(name)]
        self.arrays = [name for name in numeric if layout.own_dims(name)]
        # Small variables are read once, since each section would read them again.
        room = 4 * MOST_RUNS // (layout.points * layout.replications)
        small = ["status", *self.scalars[:MOST_OUTCOMES]][:room]
        self.layout = Layout(layout.cube.assign({name: layout.cube[name].variable.compute() for name in small}))
        self.status = count_status(self.layout)

    @cached_property
    def outcomes(self) -> list[Outcome]:
        """Those to draw, the leading one first."""
        names = self.scalars[: 3 * MOST_OUTCOMES] or self.arrays[:1]
        if self._leading in self.arrays:
            names = [str(self._leading), *self.scalars[: 3 * MOST_OUTCOMES]]
        return [Outcome(self.layout, name) for name in names] if self.status[:, DONE].any() else []

    @cached_property
    def lead(self) -> Outcome | None:
        """The first outcome, unless it never varies, the user did not ask for it, and another does vary."""
        candidates = self.outcomes[:1] if self._leading else self.outcomes
        varying = next((each for each in candidates if each.varies), None)
        return varying or next((each for each in candidates if each.overall["n"]), None)

    @cached_property
    def responses(self) -> Responses | None:
        return None if self.lead is None else Responses.of(self.lead.sample())

    @cached_property
    def sensitivity(self) -> Result | str:
        """The leading outcome's indices, or the reason why there are none."""
        if self.responses is None:
            return ""
        try:
            return analyse(self.responses)
        except SweepError as error:
            return str(error)
        except Exception as error:  # the figures that only want the factors' order must not fall with it
            return f"The indices could not be made. {type(error).__name__}: {error}"

    @cached_property
    def factors(self) -> list[Factor]:
        """Those that vary among the requested points, the most influential first."""
        wanted = self.status[:, :3].any(axis=1)
        varying = [each for each in self.layout.factors.values() if wanted.any() and np.ptp(each.codes[wanted])]
        if len(varying) < 2 or isinstance(self.sensitivity, str):
            return varying
        importance = self.sensitivity.importance.fillna(0)
        return sorted(varying, key=lambda each: -importance.get(each.name, 0))

    @property
    def is_grid(self) -> bool:
        return "point" not in self.layout.point_dims
