"""How often each interval that sweep gives holds the truth, and how often pure noise is called a finding.

    python benchmarks/intervals.py [tables] [grid] [structured] [metamodel] [borehole] [precision] [noise]

Cubes are built in memory. Each kind of interval meets four kinds of noise, with independent and common random numbers,
with and without failed runs. The warning that runs are left out is no excuse for a miss, so it is not counted. The exit
status is 1 if a target is missed.
"""

import argparse
import functools
import itertools
import json
import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from sweep import analysis, designs
from sweep._estimators.precision import Target
from sweep.analysis._reading.layout import Layout
from sweep.analysis._report import _beyond_means, _drivers, _verdicts
from sweep.analysis._report._digest import Digest
from sweep.analysis._sensitivity._fitted import from_metamodel

LEAST_COVERAGE, MOST_FALSE_FINDINGS, MOST_BOREHOLE_WIDTH = 0.9, 0.07, 0.1
UNIT = {name: {"low": 0.0, "high": 1.0} for name in "abc"}
GRID = {"a": [0.0, 0.5, 1.0], "b": [0.0, 1.0], "c": [0.0, 1.0]}
# Noise with mean 0 and variance 1, from a normal number.
NOISE = {
    "normal": lambda z: z,
    "skewed": lambda z: (np.exp(z) - math.exp(0.5)) / math.sqrt(math.e * (math.e - 1)),
    "binary": None,
    "heavy-tailed": lambda z: special.stdtrit(3, special.ndtr(z)) / math.sqrt(3),
}
BOREHOLE = {
    "rw": (0.05, 0.15), "r": (100, 50_000), "tu": (63_070, 115_600), "hu": (990, 1110),
    "tl": (63.1, 116), "hl": (700, 820), "length": (1120, 1680), "kw": (9855, 12_045),
}  # fmt: skip
# For each seed: a name; the share of a table's intervals that hold the truth, whether it warned, and their mean width.
Results = Iterator[tuple[str, tuple[float, bool, float]]]


class Case:
    """A model in which a and b set the mean and the spread, and c does nothing."""

    def __init__(self, noise: str, common: bool, failing: bool) -> None:
        self.noise, self.common, self.failing, self.binary = noise, common, failing, noise == "binary"
        self.statistics = ("mean",) if self.binary else ("mean", "sd", "q90")

    def truth(self, statistic: str, a, b, c):
        mean, sd = a + 0.5 * b + a * b + 0 * c, 0.3 + 0.2 * a + 0.5 * b + 0 * c
        if self.binary:
            return 0.05 + 0.3 * mean
        if statistic in ("mean", "sd"):
            return mean if statistic == "mean" else sd
        return mean + sd * NOISE[self.noise](special.ndtri(int(statistic[1:]) / 100))

    def cube(self, rng, factors: dict, replications: int, kind: str, *, flat: bool = False) -> xr.Dataset:
        values = np.meshgrid(*factors.values(), indexing="ij") if kind == "grid" else list(factors.values())
        a, b, c = (each[..., None] for each in values[:3])
        z = rng.standard_normal((*values[0].shape, replications))
        if self.common:  # as in most models, the points share much of their noise but not all
            z = math.sqrt(0.1) * z + math.sqrt(0.9) * rng.standard_normal(replications)
        mean = self.truth("mean", *([0.3] * 3 if flat else (a, b, c)))
        y = (
            special.ndtr(z) < mean
            if self.binary
            else mean + self.truth("sd", a, b, c) ** (not flat) * NOISE[self.noise](z)
        )
        failed = rng.random(z.shape) < 0.3 * a * self.failing
        return make_cube(y, failed, factors, kind, UNIT, self.common)


def make_cube(y, failed, factors: dict, kind: str, declared: dict, common: bool = False) -> xr.Dataset:
    dims = (*(factors if kind == "grid" else ["point"]), "replication")
    coords = factors if kind == "grid" else {name: ("point", each) for name, each in factors.items()}
    spec = {
        "design": {"kind": kind},
        "factors": factors if kind == "grid" else declared,
        "common_random_numbers": common,
    }
    variables = {"y": (dims, np.where(failed, np.nan, y)), "status": (dims, np.where(failed, 2, 1).astype(np.int8))}
    return xr.Dataset(variables, coords, {"sweep": json.dumps(spec), "separate_repeats": True})


def sobol(values: np.ndarray) -> np.ndarray:
    """First-order and total indices of a function's values on a full grid."""
    axes = range(values.ndim)
    first = [values.mean(tuple(other for other in axes if other != axis)).var() for axis in axes]
    return np.array([*first, *(values.var(axis).mean() for axis in axes)]) / values.var()


def holds(low: np.ndarray, high: np.ndarray, truth) -> np.ndarray:
    """An end that is left empty, for want of runs, claims nothing."""
    return ~(low > truth + 1e-9) & ~(high < truth - 1e-9)


def has_warned(table: pd.DataFrame, doubts=()) -> bool:
    return any(not text.startswith("Runs are left out") for text in (*table.attrs["warnings"], *doubts))


def judged(table: pd.DataFrame, columns: list[str], truth, doubts=()) -> tuple[float, bool, float]:
    low, high = (np.concatenate([table[f"{name}_{end}"] for name in columns]) for end in ("low", "high"))
    return holds(low, high, truth).mean(), has_warned(table, doubts), np.nanmean(high - low)


def tables(case: Case, seeds: list) -> Results:
    """All seeds are one cube, for speed. Where intervals fall short, each seed that missed is run for its warnings."""
    cubes = [case.cube(np.random.default_rng(seed), GRID, 50, "grid") for seed in seeds]
    runs = {name: (("seed", *cubes[0][name].dims), np.stack([each[name] for each in cubes])) for name in cubes[0]}
    whole, at = xr.Dataset(runs, cubes[0].coords, cubes[0].attrs), np.meshgrid(*GRID.values(), indexing="ij")

    def measured(name, call, by, columns, truth):
        table = call(whole, ["seed", *by])
        low, high = (
            np.hstack([table[f"{each}_{end}"].to_numpy().reshape(len(seeds), -1) for each in columns])
            for end in ("low", "high")
        )
        held = holds(low, high, truth).mean(axis=1)
        for cube, share, width in zip(cubes, held, np.nanmean(high - low, axis=1), strict=True):
            yield name, (share, share < 1 and held.mean() < LEAST_COVERAGE and has_warned(call(cube, by)), width)

    def summary(runs):
        return lambda cube, by: analysis.summary(cube.isel(replication=slice(runs)), by=by)

    mean = case.truth("mean", *at).ravel()
    yield from measured("`summary`: mean of 10 runs", summary(10), [*GRID], ["mean"], mean)
    yield from measured("`summary`: mean", summary(50), [*GRID], ["mean"], mean)
    for statistic in () if case.binary else ("q50", "q90"):
        truth = case.truth(statistic, *at).ravel()
        yield from measured(f"`summary`: {statistic}", summary(50), [*GRID], [statistic], truth)
    below, truth = (0.5, 1 - case.truth("mean", 1, 0, 0)) if case.binary else (case.truth("q10", 1, 0, 0), 0.1)
    yield from measured(
        "`share` of two points", lambda cube, by: analysis.share(cube.sel(a=1, b=0), below, by=by), [], ["share"], truth
    )
    for statistic in case.statistics:
        truth = np.diff(case.truth(statistic, *at), axis=1).mean(axis=(1, 2))

        def compare(cube, by, statistic=statistic):
            return analysis.compare(cube, factor="b", by=by, statistic=statistic)

        yield from measured(f"`compare`: {statistic}", compare, ["a"], ["difference"], truth)


def seed_by_seed(measure):
    @functools.wraps(measure)
    def each(case: Case, seeds: list) -> Results:
        return (result for seed in seeds for result in measure(case, np.random.default_rng(seed)))

    return each


@seed_by_seed
def grid(case: Case, rng) -> Results:
    cube, at = case.cube(rng, GRID, 50, "grid"), np.meshgrid(*GRID.values(), indexing="ij")
    for statistic in case.statistics:
        table, truth = analysis.sensitivity(cube, statistic=statistic), sobol(case.truth(statistic, *at))
        yield f"`sensitivity`, `grid`: {statistic}", judged(table, ["first_order", "total"], truth)
    table = analysis.best(cube, "maximise")
    a, b, c = (table[name].to_numpy() for name in GRID)
    held, *rest = judged(table, ["mean"], case.truth("mean", a, b, c))
    yield "`best`: all rows at once, with the true best", (float(held == 1 and (a * b * c == 1).any()), *rest)


@functools.cache
def over_the_box(case: Case) -> np.ndarray:
    return sobol(case.truth("mean", *np.meshgrid(*[np.linspace(0.01, 0.99, 50)] * 2, [0, 1], indexing="ij")))


@seed_by_seed
def structured(case: Case, rng) -> Results:
    first, second = np.hsplit(rng.random((128, 6)), 2)
    blocks = np.concatenate([first[:, None], np.where(np.eye(3), second[:, None], first[:, None]), second[:, None]], 1)
    cube = case.cube(rng, dict(zip("abc", blocks.reshape(-1, 3).T, strict=True)), 10, "saltelli")
    yield "`sensitivity`, `saltelli`", judged(analysis.sensitivity(cube), ["first_order", "total"], over_the_box(case))
    points = designs.make(UNIT, kind="morris", points=20, seed=int(rng.integers(1 << 30))).values
    table = analysis.sensitivity(case.cube(rng, dict(points), 10, "morris"))
    yield "`sensitivity`, `morris`", judged(table, ["mu_star"], np.array([1.5, 1, 0]) * (0.3 if case.binary else 1))


@seed_by_seed
def metamodel(case: Case, rng) -> Results:
    points = stats.qmc.LatinHypercube(3, rng=rng).random(33)
    cube = case.cube(rng, dict(zip("abc", points.T, strict=True)), 10, "lhs")
    fitted, new = analysis.metamodel(cube), dict(zip("abc", rng.random((3, 20)), strict=True))
    indices = from_metamodel(fitted._fit, 0.95)  # what `sensitivity` gives, without fitting again
    indices.table.attrs["warnings"] = indices.warnings
    yield "`sensitivity`, `lhs`", judged(indices.table, ["first_order", "total"], over_the_box(case), fitted.warnings)
    yield "`predict`", judged(fitted.predict(new), ["mean"], case.truth("mean", **new), fitted.warnings)


def intervals(measure, seeds: int) -> bool:
    found = defaultdict(list)
    for index, options in enumerate(itertools.product(NOISE, (False, True), (False, True))):
        for name, result in measure(Case(*options), [[index, seed] for seed in range(seeds)]):
            found[name].append((*options, *result))
    met = True
    for name, rows in found.items():
        runs = pd.DataFrame(rows, columns=["noise", "common", "failing", "held", "warned", "width"])
        runs["safe"] = runs["held"].where(~runs["warned"], 1)
        cases = runs.groupby(["noise", "common", "failing"]).mean()
        cells = []
        for noise in NOISE:
            if noise in cases.index:
                worst = cases.loc[noise].sort_values("held").iloc[0]
                warned = f"; {cases.loc[noise]['safe'].min():.1%} or warned" * bool(worst["held"] < LEAST_COVERAGE)
                cells.append(f"{worst['held']:.1%} ({cases.loc[noise]['width'].mean():.2f}){warned}")
            else:
                cells.append("")
        met &= cases["safe"].min() >= LEAST_COVERAGE
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return met


def flow(rw, r, tu, hu, tl, hl, length, kw):
    return 2 * np.pi * tu * (hu - hl) / (np.log(r / rw) * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))


def borehole(seeds: int) -> bool:
    low, high = np.array(list(BOREHOLE.values())).T
    first, second = (low + each * (high - low) for each in np.hsplit(stats.qmc.Sobol(16, rng=0).random(1 << 16), 2))
    at_first, at_second = flow(*first.T), flow(*second.T)
    changes = np.array([flow(*np.where(column, second, first).T) - at_first for column in np.eye(8)])
    truth = np.r_[changes @ (at_second - at_second.mean()) / len(first), (changes**2).mean(axis=1) / 2] / at_first.var()
    declared, results = {name: {"low": a, "high": b} for name, (a, b) in BOREHOLE.items()}, []
    for seed in range(seeds):
        points = low + stats.qmc.LatinHypercube(8, rng=seed).random(65) * (high - low)
        y = flow(*points.T)[:, None]
        cube = make_cube(y, np.zeros(y.shape, bool), dict(zip(BOREHOLE, points.T, strict=True)), "lhs", declared)
        results.append(judged(analysis.sensitivity(cube), ["first_order", "total"], truth))
    held, warned, width = np.mean(results, axis=0)
    print(f"Borehole, 65 points: {held:.1%} of intervals hold, {width:.3f} wide on average; warned {warned:.0%}")
    return held >= LEAST_COVERAGE and width < MOST_BOREHOLE_WIDTH


def precision(seeds: int) -> bool:
    rng, shape, met = np.random.default_rng(0), (5 * seeds, 2000), True
    rare = rng.random(shape) < 0.05
    cases = {
        "Normal": (rng.normal(size=shape), 0, {"half_width": 0.3}),
        "Exponential": (rng.exponential(size=shape), 1, {"half_width": 0.3}),
        "Lognormal": (rng.lognormal(size=shape), math.exp(0.5), {"relative_half_width": 0.2}),
        "Student's t, 3 degrees of freedom": (rng.standard_t(3, shape), 0, {"half_width": 0.4}),
        "True in 5% of runs": (1.0 * rare, 0.05, {"half_width": 0.03}),
        "0, but exponential in 5% of runs": (rare * rng.exponential(20, shape), 1, {"half_width": 0.5}),
        "Exponential, `q90`": (rng.exponential(size=shape), math.log(10), {"half_width": 0.4, "statistic": "q90"}),
    }
    for name, (values, truth, keys) in cases.items():
        target, stops, count = Target("y", shape[1], **keys), np.full(len(values), shape[1]), 10
        while count < shape[1] and len(going := np.flatnonzero(stops > count)):
            stops[going[target.is_met(values[going, :count])]] = count
            count = math.ceil(1.5 * count)
        estimate = (lambda each: np.quantile(each, 0.9)) if target.statistic else np.mean
        errors = np.array([estimate(row[:stop]) - truth for row, stop in zip(values, stops, strict=True)])
        kept = np.mean(abs(errors) <= (target.half_width or target.relative_half_width * truth))
        met &= kept >= LEAST_COVERAGE
        print(f"| {name} | {target.width} | {kept:.1%} | {stops.mean():.0f} |", flush=True)
    return met


def names_a_cause(cube: xr.Dataset) -> bool:
    """Whether the report's findings would name a factor or a region. Its figures are not drawn."""
    digest = Digest(Layout(cube), None)
    result = digest.sensitivity
    named = not isinstance(result, str) and "unclear" not in _verdicts.drivers(digest.responses, result, "y")
    return named or any(each.finding for part in (_drivers.regions, _beyond_means.spread) for each in part(digest))


def noise(seeds: int) -> bool:
    met = True
    settings = [(10, False), (10, True), (1, False)]
    for kind, (replications, common) in itertools.product(("grid", "lhs"), settings):
        named = []
        for seed, each in zip(range(seeds), itertools.cycle(NOISE)):
            rng = np.random.default_rng(seed)
            sampled = dict(zip("abc", stats.qmc.LatinHypercube(3, rng=rng).random(33).T, strict=True))
            factors = GRID | {"c": [0.0, 0.3, 0.6, 1.0]} if kind == "grid" else sampled
            named.append(names_a_cause(Case(each, common, False).cube(rng, factors, replications, kind, flat=True)))
        met &= np.mean(named) <= MOST_FALSE_FINDINGS
        print(
            f"| `{kind}` | {replications} | {'common' if common else 'independent'} | {np.mean(named):.1%} |",
            flush=True,
        )
    return met


def main() -> int:
    parts = {
        each.__name__: lambda seeds, each=each: intervals(each, seeds) for each in (tables, grid, structured, metamodel)
    }
    parts |= {each.__name__: each for each in (borehole, precision, noise)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, default=200, help="for each case")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # they are read from each table
    missed = [name for name in options.parts if not parts[name](options.seeds)]
    print(f"MISSED: {', '.join(missed)}" if missed else "All targets met")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
