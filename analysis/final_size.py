"""Compare a cube's median attack rates with Kermack and McKendrick's (1927) final-size equation.

Usage: python analysis/final_size.py vaccination.zarr
"""

import sys

import numpy as np
import xarray as xr

cube = xr.open_zarr(sys.argv[1])[["attack_rate", "status"]].load()
simulated = cube.attack_rate.where(cube.status == 1).median("replication")

seeded = 10 / cube.coords.get("population", 1000)
theory = 1.0
for _ in range(300):
    theory = seeded + (1 - seeded) * (1 - cube.vaccinated) * (1 - np.exp(-cube.r0 * theory))

table = xr.Dataset({"simulated": simulated, "theory": theory}).to_dataframe()
print(table.round(3).to_string())
print(f"Mean absolute difference: {(table.simulated - table.theory).abs().mean():.3f}")
