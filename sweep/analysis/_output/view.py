"""What a study, or a user, can add to a report without the report knowing any model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class View:
    """A section of your own for a report: a figure, a table or both. Pass it to `report` in `views`.

    Attributes:
        title: The section's heading.
        caption: Plain text that explains the figure or table.
        figure: A matplotlib figure. `sweep.analysis.plots` helps to draw one in the report's style.
        table: A pandas table.
        finding: A sentence to add to the findings at the top of the report.

    Examples:
        >>> import pandas as pd
        >>> from sweep.analysis import View
        >>> View("Observed sales", table=pd.DataFrame({"price": [1, 2], "sales": [9.1, 7.8]})).title
        'Observed sales'
    """

    title: str
    caption: str = ""
    figure: "Figure | None" = None
    table: "pd.DataFrame | None" = None
    finding: str = ""
