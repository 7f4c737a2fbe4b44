"""Table E.4 of Howitt and Özak (2014), with first cash from the optimal rule's stationary distribution."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from sweep.studies import Check, View
from sweep.studies.euler._figures import shares
from sweep.studies.euler._tables import FIRST_RULES, Row, Table, read_tables, table_checks, table_views

_OVERSHOOTS = "The paper does not describe its draw of first cash, and from stationary cash agents learn faster here."


def checks(cube: xr.Dataset) -> Iterator[Check]:
    return table_checks({"E.4": read_tables(cube, "euler")["E.4"]}, _criterion)


def views(cube: xr.Dataset) -> Iterator[View]:
    if (table := read_tables(cube, "euler")["E.4"]).finished:
        yield shares("Agents near the optimal rule", {"Algorithms": table})
        yield from table_views({"E.4": table})


def _criterion(table: Table, row: Row, period: int) -> dict[str, Any]:
    """The tolerances are those of the `euler` study."""
    if period == 0:
        return {"known_difference": FIRST_RULES}
    reason = "" if row.at["gain"] or row.at["newton"] else _OVERSHOOTS
    return {"tolerance": 0.10 if row.at["newton"] else 0.04, "known_difference": reason}
