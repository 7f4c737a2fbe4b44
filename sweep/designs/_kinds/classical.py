"""Two-level screening designs and three-level response-surface designs. The only module that uses pydoe3.

Equal points share a random stream, so a repeated centre would add nothing: each design has at most one.
"""

from string import ascii_lowercase

import numpy as np
import pyDOE3

from sweep._core.errors import SweepError
from sweep.designs._factors.types import Distribution, Factor, Range
from sweep.designs._kinds.request import DesignRequest, PointValues

_MAX_FRACTION = 2**16


def fractional(request: DesignRequest) -> PointValues:
    """A regular fraction of `points` runs; by default the smallest of resolution IV or more."""
    factors = len(request.factors)
    size = request.points or 2 ** (2 * factors - 1).bit_length()
    least = 2 ** factors.bit_length()
    most = min(2**factors, _MAX_FRACTION)
    if size & (size - 1) or not least <= size <= most:
        raise SweepError(
            f"A fractional design of {factors} factors needs `points` to be a power of two from {least} to {most}, "
            f"not {size}."
        )
    request.check_size(size)
    base = size.bit_length() - 1
    resolution = base + 1  # the highest that can be reached
    while not (words := _words(base, factors, resolution)):
        resolution -= 1
    if resolution == 3 and factors > base:
        request.warnings.append(
            f"This fraction has resolution III: main effects are confounded with two-way interactions. "
            f"{2 * size} points would separate them."
        )
    full = pyDOE3.fracfact(" ".join(ascii_lowercase[:base]))
    coded = []
    for word in words:
        members = [bit for bit in range(base) if word >> bit & 1]
        coded.append(full[:, members].prod(axis=1))
    return _decode(request, np.transpose(coded))


def _words(base: int, factors: int, resolution: int) -> list[int] | None:
    """The generators of a fraction with this resolution, each as a bit mask of base factors; None if none are found.

    They are chosen greedily, because pydoe3's own choice does not always have the resolution that is asked of it.
    """
    products = np.arange(2**base)
    fewest = np.bitwise_count(products)  # how many of the chosen columns it takes to make each product
    words = [1 << bit for bit in range(base)]
    while len(words) < factors:
        fitting = np.flatnonzero(fewest >= resolution - 1)
        if not fitting.size:
            return None
        words.append(int(fitting[0]))
        fewest = np.minimum(fewest, fewest[products ^ words[-1]] + 1)
    return words


def plackett_burman(request: DesignRequest) -> PointValues:
    """The smallest such design that pydoe3 has: 4, 12 or 20 runs, doubled any number of times."""
    factors = len(request.factors)
    sizes = (start * 2**doublings for start in (4, 12, 20) for doublings in range(10))
    size = min(each for each in sizes if each > factors)
    request.check_size(size)
    return _decode(request, pyDOE3.pbdesign(size - 1)[:, :factors])


def box_behnken(request: DesignRequest) -> PointValues:
    """Every pair of factors at its four corners with the others in the middle, and the centre."""
    factors = _at_least(request, 3)
    request.check_size(2 * factors * (factors - 1) + 1)
    return _decode(request, pyDOE3.bbdesign(factors, center=1))


def central_composite(request: DesignRequest) -> PointValues:
    """The corners, the centre of each face and the centre. Being face-centred, it stays within the ranges."""
    factors = _at_least(request, 2)
    request.check_size(2**factors + 2 * factors + 1)
    return _decode(request, pyDOE3.ccdesign(factors, center=(0, 1), face="faced"))


def _at_least(request: DesignRequest, factors: int) -> int:
    if len(request.factors) < factors:
        raise SweepError(f"A {request.kind} design needs at least {factors} factors. With fewer, use a grid.")
    return len(request.factors)


def _decode(request: DesignRequest, coded: np.ndarray) -> PointValues:
    """From -1, 0 and 1 to each factor's lowest, middle and highest value."""
    needed = len(np.unique(coded))
    places = np.rint((coded + 1) / 2 * (needed - 1)).astype(np.int64)
    return {
        factor.name: _settings(request, factor, needed)[column]
        for factor, column in zip(request.factors, places.T, strict=True)
    }


def _settings(request: DesignRequest, factor: Factor, needed: int) -> np.ndarray:
    if isinstance(factor, Distribution) and factor.steps is None:
        raise SweepError(
            f"A {request.kind} design sets each factor at its ends, and {factor.name!r} is a distribution. "
            f"Give it steps = {needed} to use that many quantiles, or give it a range."
        )
    unit = np.linspace(0, 1, needed)
    if isinstance(factor, Range) and factor.steps is None:
        settings, unused = factor.at(unit), False
    else:
        assert factor.count is not None
        indices = (unit * (factor.count - 1)).astype(np.int64)
        settings, unused = factor.level(indices), factor.count > needed
    if len(set(settings)) < needed or (unused and factor.is_text):
        raise SweepError(
            f"A {request.kind} design sets each factor at {needed} levels, which does not suit {factor.name!r}. "
            "Put it under [cross]."
        )
    if unused:
        request.warnings.append(f"A {request.kind} design uses only the levels {settings.tolist()} of {factor.name}.")
    if not isinstance(factor, Distribution) and np.abs(factor.unit(settings) - unit).max() > 1e-9:
        request.warnings.append(f"The middle level of {factor.name}, {settings[1]}, is not halfway between its ends.")
    return settings
