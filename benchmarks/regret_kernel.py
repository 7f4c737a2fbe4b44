"""The regret kernel on one core: its speed against the plain loop, and what the global search's grid does.

python benchmarks/regret_kernel.py          the speed ratio, with the bounded search
python benchmarks/regret_kernel.py global   the same with the global one
python benchmarks/regret_kernel.py grid     each cell's median, on the global search's grid and on a far finer one
"""

import sys
import time
from functools import partial

import numpy as np
import plain_loops

from sweep.studies.regret import regret

CELLS = [(N, D) for N in (3, 5, 7, 11, 25, 55, 95) for D in (13, 24, 48, 72, 101, 201, 301) if N <= 11 or D > 100]
AGENTS = 1000
FINE = 64


def study_seconds(search: str, agents: int = 8) -> tuple[float, float]:
    """Core-seconds for the whole study, ours with its scoring and the plain loop's, scaled up from a few agents.

    The two take turns cell by cell, so that both meet the same load on the machine.
    """
    seeds, rng, ours, plain = np.arange(agents, dtype=np.uint64), np.random.default_rng(0), 0.0, 0.0
    for N, D in CELLS:
        ours += plain_loops.seconds(partial(regret, seeds, N, D, search=search)) / agents
        plain += plain_loops.seconds(partial(plain_loops.regret, rng, N, D, 10_000, search == "bounded"))
    return AGENTS * ours, AGENTS * plain


def compare_grids() -> None:
    """The median over the last 25 episodes, on the same draws."""
    seeds = np.arange(AGENTS, dtype=np.uint64)
    print(" N    D  default    fine  difference")
    for N, D in CELLS:
        usual, fine = (
            np.median(regret(seeds, N, D, search="global", **grid)["sacrifice"][:, -25:])
            for grid in ({}, {"resolution": FINE})
        )
        print(f"{N:2} {D:4} {usual:8.4f} {fine:7.4f} {usual - fine:+11.4f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["grid"]:
        compare_grids()
    else:
        time.perf_counter = time.process_time  # other processes on the machine must not count
        tuned, plain = study_seconds("global" if sys.argv[1:] == ["global"] else "bounded")
        print(f"tuned {tuned:.1f} core-seconds, plain {plain:.0f}: {plain / tuned:.1f} times faster")
