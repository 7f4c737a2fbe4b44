"""Our hypercubes beside the published ones: python benchmarks/designs.py. Exits with 1 if a target is missed."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep import SweepError
from sweep.designs import Quality, make, quality

SEEDS = range(5)
UNIT = {"low": 0, "high": 1}

# Correlation, condition number, ML2 and smallest distance: Cioppa and Lucas (2007), then De Rainville et al. (2012).
PUBLISHED = {
    (17, 7): [(0, 1, 0.1519, 1.479)],
    (33, 11): [(0.0234, 1.123, 0.732, 1.758), (0.0274, 1.117, 0.661, 1.935)],
    (65, 16): [(0.0219, 1.103, 4.465, 2.035), (0.0183, 1.094, 3.951, 2.231)],
    (129, 22): [(0.0074, 1.039, 37.78, 2.265), (0.0069, 1.041, 33.46, 2.563)],
    (257, 29): [(0.0039, 1.022, 482.9, 2.735), (0.0039, 1.020, 386.8, 2.801)],
}
AUTHORS = ("Cioppa and Lucas", "De Rainville et al.")

# Low, high and decimals, from Table 1 of Yıldızoğlu, Sénégas, Salle and Zumpe.
ROUNDED_RANGES = [
    (0, 3, 0), (0.05, 0.4, 2), (0.05, 0.4, 2), (0.05, 0.3, 2), (0, 12, 0), (1, 10, 0), (20, 50, 0), (0.01, 0.1, 2),
    (2, 6, 0),
]  # fmt: skip


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SWEEP_CACHE_DIR"] = folder  # so that every design is searched for
        print(f"First design, with compilation: {measure(cube(2))[1]:.1f} s of processor time\n")
        met = [*catalogue(), *other_sizes(), *rounded(), *refusals(), another_processor()]
    print(f"\n{sum(met)} of {len(met)} targets met")
    return 0 if all(met) else 1


def catalogue() -> Iterator[bool]:
    print("| Size | Design | Correlation | Condition | ML2 | Distance | Seconds |")
    print("| --- " * 7 + "|")
    for (points, factors), rivals in PUBLISHED.items():
        found, seconds = zip(*(measure(cube(factors), seed=seed) for seed in SEEDS), strict=True)
        table = [(each.correlation, each.condition_number, each.ml2, each.smallest_distance) for each in found]
        worst = (*np.max(table, axis=0)[:3], np.min(table, axis=0)[3])
        print(f"| {points} × {factors} | sweep, worst of {len(SEEDS)} seeds | {cells(worst)} | {max(seconds):.1f} |")
        for author, rival in zip(AUTHORS, rivals, strict=False):
            print(f"| | {author} | {cells(rival)} | |")
            if points == 17:
                yield worst[0] == 0 and worst[2] <= 0.16 and worst[3] >= 1.47
            else:
                yield all(np.less(worst[:3], rival[:3])) and worst[3] > rival[3]
        yield found[0].points == points and max(seconds) <= 10


def other_sizes() -> Iterator[bool]:
    tightest = [(max(17, 3 * factors) + extra, factors) for factors in range(2, 13) for extra in range(4)]
    cases = [
        ("2 to 12 factors, the four smallest sizes with 17 points and 3 per factor", tightest, SEEDS, 0.03),
        ("25 × 20", [(25, 20)], SEEDS, 0.05),
        ("90 × 30", [(90, 30)], [0], 0.03),
        ("300 × 100", [(300, 100)], [0], 0.03),
        ("1025 × 100", [(1025, 100)], [0], 0.03),
    ]
    print("\n| Case | Designs | Worst correlation | Most seconds |")
    print("| --- " * 4 + "|")
    for title, sizes, seeds, bound in cases:
        runs = [measure(cube(factors), points=points, seed=seed) for points, factors in sizes for seed in seeds]
        yield report(title, runs) <= bound


def rounded() -> Iterator[bool]:
    factors = {
        f"x{at}": dict(zip(("low", "high", "decimals"), each, strict=True)) for at, each in enumerate(ROUNDED_RANGES)
    }
    runs = [measure(factors, seed=seed) for seed in SEEDS]
    yield report("The nine rounded ranges of Yıldızoğlu et al., 33 points", runs) <= 0.03
    imbalance = max(found.level_imbalance for found, _ in runs)
    print(f"\nIn the last case, levels differ in use by at most {imbalance}.\n")
    yield imbalance <= 1


def refusals() -> Iterator[bool]:
    cases: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "too few points": (cube(5), {"kind": "nolh", "points": 5}),
        "a range with one value": ({"x": {"low": 1, "high": 1}}, {"kind": "nolh"}),
        "a log range that reaches 0": ({"x": UNIT | {"scale": "log"}}, {"kind": "nolh"}),
        "an impossible where": (cube(5), {"kind": "nolh", "where": "x0 > x1 + 1"}),
        "a grid of 1e12 points": (dict.fromkeys("abc", UNIT | {"steps": 10_000}), {}),
    }
    for title, (factors, options) in cases.items():
        start = time.process_time()
        try:
            make(factors, **options)
        except SweepError:
            seconds = time.process_time() - start
            print(f"Refused {title} in {1000 * seconds:.1f} ms")
            yield seconds < 1
        else:
            print(f"Accepted {title}")
            yield False


def another_processor() -> bool:
    """Whether code compiled for a processor without AVX or fused multiply-add finds the same design."""
    factors = cube(6) | {"log": {"low": 0.1, "high": 7, "scale": "log"}, "rule": ["a", "b", "c"]}
    script = f"from sweep.designs import make; print(make({factors}, kind='nolh').to_frame().to_csv(), end='')"
    with tempfile.TemporaryDirectory() as folder:
        plain = os.environ | {"NUMBA_CPU_NAME": "generic", "SWEEP_CACHE_DIR": folder}
        other = subprocess.run([sys.executable, "-c", script], env=plain, capture_output=True, text=True, check=True)
    same = other.stdout == make(factors, kind="nolh").to_frame().to_csv()
    print(f"Compiled for a generic processor, the design is {'the same' if same else 'different'}.")
    return same


def cube(factors: int) -> dict[str, Any]:
    return {f"x{index}": UNIT for index in range(factors)}


def measure(factors: dict[str, Any], **options: Any) -> tuple[Quality, float]:
    start = time.process_time()
    design = make(factors, kind="nolh", **options)
    seconds = time.process_time() - start
    return quality(design), seconds


def report(title: str, runs: list[tuple[Quality, float]]) -> float:
    worst = max(found.correlation for found, _ in runs)
    print(f"| {title} | {len(runs)} | {worst:.4f} | {max(seconds for _, seconds in runs):.1f} |")
    return worst


def cells(measures: tuple[float, ...]) -> str:
    return "{:.4f} | {:.3f} | {:.4g} | {:.3f}".format(*measures)


if __name__ == "__main__":
    sys.exit(main())
