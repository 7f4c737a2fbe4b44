"""The regret kernel on one core: its speed against the plain loop, and what its savings grid does to the medians.

python benchmarks/regret_kernel.py          the speed ratio
python benchmarks/regret_kernel.py grid     each cell's median, on the default grid and on a far finer one
"""

import sys
import time

import numpy as np
import plain_loops

from sweep.studies.regret import regret

CELLS = [(N, D) for N in (3, 5, 7, 11, 25, 55, 95) for D in (13, 24, 48, 72, 101, 201, 301) if N <= 11 or D > 100]
AGENTS = 1000
FINE = 64


def study_seconds(agents: int = 40) -> float:
    """Core-seconds for the whole study with its scoring, scaled up from `agents` agents."""
    seeds = np.arange(agents, dtype=np.uint64)
    return AGENTS / agents * plain_loops.seconds(lambda: [regret(seeds, N, D) for N, D in CELLS])


def compare_grids() -> None:
    """The median over the last 25 episodes, on the same draws."""
    seeds = np.arange(AGENTS, dtype=np.uint64)
    print(" N    D  default    fine  difference")
    for N, D in CELLS:
        usual, fine = (
            np.median(regret(seeds, N, D, **grid)["sacrifice"][:, -25:]) for grid in ({}, {"resolution": FINE})
        )
        print(f"{N:2} {D:4} {usual:8.4f} {fine:7.4f} {usual - fine:+11.4f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["grid"]:
        compare_grids()
    else:
        time.perf_counter = time.process_time  # other processes on the machine must not count
        tuned, plain = study_seconds(), plain_loops.regret_study_seconds()
        print(f"tuned {tuned:.1f} core-seconds, plain {plain:.0f}: {plain / tuned:.0f} times faster")
