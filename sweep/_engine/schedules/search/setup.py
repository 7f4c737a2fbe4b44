"""Fit a [search] to the rest of its sweep file: what it excludes, its first design, and its schedule."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from sweep._core.errors import SweepError
from sweep._core.points import Points
from sweep._core.record import ROUND
from sweep._engine.schedules.schedule import Schedule
from sweep._engine.sweep_file.search import resolved
from sweep._engine.sweep_file.spec import Spec
from sweep.designs import Design
from sweep.designs._factors.parse import parse_factors
from sweep.designs._factors.types import Levels
from sweep.designs._make import condition_of

FIRST_DESIGNS = ("maxpro", "nolh", "lhs", "sobol")
MOST_FACTORS = 50
MOST_CATEGORIES = 100


def searching(spec: Spec, folder: Path, *, own_points: bool) -> Spec:
    """The spec with its [search] in one spelling, and with the kind of its first design."""
    assert spec.search is not None
    kind = spec.design.kind if "kind" in spec.design.model_fields_set else "maxpro"
    if own_points or kind.strip().lower() not in FIRST_DESIGNS:
        raise SweepError(
            f"A search begins with a design of kind {', '.join(FIRST_DESIGNS[:-1])} or {FIRST_DESIGNS[-1]}, not with "
            f"{'points of your own' if own_points else repr(kind)}. Leave the design out to get maxpro."
        )
    if spec.precision:
        raise SweepError("[search] chooses the replications itself. Remove [precision].")
    if spec.cross:
        raise SweepError(f"[search] cannot take [cross]. Move {next(iter(spec.cross))!r} to [factors] or [fixed].")
    if spec.common_random_numbers:
        raise SweepError(
            "With common random numbers a search would fit the luck of the first replications, which all points "
            "share. Set common_random_numbers = false."
        )
    design = spec.design.model_copy(update={"kind": kind})
    return spec.model_copy(update={"design": design, "search": resolved(spec.search, folder, spec.replications)})


def first_points(spec: Spec, integers: Collection[str]) -> int:
    """The size of the first design unless the user names one: ten for each factor, within a quarter of the budget."""
    assert spec.search is not None
    factors = parse_factors(spec.factors, integers, title="factors")
    categories = [factor.count for factor in factors if isinstance(factor, Levels) and factor.is_text]
    affordable = min(10 * len(factors), spec.search.runs // (4 * spec.replications))
    return max(affordable, 2 * len(factors) + 2, *(min(count, MOST_CATEGORIES) for count in categories))


def search_schedule(
    spec: Spec,
    design: Design,
    points: Points,
    integers: Collection[str],
    constants: Mapping[str, Any],
    log: Sequence[Mapping[str, Any]],
) -> Schedule:
    from sweep._engine.schedules.search.schedule import SearchSchedule  # with SciPy, which other sweeps do not wait for
    from sweep.designs._unit_cube import UnitCube

    assert spec.search is not None
    factors = parse_factors(spec.factors, integers, title="factors")
    if ROUND in design.values:
        raise SweepError(f"A search numbers its rounds as {ROUND!r}, so no factor can have that name. Rename it.")
    if len(factors) > MOST_FACTORS:
        raise SweepError(f"A search takes at most {MOST_FACTORS} factors. Screen them first with a morris design.")
    for factor in factors:
        if isinstance(factor, Levels) and factor.is_text and factor.count > min(design.shape[0], MOST_CATEGORIES):
            raise SweepError(
                f"Factor {factor.name!r} has {factor.count:,} categories. A search takes at most {MOST_CATEGORIES}, "
                "and its first design needs a point for each. Raise `points`, or list fewer."
            )
    cube = UnitCube(factors, condition_of(spec.design.where, design, factors, constants))
    return SearchSchedule(spec.search, cube, points, spec.replications, spec.seed, log)
