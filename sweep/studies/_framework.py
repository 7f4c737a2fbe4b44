"""What a study's module is made of.

`_NAME.py` beside `NAME.toml` may define `checks(cube) -> Iterable[Check]` and `views(cube) -> Iterable[View]`.
Both must cope with a cube that holds only part of the study: a figure that it cannot give is measured as NaN.
"""

import math
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Check:
    """A published figure or claim beside what the cube gives.

    With `tolerance`, the measured value must lie that near the published one. With `bounds`, it must lie between
    them, and so must its whole `interval` if it has one. With neither, the figure is only shown.
    """

    figure: str  # what is compared, such as "Table 2.3 median, N = 5, D = 48"
    published: float  # NaN for a claim with no number
    measured: float
    tolerance: float | None = None
    bounds: tuple[float, float] | None = None
    interval: tuple[float, float] | None = None  # 95% interval of the measured value
    known_difference: str = ""  # the likely reason; a miss is then shown as known, and does not fail the check
    note: str = ""

    @property
    def verdict(self) -> str:
        if math.isnan(self.measured):
            return "not run"
        if self.tolerance is not None:
            met = abs(self.measured - self.published) <= self.tolerance
        elif self.bounds is not None:
            low, high = self.interval or (self.measured, self.measured)
            met = self.bounds[0] <= low and high <= self.bounds[1]
        else:
            return "known difference" if self.known_difference else "shown"
        return "met" if met else "known difference" if self.known_difference else "missed"


def published(study: str) -> dict[str, Any]:
    """The contents of `published/STUDY.toml`."""
    return tomllib.loads((FOLDER / "published" / f"{study}.toml").read_text(encoding="utf-8"))
