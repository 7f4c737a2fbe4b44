"""What the cube of a search holds beyond any other: a confirmed point, and points that are not spread evenly."""

from dataclasses import replace

import numpy as np
import xarray as xr

from sweep._core.record import ROUND
from sweep._core.search_log import SearchResult
from sweep._core.status import NOT_REQUESTED
from sweep._core.words import number, settings
from sweep.analysis._reading.layout import Layout


def is_crowded(layout: Layout) -> bool:
    """Whether the cube has points that a search chose."""
    rounds = layout.cube[ROUND] if ROUND in layout.notes else None
    return rounds is not None and layout.points > 1 and bool((rounds > 0).any())


def crowds_near_an_answer(layout: Layout) -> bool:
    return is_crowded(layout) and "leader" in layout.record.search_rounds[-1].memory


def search_warnings(layout: Layout) -> list[str]:
    """The warning for an analysis that assumes the points cover the factors' ranges evenly."""
    text = (
        "A search chose these points, so they crowd together and do not cover the factors' ranges evenly. "
        "For an even sample, pass cube.isel(point=cube['round'] == 0)."
    )
    return [text] if is_crowded(layout) else []


def needs_first_round(layout: Layout) -> bool:
    """Whether the points crowd together, and the cube has a first round to analyse in their place."""
    return is_crowded(layout) and bool((layout.cube[ROUND] == 0).any())


def first_round(layout: Layout) -> Layout:
    """The first design, with the replications that all its points have."""
    first = layout.cube[ROUND].values == 0
    return Layout(layout.cube.isel(point=first, replication=slice(layout.record.replications)))


def confirming_runs(layout: Layout) -> xr.Dataset | None:
    """The runs that a search made at its answer after choosing it, as a cube of their own, if they are all here."""
    cube, result = layout.cube, layout.record.search_result
    if not (result and result.at) or layout.point_dims != ("point",) or not result.at.keys() <= layout.factors.keys():
        return None
    replications = np.arange(result.replications[0], result.replications[1])
    if not np.isin(replications, cube["replication"].values).all():
        return None
    cube = cube.sel(replication=replications)
    there = np.all([layout.factors[name].values == value for name, value in result.at.items()], axis=0)
    there &= (cube["status"] != NOT_REQUESTED).all("replication").values
    if not there.any():
        return None
    runs = cube.assign_coords(point=cube["point"].values).isel(point=np.flatnonzero(there)[-1:])
    runs.attrs = replace(layout.record, search_result=None).attributes()
    return runs


def last_standing(result: SearchResult) -> str:
    place = f", at {settings(result.at)}" if result.at else ""
    return f"After the search, the {result.progress.measure} is about {number(result.progress.value, 2)}{place}."
