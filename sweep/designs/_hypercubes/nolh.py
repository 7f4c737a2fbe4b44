"""Nearly orthogonal Latin hypercubes (Cioppa and Lucas 2007) of any size, for any mix of factors."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.machine.atomic import replacing
from sweep._core.machine.cache import cache_folder
from sweep.designs._contrasts import NEARLY_ORTHOGONAL, contrasts
from sweep.designs._hypercubes.columns import coordinates, even_column
from sweep.designs._hypercubes.octonions import orthogonal_rows
from sweep.designs._hypercubes.random import Random
from sweep.designs._hypercubes.region import Region
from sweep.designs._hypercubes.search import FactorColumn, Search, cross_products, standardised
from sweep.designs._kinds.request import DesignRequest, PointValues, customary_size

MAX_FACTORS = 250
MAX_POINTS = 100_000

SPACING_WEIGHTS = (1.0, 0.2, 0.02)  # each further attempt gives up some spacing for a lower correlation


class Draft(NamedTuple):
    """The values of `size` new points, before a search assigns them to the rows."""

    columns: list[FactorColumn]
    size: int
    held: dict[int, np.ndarray]  # the starting rows of constrained columns
    region: Region | None
    values: PointValues


Searches = Callable[[Draft, Random], Iterator[Search]]  # completed searches, the most preferred first


def nolh(request: DesignRequest) -> PointValues:
    return hypercube(request, _searches, interior=False)


def hypercube(request: DesignRequest, searches: Searches, *, interior: bool) -> PointValues:
    """The first of `searches` that is nearly orthogonal. With `interior`, ranges do not take their two ends."""
    factors = len(request.factors)
    sizes = [request.points or customary_size(factors), *request.stack]
    if sizes[0] <= factors:
        raise SweepError(
            f"{sizes[0]} points are too few for {factors} factors: a {request.kind} design needs at least "
            f"{factors + 1}. Raise `points`, or leave it out for the customary size."
        )
    if factors > MAX_FACTORS or sum(sizes) > MAX_POINTS:
        raise SweepError(
            f"A {request.kind} design has at most {MAX_FACTORS} factors and {MAX_POINTS:,} points, not {factors} "
            f'and {sum(sizes):,}. Beyond that, use kind = "sobol" or "lhs".'
        )
    request.check_size(sum(sizes))
    points = {factor.name: factor.sample(np.zeros(0)) for factor in request.factors}
    for layer, size in enumerate(sizes):
        random = Random(request.seed, layer)
        points = cached(request, sizes[: layer + 1], _grow, points, size, random, searches, interior)
    _warn_of_correlation(request, points)
    return points


def _grow(
    request: DesignRequest, earlier: PointValues, size: int, random: Random, searches: Searches, interior: bool
) -> PointValues:
    """The earlier points and `size` more, placed so that the whole is as good as can be."""
    values = {factor.name: even_column(factor, size, earlier[factor.name], interior) for factor in request.factors}
    region = Region(request, size, random) if request.constrained else None
    start = region.settle(values) if region else {}
    values |= {name: each[np.argsort(places, kind="stable")] for name, (each, places) in start.items()}
    columns = []
    for factor in request.factors:
        unit = coordinates(factor, np.concatenate([earlier[factor.name], values[factor.name]]))
        columns.append(FactorColumn(unit, contrasts(factor, unit)))

    held = {}
    for index, name in enumerate(values):
        if name in start:
            _, places = start[name]
            held[index] = np.argsort(places, kind="stable")
    finished = searches(Draft(columns, size, held, region, values), random)
    best = next(finished)
    while best.miss > NEARLY_ORTHOGONAL and (other := next(finished, None)):
        if other.miss < best.miss - 1e-3:
            best = other
    return {
        name: np.concatenate([earlier[name], values[name][np.argsort(rows)]])
        for name, rows in zip(values, best.rows, strict=True)
    }


def _searches(draft: Draft, random: Random) -> Iterator[Search]:
    columns, size, held, region, values = draft
    points = len(columns[0].unit)
    unmirrored = np.zeros(len(columns), dtype=bool)
    if len(columns) == 1:
        yield Search(columns, held.get(0, np.arange(size))[None], unmirrored)
        return
    # A point's mirror image makes every main effect uncorrelated with all squares and two-way products. It halves the
    # free rows, though, and in a further hypercube of odd size it would repeat the centre.
    mirrored = np.array([index not in held and _is_symmetric(column, size) for index, column in enumerate(columns)])
    if mirrored.all() and size == points and size in (16, 17) and 5 <= len(columns) <= 8:
        unit = np.array([column.unit for column in columns])
        yield Search(columns, orthogonal_rows(unit, random), mirrored)
    can_mirror = 0 < mirrored.sum() < size // 2 and (size == points or size % 2 == 0)
    for mirror, spacing in product([mirrored, unmirrored] if can_mirror else [unmirrored], SPACING_WEIGHTS):
        rows = [held[index] if index in held else _random_rows(size, each, random) for index, each in enumerate(mirror)]
        search = Search(columns, np.array(rows), mirror, region.targets(columns) if region else None)
        search.run(random, region.rule(values) if region else None, list(held), spacing=spacing)
        yield search


def _is_symmetric(column: FactorColumn, size: int) -> bool:
    """Whether the new values pair off about the middle, the centre value aside, to within their rounding."""
    new = column.unit[-size:]
    asymmetry = np.abs(new + new[::-1] - 1)[: size // 2]
    return column.contrasts.shape[1] == 1 and bool((asymmetry < 0.25 / size).all())


def _random_rows(size: int, mirrored: bool, random: Random) -> np.ndarray:
    if not mirrored:
        return random.permutation(size)
    half = random.permutation(size // 2)
    half = np.where(random.uniform(size // 2) < 0.5, half, size - 1 - half)
    centre = np.full(size % 2, size // 2)
    return np.concatenate([half, centre, size - 1 - half[::-1]])


def _warn_of_correlation(request: DesignRequest, points: PointValues) -> None:
    blocks = [contrasts(factor, coordinates(factor, points[factor.name])) for factor in request.factors]
    owner = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    correlation = np.abs(cross_products(standardised(np.hstack(blocks))))
    correlation[owner[:, None] == owner] = 0
    bound = np.array([factor in request.constrained for factor in request.factors])[owner]
    for forced in (True, False):
        among = correlation * (np.outer(bound, bound) == forced)
        if among.max() <= NEARLY_ORTHOGONAL:
            continue
        one, other = (request.factors[owner[at]].name for at in np.unravel_index(among.argmax(), among.shape))
        pair = f"a correlation of {among.max():.3f} between {one} and {other}"
        if forced:
            request.warnings.append(f"`where` forces {pair}, so their effects are partly confounded.")
        else:
            request.warnings.append(f"The design is not nearly orthogonal: it has {pair}. More points would lower it.")


def cached(
    request: DesignRequest, sizes: list[int], search: Callable[..., PointValues], *arguments: Any
) -> PointValues:
    """`search(request, *arguments)`, which must depend only on the request and `sizes`."""
    file = cache_folder("designs") / f"{_key(request, sizes)}.json"
    with contextlib.suppress(OSError, ValueError):
        checksum, text = file.read_text().split("\n")
        if checksum == _digest(text):
            columns = zip(request.factors, json.loads(text), strict=True)
            return {factor.name: np.array(values, factor.sample(np.zeros(0)).dtype) for factor, values in columns}
    points = search(request, *arguments)
    text = json.dumps([values.tolist() for values in points.values()])
    with contextlib.suppress(OSError), replacing(file) as draft:  # a full disk only costs another search
        draft.write_text(f"{_digest(text)}\n{text}")
    return points


def _key(request: DesignRequest, sizes: list[int]) -> str:
    parts: list[Any] = [_code(), request.kind, sizes, request.seed]
    parts += [(factor.name, factor.spec()) for factor in request.factors]
    if condition := request.condition:
        crossed = {name: levels.tolist() for name, levels in request.cross.items() if name in condition.names}
        parts += [condition.text, condition.constants, crossed]
    return _digest(repr(parts))


@cache
def _code() -> str:
    return _digest(repr([file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py"))]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
