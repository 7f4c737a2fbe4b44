"""The sweep files that a cube records give that cube again, however it has grown."""

import json

import pytest
import xarray as xr

from sweep._core.record import Record

RANGE = {"x": {"low": 0, "high": 1}}
PRECISION = {"output": "value", "half_width": 0.15, "max_replications": 40}


@pytest.mark.parametrize(
    ("requests", "files"),
    [
        ([{"factors": {"x": [1, 2]}}, {"factors": {"x": [3]}}], 1),
        ([{"factors": {"x": [1, 2]}, "replications": 3}, {"factors": {"x": [1]}}], 1),
        ([{"factors": {"x": [1, 2]}, "replications": 3}, {"factors": {"x": [3]}}, {"factors": {"x": [3]}}], 2),
        ([{"factors": {"x": [1, 2, 3]}, "design": {"where": where}} for where in ("x < 2", "x > 2")], 2),
        ([{"factors": RANGE, "design": {"kind": "sobol", "points": 4}, "cross": {"y": [y]}} for y in (1, 2)], 1),
        ([{"factors": RANGE, "design": {"kind": "sobol", "points": n}, "replications": 8 // n} for n in (8, 4)], 2),
        ([{"factors": {"x": [1]}, "precision": PRECISION | {"half_width": width}} for width in (0.1, 0.3)], 2),
    ],
)
def test_the_recorded_files_repeat_the_cube(project, run, requests, files):
    project.write("m.py", "def f(rng, x, y=0): return x + y + rng.random()")
    for keys in requests:
        cube = run("m.py:f", **keys, store="c.zarr")
    record = Record.parse(cube.attrs)
    recipe = [*record.earlier_sweeps, record.sweep]
    for document in recipe:
        project.write("again.json", json.dumps(document))
        again = run("again.json", store="again.zarr")
    xr.testing.assert_equal(again, cube)
    assert len(recipe) == files
