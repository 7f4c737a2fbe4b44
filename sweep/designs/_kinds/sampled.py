"""Random and quasi-random designs from SciPy, and the samples for sensitivity analysis from SALib."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep.designs._factors.types import Distribution, Range
from sweep.designs._kinds.request import DesignRequest, PointValues, customary_size

_SALTELLI_BASE = 1024
_MORRIS_TRAJECTORIES = 20
_MORRIS_LEVELS = 4


def lhs(request: DesignRequest) -> PointValues:
    """A random Latin hypercube: one point in each of `points` equal strata of every factor."""
    from scipy.stats import qmc

    size = request.points or customary_size(len(request.factors))
    request.check_size(size)
    engine = qmc.LatinHypercube(len(request.factors), rng=request.seed)
    points = _scaled(request, engine.random(size))
    if not request.condition or request.allows(points).all():
        return points
    # The free factors keep their strata; the constrained ones come from as large a hypercube as the condition needs.
    bound = qmc.LatinHypercube(max(len(request.constrained), 1), rng=[request.seed, 1])

    def draw(count: int) -> PointValues:
        columns = zip(request.constrained or request.factors, bound.random(count).T, strict=False)
        return {factor.name: factor.sample(shares) for factor, shares in columns}

    return points | _feasible(request, draw, size)


def sobol(request: DesignRequest) -> PointValues:
    """The start of a scrambled Sobol' sequence, without the points that `where` excludes."""
    from scipy.stats import qmc

    size = request.points or 2 ** (customary_size(len(request.factors)) - 1).bit_length()
    request.check_size(size)
    engine = qmc.Sobol(len(request.factors), rng=request.seed)
    if request.constrained:
        return _feasible(request, lambda count: _scaled(request, engine.random(count)), size)
    _warn_unless_power_of_two(request, size)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # SciPy's wording of the same warning
        return _scaled(request, engine.random(size))


def saltelli(request: DesignRequest) -> PointValues:
    """For each base point: A, then A with each factor or group in turn taken from B, then B (Saltelli et al. 2010)."""
    _refuse_where(request)
    base = request.points or _SALTELLI_BASE
    request.check_size(base * (len(set(request.groups.values())) + 2))
    from SALib.sample.sobol import sample

    _warn_unless_power_of_two(request, base)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        shares = sample(_unit_problem(request), base, calc_second_order=False, seed=np.random.default_rng(request.seed))
    return _scaled(request, shares)


def morris(request: DesignRequest) -> PointValues:
    """Trajectories on four levels that change one factor or group at a time, by two of those levels (Morris 1991)."""
    _refuse_where(request)
    trajectories = request.points or _MORRIS_TRAJECTORIES
    request.check_size(trajectories * (len(set(request.groups.values())) + 1))
    from SALib.sample.morris import sample

    unit = sample(_unit_problem(request), trajectories, num_levels=_MORRIS_LEVELS, seed=request.seed)
    unit = np.rint(unit * (_MORRIS_LEVELS - 1)) / (_MORRIS_LEVELS - 1)
    points = {}
    for factor, column in zip(request.factors, unit.T, strict=True):
        if isinstance(factor, Range) and factor.steps is None:
            points[factor.name] = factor.at(column)
        elif isinstance(factor, Distribution) and factor.steps is None:  # the middles of four equally likely intervals
            points[factor.name] = factor.at((column * (_MORRIS_LEVELS - 1) + 0.5) / _MORRIS_LEVELS)
        else:
            count = factor.count or 0
            points[factor.name] = factor.level(np.rint(column * (count - 1)).astype(np.int64))
            if count > _MORRIS_LEVELS:
                request.warnings.append(f"A morris design uses only four of the levels of {factor.name}.")
    return points


def _scaled(request: DesignRequest, shares: np.ndarray) -> PointValues:
    return {factor.name: factor.sample(column) for factor, column in zip(request.factors, shares.T, strict=True)}


def _feasible(request: DesignRequest, draw: Callable[[int], PointValues], size: int) -> PointValues:
    points, _ = request.feasible_sample(draw, wanted=size, needed=size)
    bound = request.constrained
    if len(bound) > 1:
        with np.errstate(all="ignore"):
            matrix = np.corrcoef([factor.unit(points[factor.name]) for factor in bound])
        correlation = np.nan_to_num(np.abs(np.triu(matrix, 1)))
        one, other = (bound[at].name for at in np.unravel_index(correlation.argmax(), correlation.shape))
        request.warnings.append(
            f"With `where`, the points have a correlation of {correlation.max():.3f} between {one} and {other}."
        )
    return points


def _unit_problem(request: DesignRequest) -> dict[str, Any]:
    names = [factor.name for factor in request.factors]
    problem = {"num_vars": len(names), "names": names, "bounds": [[0.0, 1.0]] * len(names)}
    groups = [request.groups[name] for name in names]
    if len(names) > 1 and len(set(groups)) == 1:
        raise SweepError(
            f"All factors are in the group {groups[0]!r}, so a {request.kind} design has nothing to tell apart."
        )
    return problem | ({"groups": groups} if len(set(groups)) < len(names) else {})


def _refuse_where(request: DesignRequest) -> None:
    if request.constrained:
        raise SweepError(
            f"A {request.kind} design cannot take a `where` on its factors: its estimates need every point, and "
            "factors that vary independently. Reparametrise, for instance with a ratio or a difference as a factor."
        )


def _warn_unless_power_of_two(request: DesignRequest, size: int) -> None:
    if size & (size - 1):
        above = 2 ** size.bit_length()
        request.warnings.append(
            f"A {request.kind} design is balanced only if `points` is a power of two, such as {above // 2} or {above}."
        )
