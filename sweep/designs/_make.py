"""From a sweep file's tables to a design."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep._core.points import are_twins
from sweep.designs._design import Design
from sweep.designs._factors import Factor, Levels, Range
from sweep.designs._parse import listed_sizes, parse_factors
from sweep.designs._request import MAX_CELLS, DesignRequest, PointValues, check_cells
from sweep.designs._scalars import whole_number
from sweep.designs._where import Condition, parse_where

MAX_DIMENSIONS = 28  # NumPy broadcasts over at most 32, and a cube adds replications and outputs' own dimensions

# The module whose function of the same name lays out each kind, imported only when that kind is asked for.
_GENERATED = {
    "nolh": "_hypercube",
    **dict.fromkeys(("lhs", "sobol", "saltelli", "morris"), "_sampled"),
    **dict.fromkeys(("fractional", "plackett_burman", "box_behnken", "central_composite"), "_classical"),
}
KINDS = ("grid", *_GENERATED, "table")
_OF_RANGES = ("nolh", "lhs", "sobol", "saltelli", "morris")  # the kinds that are meant to fill ranges
_OPTIONS = {
    "points": ("nolh", "lhs", "sobol", "saltelli", "morris", "fractional"),
    "file": ("table",),
    "stack": ("nolh",),
}


def make(
    factors: Mapping[str, Any] | None,
    *,
    kind: str = "grid",
    points: int | None = None,
    where: str | None = None,
    cross: Mapping[str, Any] | None = None,
    seed: int = 0,
    file: str | Path | None = None,
    stack: Sequence[int] | None = None,
    fixed: Mapping[str, Any] | None = None,
) -> Design:
    """Lay out the points of an experiment. The same arguments always give the same design.

    Args:
        factors: each factor's levels, or its range: a mapping of low, high and maybe steps, decimals and scale.
        kind: grid, nolh, lhs, sobol, saltelli, morris, fractional, plackett_burman, box_behnken,
            central_composite or table.
        points: the size of a sampled design; for saltelli the base sample, for morris the trajectories.
        where: a condition that points must satisfy, such as "N < D".
        cross: factors whose levels are crossed in full with the points.
        seed: chooses among equally good designs.
        file: the CSV or xlsx file of a table design.
        stack: the sizes of further hypercubes, added to a nolh design with its earlier points unchanged.
        fixed: constants that `where` may name.

    Example:
        >>> make({"N": [3, 5, 7], "D": {"low": 4, "high": 8, "steps": 3}}, where="N < D").feasible.sum().item()
        6
    """
    return make_for_model(
        factors, kind=kind, points=points, where=where, cross=cross, seed=seed, file=file, stack=stack, fixed=fixed
    )


def make_for_model(
    factors: Mapping[str, Any] | None,
    *,
    kind: str = "grid",
    points: int | None = None,
    where: str | None = None,
    cross: Mapping[str, Any] | None = None,
    seed: int = 0,
    file: str | Path | None = None,
    stack: Sequence[int] | None = None,
    integers: Collection[str] = (),
    fixed: Mapping[str, Any] | None = None,
    parameters: Mapping[str, type | None] | None = None,
    given: PointValues | None = None,
) -> Design:
    """`make`, told which factors are whole-numbered, and the parameters that a table's columns are matched to.

    `given` are the points of a sampled design, if they are known already.
    """
    kind = _checked_kind(kind, points=points, file=file, stack=stack)
    check_cells([*listed_sizes(factors if kind == "grid" else None), *listed_sizes(cross)])
    own = parse_factors(factors, integers, title="factors")
    crossed = parse_factors(cross, integers, title="cross")
    values: PointValues = {}
    warnings: list[str] = []
    if kind == "table":
        from sweep.designs._table import read_points

        own, values, warnings = read_points(file, own, integers, parameters or {})
    _check_names(kind, own, crossed)
    gridded = _grid_levels([*own, *crossed] if kind == "grid" else crossed)
    cross_levels = {factor.name: gridded[factor.name] for factor in crossed}
    settings = {each.name: each.settings for each in (*own, *crossed) if isinstance(each, Levels) and each.settings}
    varied = {name for levels in settings.values() for each in levels.values() for name in each}
    constants = {name: value for name, value in (fixed or {}).items() if name not in varied}
    condition = _condition(where, [*own, *crossed], constants)
    warnings += _doubts(kind, own, crossed)
    seed = whole_number(seed, "`seed`", least=0)
    if kind == "grid":
        values = {factor.name: gridded[factor.name] for factor in own}
    elif given is not None:
        values = {factor.name: given[factor.name] for factor in own}
    elif kind != "table":
        size = None if points is None else whole_number(points, "`points`", least=2, most=MAX_CELLS)
        values = _generate(DesignRequest(kind, own, cross_levels, size, condition, seed, _stack_sizes(stack), warnings))
    specs = {factor.name: factor.spec() for factor in own}
    design = Design(
        kind, values, cross_levels, None, specs, tuple(warnings), None if file is None else Path(file), settings
    )
    check_cells(list(design.shape))
    return _apply(condition, design) if condition else design


def _checked_kind(kind: str, **options: object) -> str:
    name = str(kind).strip().lower().replace("-", "_").replace(" ", "_")
    if name not in KINDS:
        raise SweepError(f"There is no design of kind {kind!r}. {suggest(name, KINDS)}")
    for option, value in options.items():
        unset = value is None or (isinstance(value, list | tuple) and not value)
        if not unset and name not in _OPTIONS[option]:
            raise SweepError(
                f"A {name} design takes no `{option}`. Remove it, or set `kind` to {' or '.join(_OPTIONS[option])}."
            )
    return name


def _check_names(kind: str, own: list[Factor], crossed: list[Factor]) -> None:
    names = {factor.name for factor in own}
    for factor in crossed:
        if factor.name in names:
            raise SweepError(f"{factor.name!r} is both a factor of the design and under [cross]. Keep one.")
    if kind != "grid" and "point" in names | {factor.name for factor in crossed}:
        raise SweepError(f"A {kind} design numbers its points along 'point', so no factor can have that name.")


def _doubts(kind: str, own: list[Factor], crossed: list[Factor]) -> Iterator[str]:
    """Lists of numbers that may not be what their writer meant."""
    for factor in (*own, *crossed):
        if not isinstance(factor, Levels) or factor.settings or factor.levels.dtype.kind not in "if":
            continue
        ordered = factor.ordered
        if factor.count == 2 and factor in own and kind in _OF_RANGES and np.isfinite(ordered).all():
            low, high = ordered.tolist()
            yield (
                f"{factor.name} takes only the two values {low} and {high}. For all between them, write "
                f"{{ low = {low}, high = {high} }}; with steps = 2 as well, it takes the two without this warning."
            )
        if (twins := np.flatnonzero(are_twins(ordered[:-1], ordered[1:]))).size:
            one, other = ordered[twins[0] : twins[0] + 2].tolist()
            yield f"{factor.name} has the levels {one} and {other}, which differ only by rounding. Both are run."


def _grid_levels(factors: list[Factor]) -> PointValues:
    sizes = []
    for factor in factors:
        if isinstance(factor, Range) and factor.steps is None:
            raise SweepError(
                f"Factor {factor.name!r} is a range without `steps`, which a grid and [cross] need. "
                'Add the number of levels, as in steps = 5, or sample [factors] with kind = "nolh".'
            )
        sizes.append(factor.count or 0)
    check_cells(sizes)
    if len(factors) > MAX_DIMENSIONS:
        raise SweepError(f"A grid has at most {MAX_DIMENSIONS} factors. Put those with one level under [fixed].")
    return {factor.name: factor.grid_levels() for factor in factors}


def _condition(where: str | None, factors: list[Factor], fixed: Mapping[str, Any]) -> Condition | None:
    if where is None or (isinstance(where, str) and not where.strip()):
        return None
    samples = {factor.name: factor.levels if isinstance(factor, Levels) else np.zeros(1) for factor in factors}
    return parse_where(where, samples, fixed)


def _stack_sizes(stack: Any) -> tuple[int, ...]:
    sizes = () if stack is None else stack if isinstance(stack, list | tuple) else [stack]
    return tuple(whole_number(size, "Each size in `stack`", least=1, most=MAX_CELLS) for size in sizes)


def _generate(request: DesignRequest) -> PointValues:
    if not request.factors:
        raise SweepError(f"A {request.kind} design needs at least one factor under [factors].")
    for factor in request.factors:
        if factor.count == 1:
            raise SweepError(f"Factor {factor.name!r} has one level, so it cannot be varied. Put it under [fixed].")
        if isinstance(factor, Range) and factor.steps is not None:
            factor.grid_levels()  # refuses steps that rounding merges
    lay_out = getattr(import_module(f"sweep.designs.{_GENERATED[request.kind]}"), request.kind)
    return lay_out(request)


def _apply(condition: Condition, design: Design) -> Design:
    """Mark the cells that satisfy the condition. Each factor lies along its own axis, so no grid is spelt out."""
    along = {}
    for name, values in (design.values | design.cross).items():
        own_dimension = name if name in design.dims else "point"
        along[name] = values.reshape([-1 if dimension == own_dimension else 1 for dimension in design.dims])
    holds = condition.holds(along)
    if not holds.any():
        raise SweepError(f"No point satisfies where = {condition.text!r}. Loosen it, or change the factors' levels.")
    return replace(design, feasible=np.broadcast_to(holds, design.shape).copy())
