"""Two cubes of the same shape, whose points differ only in what is being compared."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sweep._core.errors import SweepError, suggest
from sweep._core.words import level, listed
from sweep.analysis._reading.layout import CubeFactor, Layout


def two_levels(factor: CubeFactor, levels: Sequence[Any] | None) -> list[int]:
    """The codes of the levels to compare."""
    name = factor.name
    if levels is None and len(factor.levels) == 2:
        levels = factor.levels.tolist()
    if levels is None or np.shape(levels) != (2,):
        raise SweepError(f"Name two levels of {name} to compare, from {listed([level(x) for x in factor.levels])}.")
    codes = [level_code(factor, each) for each in levels]
    if codes[0] == codes[1]:
        raise SweepError(f"Both sides are {name} = {level(levels[0])}. Name two different levels.")
    return codes


def match_levels(layout: Layout, factor: CubeFactor, codes: list[int]) -> tuple[Layout, Layout]:
    name = factor.name
    if factor.crossed:
        return Layout(layout.cube.isel({name: codes[0]})), Layout(layout.cube.isel({name: codes[1]}))
    column = layout.cube[name].values
    chosen = (layout.cube.isel(point=column == factor.levels[code]) for code in codes)
    a, b = (Layout(each.assign_coords({name: each[name].variable[0]})) for each in chosen)
    if a.cube.sizes["point"] == b.cube.sizes["point"] == 1:  # two named scenarios, whatever else sets them apart
        return Layout(a.cube.isel(point=0, drop=True)), Layout(b.cube.isel(point=0, drop=True))
    return _common_points(a, b, f"Put {name} under [cross] to run both levels at every point, or summarise by it.")


def confounding_warnings(layout: Layout, factor: CubeFactor, codes: list[int]) -> list[str]:
    """A warning if each level of a number occurs at one point only, and other factors differ between the two."""
    if factor.crossed or not factor.numeric:  # a name stands for its whole scenario
        return []
    in_a, in_b = factor.codes == codes[0], factor.codes == codes[1]
    confounded = [
        name
        for name, other in layout.factors.items()
        if other is not factor and not np.intersect1d(other.codes[in_a], other.codes[in_b]).size
    ]
    if not confounded:
        return []
    return [
        f"The two points also differ in {listed(confounded)}, so the difference is not the effect of {factor.name} "
        f"alone. Put {factor.name} under [cross] to run both levels at every point."
    ]


def match_cubes(a: Layout, b: Layout) -> tuple[Layout, Layout]:
    if set(a.point_dims) != set(b.point_dims) or set(a.factors) != set(b.factors):
        first, second = (listed([*each.factors]) or "none" for each in (a, b))
        raise SweepError(
            f"The cubes must have the same factors, both on a grid or both not; one has {first}, the other {second}. "
            "Select one level of any extra factor with cube.sel(...)."
        )
    for dim in a.point_dims:
        if dim == "point":
            a, b = _common_points(a, b, "Run both with the same design and seed.")
            continue
        found = pd.Index(b.factors[dim].levels).get_indexer(a.factors[dim].levels)
        if (found < 0).all():
            raise SweepError(f"The cubes have no level of {dim} in common.")
        a = _take(a, dim, np.flatnonzero(found >= 0))
        b = _take(b, dim, found[found >= 0])
    return a, Layout(b.cube.transpose(*a.run_dims, ...))


def share_streams(a: Layout, b: Layout) -> bool:
    """Whether two cubes' matched runs have the same random numbers. Selections of different levels need not."""
    if a.record.seed != b.record.seed or a.common_random_numbers != b.common_random_numbers:
        return False
    if a.common_random_numbers:
        return True
    for name in {"point", *a.record.factors, *a.record.cross}:
        is_selected = all(name in side.cube.coords and not side.cube[name].ndim for side in (a, b))
        if is_selected and a.cube[name].item() != b.cube[name].item():
            return False
    return True


def common_runs(a: Layout, b: Layout) -> tuple[Layout, Layout]:
    """Both sides on the replications that both have."""
    shared = np.intersect1d(a.cube["replication"], b.cube["replication"])
    if not len(shared):
        raise SweepError("The two cubes have no replication number in common, so their runs cannot be paired.")
    in_a = pd.Index(a.cube["replication"]).get_indexer(shared)
    in_b = pd.Index(b.cube["replication"]).get_indexer(shared)
    return _take(a, "replication", in_a), _take(b, "replication", in_b)


def _common_points(a: Layout, b: Layout, remedy: str) -> tuple[Layout, Layout]:
    names = [name for name, factor in a.factors.items() if not factor.crossed]
    sides = []
    for side in (a, b):
        columns = {name: side.cube[name].values.tolist() for name in names}
        keys = pd.DataFrame(columns, range(side.cube.sizes["point"]))
        keys["the repeat"] = keys.groupby(names).cumcount() if names else keys.index  # a design may repeat a point
        sides.append(keys.astype(object).reset_index(names="the position"))
    pairs = sides[0].merge(sides[1], on=[*names, "the repeat"])
    if pairs.empty:
        raise SweepError(
            f"The two sides have no point in common, so the difference would include other factors' effects. {remedy}"
        )
    return _take(a, "point", pairs["the position_x"].to_numpy()), _take(b, "point", pairs["the position_y"].to_numpy())


def _take(layout: Layout, dim: str, positions: np.ndarray) -> Layout:
    whole = np.array_equal(positions, np.arange(layout.cube.sizes[dim]))
    return layout if whole else Layout(layout.cube.isel({dim: positions}))


def level_code(factor: CubeFactor, wanted: Any) -> int:
    """Which level is meant by a value, or by its text as typed on a command line or printed in a table."""
    known = factor.levels.tolist()
    if wanted in known:
        return known.index(wanted)
    if factor.levels.dtype.kind in "iuf":
        try:
            near = np.flatnonzero(np.isclose(factor.levels, float(wanted), rtol=1e-5, atol=0))
        except (TypeError, ValueError):
            near = np.array([], int)
        if len(near):
            return int(near[abs(factor.levels[near] - float(wanted)).argmin()])
    elif factor.levels.dtype == bool:
        for code, each in enumerate(known):
            if str(each).lower() == str(wanted).lower():
                return code
    raise SweepError(f"{factor.name} has no level {wanted!r}. {suggest(str(wanted), map(level, known))}")
