"""Inject faults into sweeps, and check that every cube ends as an undisturbed sweep leaves it.

    python benchmarks/soak.py [--faults 1000] [--seed 0] [--only writer|cluster]

The seed fixes the faults and their order; what a fault meets also depends on timing. It needs Linux, iproute2 and the
`test` extra. It runs in namespaces of its own, with no route to any network, and fills only file systems that it made.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from soak_parts import cluster, writer

ON_THE_CLUSTER = 0.07  # of the faults; each costs seconds there, and a fraction of one in the writer
PARTS = {"writer": writer.soak, "cluster": cluster.soak}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=PARTS)
    options = parser.parse_args()
    if os.getpid() != 1:
        user = ["--map-root-user"] if os.getuid() else []
        apart = ["unshare", *user, "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        os.execvp("unshare", [*apart, sys.executable, *sys.argv])
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    shares = {"cluster": round(options.faults * ON_THE_CLUSTER)}
    shares["writer"] = options.faults - shares["cluster"]
    started, counts = time.monotonic(), Counter()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, ProcessPoolExecutor(2) as processes:
        parts = [
            processes.submit(part, Path(folder, name), shares[name], random.Random(options.seed))
            for name, part in PARTS.items()
            if options.only in (None, name)
        ]
        for part in parts:
            counts += part.result()
    cubes = counts.pop("cubes")
    print(*(f"{count:5} {kind}" for kind, count in sorted(counts.items())), sep="\n")
    minutes = (time.monotonic() - started) / 60
    print(f"{counts.total():5} faults in {minutes:.0f} min; all {cubes} cubes are identical to undisturbed ones")


if __name__ == "__main__":
    main()
