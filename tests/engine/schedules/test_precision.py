import numpy as np
import pytest
import scipy.stats
import xarray as xr

import sweep

PRECISION = {"output": "value", "half_width": 0.2, "max_replications": 400}


def noisy(rng, sd):
    return rng.normal(0, sd)


def test_no_point_stops_before_students_interval_is_narrow_enough_nor_long_after(run, capsys):
    levels = {"sd": [0, 0.1, 0.5, 1.5, 9]}
    cube, full = run(noisy, levels, precision=PRECISION), run(noisy, levels, replications=400)
    said = capsys.readouterr().err
    assert "at 1 points the mean of value is not within ±0.2 after 400" in said
    assert "at 1 points value was the same in every run" in said
    made = (cube.status == 1).sum("replication").values.tolist()
    assert made[:2] == [80, 23]
    counts = (23, 35, 53, 80, 120, 180, 270, 400)
    for n, kept, values in zip(made[1:], cube.value.values[1:], full.value.values[1:], strict=True):
        enough = (n for n in counts if scipy.stats.t.ppf(0.975, n - 1) * scipy.stats.sem(values[:n]) <= 0.2)
        assert 0 <= counts.index(n) - counts.index(next(enough, 400)) <= 2
        np.testing.assert_array_equal(kept[:n], values[:n])


@pytest.mark.parametrize(
    ("draw", "target", "truth", "allowed"),
    [
        (lambda rng: rng.random() < 0.03, {"half_width": 0.04}, 0.03, 0.04),
        (lambda rng: rng.exponential(10), {"relative_half_width": 0.3}, 10, 3),
        (lambda rng: rng.exponential(), {"half_width": 0.7, "statistic": "q90"}, np.log(10), 0.7),
    ],
    ids=["rare", "relative", "quantile"],
)
def test_the_promise_is_kept(run, draw, target, truth, allowed):
    precision = {"output": "value", "max_replications": 1000, **target}
    values = run(lambda rng, i: draw(rng), {"i": range(100)}, precision=precision).value.values
    estimates = np.nanquantile(values, 0.9, axis=1) if "statistic" in target else np.nanmean(values, axis=1)
    assert np.mean(abs(estimates - truth) <= allowed) >= 0.93
    assert np.isfinite(values).sum(axis=1).mean() < 400


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "half_width' is missing"),
        ({"relative_half_width": 5}, "0.05 for"),
        ({"half_width": 1, "statistic": "sd"}, "q90"),
    ],
)
def test_a_target_that_makes_no_sense_is_refused(run, keys, message):
    with pytest.raises(sweep.SweepError, match=message):
        run(noisy, {"sd": [1]}, precision={"output": "value", "max_replications": 50, **keys})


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
