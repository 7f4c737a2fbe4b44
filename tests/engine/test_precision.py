import numpy as np
import pytest
import scipy.stats
import xarray as xr

import sweep

PRECISION = {"output": "value", "half_width": 0.2, "max_replications": 400}


def noisy(rng, sd):
    return rng.normal(0, sd)


def test_each_point_stops_at_the_first_count_that_is_precise_enough(run, capsys):
    levels = {"sd": [0, 0.5, 1.5, 9]}
    cube, full = run(noisy, levels, precision=PRECISION), run(noisy, levels, replications=400)
    assert "at 1 points the mean of value is not within ±0.2 after 400" in capsys.readouterr().err
    for status, kept, values in zip(cube.status.values, cube.value.values, full.value.values, strict=True):
        counts = (10, 15, 23, 35, 53, 80, 120, 180, 270, 400)
        enough = (n for n in counts if scipy.stats.t.ppf(0.975, n - 1) * scipy.stats.sem(values[:n]) <= 0.2)
        n = next(enough, 400)
        assert status.tolist() == [1] * n + [3] * (400 - n)
        np.testing.assert_array_equal(kept[:n], values[:n])


def test_the_result_does_not_depend_on_interruptions(project, run):
    project.write(
        "model.py",
        """
        import itertools
        calls = itertools.count(1)

        def noisy(rng, sd):
            if next(calls) == 150:
                raise KeyboardInterrupt
            return rng.normal(0, sd)
        """,
    )
    for attempt in range(20):  # noqa: B007
        try:
            cube = run("model.py:noisy", {"sd": [0.5, 1, 1.5]}, precision=PRECISION, store="c.zarr")
            break
        except KeyboardInterrupt:
            continue
    assert attempt > 1
    xr.testing.assert_equal(cube, run(noisy, {"sd": [0.5, 1, 1.5]}, precision=PRECISION))


def test_an_unknown_output_is_named(run):
    with pytest.raises(sweep.SweepError, match="Did you mean 'value'"):
        run(noisy, {"sd": [1]}, precision=PRECISION | {"output": "vlaue"})
