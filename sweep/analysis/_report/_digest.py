"""What the report's sections share, each worked out once."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.status import DONE, REQUESTED
from sweep._estimators.statistic import Statistic
from sweep.analysis._outcome import MOST_RUNS, Outcome
from sweep.analysis._reading.layout import CubeFactor, Layout
from sweep.analysis._reading.stream import count_status
from sweep.analysis._reading.window import Last, Window
from sweep.analysis._sensitivity import analyse
from sweep.analysis._sensitivity._result import Result
from sweep.analysis._statistics.responses import MEAN, Responses

MOST_OUTCOMES = 4
MOST_SCENARIOS = 24


class Digest:
    def __init__(
        self, layout: Layout, leading: str | None, last: Last = None, window: Window = None, statistic: Statistic = MEAN
    ) -> None:
        self._leading = leading
        self._part = (last, window)
        self.statistic = statistic  # of each point's runs, for `responses` and all that follows from them
        self.outputs = sorted(layout.outputs, key=lambda name: name != leading)
        asked = [leading] if leading and not layout.is_text(leading) else []
        numeric = list(dict.fromkeys([*asked, *layout.featured]))
        self.scalars = [name for name in numeric if not layout.own_dims(name)]
        self.arrays = [name for name in numeric if layout.own_dims(name)]
        # Small variables are read once, since each section would read them again.
        room = 4 * MOST_RUNS // (layout.points * layout.replications)
        small = ["status", *self.scalars[:MOST_OUTCOMES]][:room]
        self.layout = Layout(layout.cube.assign({name: layout.cube[name].variable.compute() for name in small}))
        self.status = count_status(self.layout)

    @cached_property
    def outcomes(self) -> list[Outcome]:
        """The outcomes to draw, the leading one first."""
        if not self.status[:, DONE].any():
            return []
        scalars = [Outcome(self.layout, name) for name in self.scalars[: 3 * MOST_OUTCOMES]]
        if self._leading in self.arrays or (self.arrays and not self._has_lead(scalars)):
            return [*Outcome.each(self.layout, self.arrays[0], *self._part), *scalars]
        return scalars

    def _has_lead(self, scalars: list[Outcome]) -> bool:
        return self._leading in self.scalars or any(each.varies for each in scalars)

    @cached_property
    def lead(self) -> Outcome | None:
        """The outcome that the user asked for, or else the first that varies, or else the first that has a value."""
        candidates = self.outcomes[:1] if self._leading else self.outcomes
        varying = next((each for each in candidates if each.varies), None)
        return varying or next((each for each in candidates if each.overall["n"]), None)

    @cached_property
    def responses(self) -> Responses | None:
        return None if self.lead is None else Responses.of(self.lead.sample(), self.statistic)

    @cached_property
    def sensitivity(self) -> Result | str:
        """The leading outcome's indices, or the reason why there are none."""
        if self.responses is None or self.scenarios:
            return ""
        try:
            return analyse(self.responses)
        except SweepError as error:
            return str(error)
        except Exception as error:  # figures that only need the factors' order must still be drawn
            return f"The indices could not be made. {type(error).__name__}: {error}"

    @cached_property
    def factors(self) -> list[CubeFactor]:
        """The factors that vary among the requested points, the most influential first."""
        wanted = self.status[:, REQUESTED].any(axis=1)
        factors = list(self.layout.factors.values())
        if self.scenarios:
            factors = [self.scenarios, *(each for each in factors if each.crossed)]
        varying = [each for each in factors if wanted.any() and np.ptp(each.codes[wanted])]
        if len(varying) < 2 or isinstance(self.sensitivity, str):
            return varying
        importance = self.sensitivity.importance.fillna(0)
        groups = self.layout.record.groups
        return sorted(varying, key=lambda each: -importance.get(groups.get(each.name, each.name), 0))

    @cached_property
    def scenarios(self) -> CubeFactor | None:
        """The rows of a short table as one factor, if they have names or are too few to tell effects apart."""
        layout = self.layout
        rows = layout.cube["status"].sizes.get("point", 0)
        if layout.kind != "table" or not 1 < rows <= MOST_SCENARIOS:
            return None
        varying = [each for each in layout.factors.values() if not each.crossed and len(each.levels) > 1]
        for each in varying:
            if len(each.levels) == rows and (each.levels.dtype == object or len(varying) == 1):
                return each
        if not varying or (rows >= 8 and (rows >= 3 * len(varying) or _is_planned(varying))):
            return None
        numbers = layout.factor("point")
        return replace(numbers, levels=numbers.levels.astype(str).astype(object))

    @property
    def is_grid(self) -> bool:
        """Whether `factors` are crossed in full."""
        return "point" not in self.layout.point_dims or self.scenarios is not None


def _is_planned(factors: list[CubeFactor]) -> bool:
    """Whether the factors are about as uncorrelated as in a screening design or a rounded hypercube."""
    correlations = abs(np.corrcoef([each.codes for each in factors]))
    return bool(np.triu(correlations, 1).max() < 0.3)
