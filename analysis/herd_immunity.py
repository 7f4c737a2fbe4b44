"""For each R0, the least vaccination under which 95% of outbreaks infect less than a tenth of the population.

Usage: python analysis/herd_immunity.py vaccination.zarr
"""

import sys

import xarray as xr

cube = xr.open_zarr(sys.argv[1])
contained = (cube.attack_rate < 0.1).where(cube.status == 1).mean("replication").compute()
needed = cube.vaccinated.where(contained >= 0.95).min("vaccinated")
print(xr.Dataset({"needed": needed, "theory": 1 - 1 / cube.r0}).to_dataframe().round(2).to_string())
