"""Time and memory of 350,000 periods of Krusell-Smith learning, and the time per period against the window.

    python benchmarks/krusell_smith.py [run] [window]

`run` times `sweep run krusell_smith` at the paper's baseline beside `sweep run regret`, each on Ray with every core
and after a short run that compiles it. The exit status is 1 if a target is missed.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

MOST_RATIO = 3
MOST_BYTES = 1e9
BASELINE = 'model = "krusell_smith"\n[fixed]\nperiods = 350000\ngrid_points = 501\ngrid_power = 4\n'
WINDOWS = (0.0125, 0.025, 0.05, 0.1, 0.2, 0.4)
WARM_UP, TIMED = 80_000, 20_000  # periods


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["run", "window"])
    cases = {"run": whole_run, "window": by_window}
    met = [cases[name]() for name in parser.parse_args().cases]
    return 0 if all(met) else 1


def whole_run() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "baseline.toml").write_text(BASELINE)
        measure(folder, "regret --replications 1 --workers 0 --no-report")
        measure(folder, "baseline.toml --set periods=1000 --workers 0 --no-report")
        costs = {name: measure(folder, name) for name in ("regret", "baseline.toml")}
    for name, (wall, cpu, largest, together) in costs.items():
        print(
            f"sweep run {name:14} {wall:6.1f} s wall, {cpu:6.1f} s CPU, "
            f"{largest / 1e6:5.0f} MB in the largest process, {together / 1e6:5.0f} MB in all"
        )
    (regret_wall, regret_cpu, *_), (wall, cpu, _, together) = costs.values()
    print(f"ratio: {wall / regret_wall:.2f} wall (target: at most {MOST_RATIO}), {cpu / regret_cpu:.2f} CPU")
    print(f"memory: {together / 1e6:.0f} MB, with Ray (target: under {MOST_BYTES / 1e6:.0f})")
    return wall <= MOST_RATIO * regret_wall and together < MOST_BYTES


def measure(folder: str, arguments: str) -> tuple[float, float, int, int]:
    """Wall and CPU seconds, and the peak memory of the largest process and of all, sampled four times a second."""
    command = [sys.executable, "-m", "sweep", "run", *arguments.split(), "--overwrite"]
    start, cpu, largest, together = time.perf_counter(), {}, 0, 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, cwd=folder, stdout=log, stderr=log)
        while process.poll() is None:
            held = 0
            with contextlib.suppress(psutil.Error):  # a process may end at any moment
                for each in (process, *process.children(recursive=True)):
                    memory = each.memory_full_info()
                    cpu[each.pid], largest = sum(each.cpu_times()[:2]), max(largest, memory.rss)
                    held += getattr(memory, "pss", memory.rss)  # on Linux, shared pages count once
            together = max(together, held)
            time.sleep(0.25)
        if process.returncode:
            log.seek(0)
            raise subprocess.SubprocessError(f"sweep run {arguments} failed:\n{log.read()}")
    return time.perf_counter() - start, sum(cpu.values()), largest, together


def by_window() -> bool:
    from sweep.studies.krusell_smith._kernel.distance import kernel_metric
    from sweep.studies.krusell_smith._kernel.economy import capital_grid, draw_states, make_economy
    from sweep.studies.krusell_smith._kernel.nearest_neighbour import Learner, Settings

    economy = make_economy(capital_grid(501, 4, 100), 1, 0.99, 0.36, 0.025, 0.15, 0.01)
    states, costs = draw_states(np.random.default_rng(0), WARM_UP + TIMED), []
    for window in WINDOWS:
        learner = Learner(economy, kernel_metric(economy, 30_000), Settings(window, 4, 0.5, 0.0, 1), states, 39.25)
        learner.learn(WARM_UP)
        start = time.process_time()
        learner.learn(TIMED)
        costs.append((time.process_time() - start) / TIMED)
        print(f"window of {window * (WARM_UP + TIMED / 2):6,.0f} periods: {costs[-1] * 1e6:5.1f} µs a period")
    steepest = (np.diff(np.log(costs)) / np.diff(np.log(WINDOWS))).max()
    print(f"steepest growth: as the window to the power {steepest:.2f} (target: at most 1)")
    return steepest <= 1


if __name__ == "__main__":
    sys.exit(main())
