"""What one driver can take, from the processor time of all its threads. Run it in a scratch folder.

Each figure is the difference between a large sweep and a small one, which leaves out start-up.
"""

import time

import workloads

import sweep
from sweep.cluster import _actors


def driver_seconds(model, replications, **options) -> float:
    start = time.process_time()
    sweep.run(
        model, {"x": range(10)}, replications=replications, store="driver.zarr", overwrite=True, workers=2, **options
    )
    return time.process_time() - start


def each(model, few, many) -> float:
    return (driver_seconds(model, many) - driver_seconds(model, few)) / (10 * (many - few))


driver_seconds(workloads.trivial, 1)
per_run, per_megabyte = each(workloads.trivial, 10_000, 400_000), each(workloads.bulky, 10, 110)
longest, _actors._LONGEST_BLOCK = _actors._LONGEST_BLOCK, 0  # a block is then one run
per_block = each(workloads.trivial, 50, 1000)
print(f"{1 / per_block:,.0f} blocks/s, {1 / per_megabyte:,.0f} MB/s, {1 / per_run / 1e6:.0f} million scalar runs/s")
for seconds in (0.001, 0.01, 1, 60):
    block = max(longest, seconds)
    print(f"extrapolated: {block / (per_block + per_run * block / seconds):,.0f} cores at {seconds:g} s a run")
