"""From a sweep file's tables to a design."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep._core.record import groups_of
from sweep.designs._design import Design
from sweep.designs._factors.distributions import breaks, from_breaks
from sweep.designs._factors.levels import level_warnings
from sweep.designs._factors.parse import listed_sizes, parse_factors, stated
from sweep.designs._factors.salib import as_factors
from sweep.designs._factors.scalars import whole_number
from sweep.designs._factors.types import Distribution, Factor, Levels
from sweep.designs._kinds.given import as_design, flattened, is_frame, joined_with
from sweep.designs._kinds.request import MAX_CELLS, DesignRequest, PointValues, check_cells
from sweep.designs._where.parse import Condition, parse_with_scenarios

MAX_DIMENSIONS = 28  # NumPy broadcasts over at most 32, and a cube adds replications and outputs' own dimensions

# The module whose function of the same name lays out each kind, imported only when that kind is asked for.
_GENERATED = {
    "nolh": "_hypercubes.nolh",
    "maxpro": "_hypercubes.maxpro",
    **dict.fromkeys(("lhs", "sobol", "saltelli", "morris"), "_kinds.sampled"),
    **dict.fromkeys(("fractional", "plackett_burman", "box_behnken", "central_composite"), "_kinds.classical"),
}
KINDS = ("grid", *_GENERATED, "table")
_CROSSED_KEYS = ("factors", "kind", "points", "where", "stack", "seed")
_OPTIONS = {
    "points": ("nolh", "maxpro", "lhs", "sobol", "saltelli", "morris", "fractional"),
    "file": ("table",),
    "stack": ("nolh", "maxpro"),
}


def make(
    factors: Mapping[str, Any] | str | Path | None,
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
    """Choose the points of an experiment, without running anything. The same arguments always give the same design.

    Args:
        factors: Each factor's levels, range or distribution, as in a sweep file. A SALib problem, or the path of its
            parameter file, is accepted too.
        kind: One of `"grid"`, `"nolh"`, `"maxpro"`, `"lhs"`, `"sobol"`, `"saltelli"`, `"morris"`, `"fractional"`,
            `"plackett_burman"`, `"box_behnken"`, `"central_composite"` and `"table"`.
        points: The number of points of a sampled design. For `"saltelli"` it is the size of the base sample, and for
            `"morris"` the number of trajectories. The default depends on the kind and the number of factors.
        where: A condition that the points must satisfy, such as `"N < D"`.
        cross: Further factors, at each of whose levels the whole design is repeated. A name may also map to another
            `Design`.
        seed: The seed of a sampled design. Another seed gives other points of about the same quality.
        file: The CSV or xlsx file that holds the points of a `"table"` design.
        stack: Numbers of points to add to a `"nolh"` or `"maxpro"` design, in stages that keep the earlier points.
        fixed: Constants that `where` may name.

    Returns:
        The design, which `sweep.run` takes as `design`.

    Examples:
        >>> from sweep import designs
        >>> designs.make({"gain": {"low": 0, "high": 1}, "rule": ["old", "new"]}, kind="lhs", points=20)
        <Design lhs (point: 20)>
    """
    return make_for_model(
        factors, kind=kind, points=points, where=where, cross=cross, seed=seed, file=file, stack=stack, fixed=fixed
    )


def make_for_model(
    factors: Any,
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
    known: PointValues | None = None,
    own: Design | None = None,
) -> Design:
    """`make`, told which factors are whole-numbered, and the parameters that a table's columns are matched to.

    `known` are the points of a sampled design, if they need not be laid out again. `own` is a design that the user
    has made, which takes the place of `factors` and `kind`.
    """
    factors = as_factors(factors)
    seed = whole_number(seed, "`seed`", least=0)
    kind = own.kind if own else _checked_kind(kind, points=points, file=file, stack=stack)
    check_cells([*listed_sizes(factors if kind == "grid" else None), *listed_sizes(cross)])
    varied = parse_factors(factors, integers, title="factors")
    designs, listed = _split_cross(cross, seed, integers)
    crossed = parse_factors(listed, integers, title="cross")
    values: PointValues = {}
    warnings = [warning for each in designs.values() for warning in each.warnings]
    if kind == "table" and not own:
        from sweep.designs._kinds.table import read_points

        varied, values, table_warnings = read_points(file, varied, integers, parameters or {})
        warnings += table_warnings
    gridded = _grid_levels([*varied, *crossed] if kind == "grid" and not own else crossed)
    settings = {each.name: each.settings for each in (*varied, *crossed) if isinstance(each, Levels) and each.settings}
    for other in designs.values():
        settings |= other.settings
    cross_levels = {
        name: np.arange(designs[name].shape[0]) if name in designs else gridded[name] for name in cross or {}
    }
    design = Design(
        kind,
        values,
        cross=cross_levels,
        feasible=None,
        factors=stated(varied, factors),
        file=None if file is None else Path(file),
        settings=settings,
        crossed_designs=designs,
    )
    if own:
        design = joined_with(own, design)
        varied = []  # the factors only describe the columns of the user's design
    _check_names(design, varied)
    condition = condition_of(where, design, varied, fixed or {})
    if own:
        values = design.values
    elif kind == "grid":
        values = {factor.name: gridded[factor.name] for factor in varied}
    elif known is not None:
        values = {factor.name: known[factor.name] for factor in varied}
    elif kind != "table":
        size = None if points is None else whole_number(points, "`points`", least=2, most=MAX_CELLS)
        levels = {factor.name: gridded[factor.name] for factor in crossed}
        groups = groups_of(design.factors)
        values = _generate(
            DesignRequest(kind, varied, levels, size, condition, seed, _stack_sizes(stack), warnings, groups)
        )
    warnings += level_warnings(kind, varied, crossed)
    design = replace(design, values=values, warnings=(*design.warnings, *warnings))
    check_cells(list(design.shape))
    return _apply(condition, design) if condition else design


def _split_cross(cross: Any, seed: int, integers: Collection[str]) -> tuple[dict[str, Design], Any]:
    """The entries of `cross` that are designs of their own, and the rest."""
    if not isinstance(cross, Mapping):
        return {}, cross
    designs = {}
    for name, entry in cross.items():
        if isinstance(entry, Mapping) and "factors" in entry:
            if unknown := [key for key in entry if key not in _CROSSED_KEYS]:
                raise SweepError(
                    f"The crossed design {name!r} has no key {unknown[0]!r}. {suggest(unknown[0], _CROSSED_KEYS)}"
                )
            designs[name] = flattened(make_for_model(**{"seed": seed, **entry}, integers=integers))
        elif isinstance(entry, Design) or is_frame(entry):
            designs[name] = flattened(as_design(entry))
    return designs, {name: entry for name, entry in cross.items() if name not in designs}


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


def _check_names(design: Design, varied: list[Factor]) -> None:
    names = [*dict.fromkeys([*design.values, *(factor.name for factor in varied)]), *design.cross]
    names += [name for other in design.crossed_designs.values() for name in other.values]
    if twice := [name for name, uses in Counter(names).items() if uses > 1]:
        raise SweepError(f"{twice[0]!r} is both a factor of the design and under [cross]. Keep one.")
    if design.kind != "grid" and "point" in names:
        raise SweepError(f"A {design.kind} design numbers its points along 'point', so no factor can have that name.")
    groups = groups_of(design.factors)
    if mixed := [group for group in groups.values() if groups.get(group, group) != group]:
        raise SweepError(f"The group {mixed[0]!r} has the name of a factor in another group. Rename one.")


def _grid_levels(factors: list[Factor]) -> PointValues:
    sizes = []
    for factor in factors:
        if isinstance(factor, Distribution) and factor.part_of:
            raise SweepError(f'The shares {factor.part_of!r} need a sampled design, such as kind = "lhs".')
        if not isinstance(factor, Levels) and factor.steps is None:
            raise SweepError(
                f"Factor {factor.name!r} has no `steps`, which a grid and [cross] need. "
                'Add the number of levels, as in steps = 5, or sample [factors] with kind = "nolh".'
            )
        sizes.append(factor.count or 0)
    check_cells(sizes)
    if len(factors) > MAX_DIMENSIONS:
        raise SweepError(f"A grid has at most {MAX_DIMENSIONS} factors. Put those with one level under [fixed].")
    return {factor.name: factor.grid_levels() for factor in factors}


def condition_of(where: str | None, design: Design, varied: list[Factor], fixed: Mapping[str, Any]) -> Condition | None:
    if where is None or (isinstance(where, str) and not where.strip()):
        return None
    samples = {name: values for factors in design.axes.values() for name, values in factors.items()}
    samples |= {factor.name: factor.levels if isinstance(factor, Levels) else np.zeros(1) for factor in varied}
    return parse_with_scenarios(where, samples, fixed, design.settings)


def _stack_sizes(stack: Any) -> tuple[int, ...]:
    if stack is None:
        return ()
    sizes = stack if isinstance(stack, list | tuple) else [stack]
    return tuple(whole_number(size, "Each size in `stack`", least=1, most=MAX_CELLS) for size in sizes)


def _generate(request: DesignRequest) -> PointValues:
    if not request.factors:
        raise SweepError(f"A {request.kind} design needs at least one factor under [factors].")
    for factor in request.factors:
        if factor.count == 1:
            raise SweepError(f"Factor {factor.name!r} has one level, so it cannot be varied. Put it under [fixed].")
        if not isinstance(factor, Levels) and factor.steps is not None:
            factor.grid_levels()  # refuses steps that rounding merges
    lay_out = getattr(import_module(f"sweep.designs.{_GENERATED[request.kind]}"), request.kind)
    share_sets: dict[str, list[Distribution]] = {}
    for factor in request.factors:
        if isinstance(factor, Distribution) and factor.part_of:
            share_sets.setdefault(factor.part_of, []).append(factor)
    free = [factor for factor in request.factors if not getattr(factor, "part_of", None)]
    if request.condition and not request.condition.names <= {*(factor.name for factor in free), *request.cross}:
        request = replace(request, condition=None)  # it can only leave points out afterwards
    parts = {each.name: each for shares in share_sets.values() for each in breaks(shares)}
    independent = []
    for factor in request.factors:
        if factor in free:
            independent.append(factor)
        elif factor.name in parts:
            independent.append(parts[factor.name])
    values = lay_out(replace(request, factors=independent))
    for shares in share_sets.values():
        values |= from_breaks(shares, values)
    return {factor.name: values[factor.name] for factor in request.factors}


def _apply(condition: Condition, design: Design) -> Design:
    """Mark the cells that satisfy the condition. Each factor lies along its own axis, so no grid is spelt out."""
    along: PointValues = {}
    for own_dimension, factors in design.axes.items():
        shape = [-1 if dimension == own_dimension else 1 for dimension in design.dims]
        along |= {name: values.reshape(shape) for name, values in factors.items()}
    holds = condition.holds(along) & (True if design.feasible is None else design.feasible)
    if not holds.any():
        raise SweepError(f"No point satisfies where = {condition.text!r}. Loosen it, or change the factors' levels.")
    text = f"({design.where}) and ({condition.text})" if design.where else condition.text
    return replace(design, feasible=np.broadcast_to(holds, design.shape).copy(), where=text)
