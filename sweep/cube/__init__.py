"""The cube on disk: a Zarr v3 store. Users reach it through `sweep.run` and `sweep.open`."""
