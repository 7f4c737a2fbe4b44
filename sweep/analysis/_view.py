"""What a study, or a user, can add to a report without the report knowing any model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class View:
    """One section of a report: a figure, a table or both, under a title and a caption in plain text."""

    title: str
    caption: str = ""
    figure: "Figure | None" = None
    table: "pd.DataFrame | None" = None
    finding: str = ""  # a sentence for the findings at the top of the report
