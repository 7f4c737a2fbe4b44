import time

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._engine.replay import Replay

MODEL = """
    import os

    def model(rng, x):
        draw = rng.random()
        if x > 2 and not os.path.exists("mended"):
            raise ArithmeticError(f"no root near {draw}")
        return draw
"""


@pytest.mark.slow
def test_failures_are_shown_recorded_grouped_replayed_and_retried(project, run):
    project.write("model.py", MODEL)
    project.write("s.toml", 'model = "model.py:model"\nreplications = 4\nfactors.x = [4, 3, 2, 1]')
    ran = project.sweep("run", "s.toml", "--workers", 0, "--no-report", status=1)
    assert "Failed at x = 4, replication = 0" in ran.stderr and ran.stderr.count("Traceback") == 1
    cube = xr.open_zarr("s.zarr").load()
    assert (cube.status == np.where(cube.x > 2, 2, 1)[:, None]).all() and cube.value.count() == 8

    status = project.sweep("status", "s.zarr", status=1).stdout
    assert "8 of 16 runs done, 8 failed" in status and "8 × ArithmeticError: no root near #" in status
    assert 'model.py", line 6' in status and "sweep replay s.zarr --at x=4 --replication 0" in status
    replayed = project.sweep("replay", "s.zarr", "--at", "x=3", "--replication", 2, status=1)
    assert cube.failure.sel(x=3, replication=2).item().splitlines()[0] in replayed.stderr

    project.write("mended", "")
    with pytest.warns(UserWarning, match="8 runs failed"):
        run("s.toml", store="s.zarr")
    xr.testing.assert_identical(run("s.toml", store="s.zarr", retry_failed=True), run("s.toml", store="fresh.zarr"))


def test_a_model_that_always_fails_stops_early_but_can_be_made_to_go_on(project, run):
    def broken(x):
        return x / 0

    with pytest.raises(sweep.SweepError, match="failed alike with ZeroDivisionError"):
        run(broken, {"x": range(100)}, replications=10, store="c.zarr")
    failed = (sweep.open("c.zarr").status == 2).any("replication").values
    assert 10 < failed.sum() < 30 and failed[80:].any()
    with pytest.raises(sweep.SweepError, match="Every run failed"):
        run(broken, {"x": range(100)}, replications=10, store="c.zarr")
    assert (run(lambda x: x, {"x": range(3)}, store="c.zarr").status == 1).all()  # no result stood in the way


def test_a_bad_first_corner_does_not_stop_the_sweep(run):
    with pytest.warns(UserWarning, match="500 runs failed"), pytest.warns(UserWarning, match="are identical"):
        cube = run(lambda x: 1 / x, {"x": range(3)}, replications=500)
    assert (cube.status[1:] == 1).all() and cube.where(cube.status == 1).value.mean() == 0.75


def test_fail_fast_stops_and_keeps_what_is_finished(project, run):
    with pytest.raises(sweep.SweepError, match="ZeroDivisionError"):
        run(lambda x: time.sleep(0.01) or 1 / x, {"x": [1, 0, 2]}, replications=30, fail_fast=True, store="c.zarr")
    status = sweep.open("c.zarr").status
    assert (status[0] == 1).all() and (status[2] == 0).any()


def test_sys_exit_fails_one_run(run):
    def quitting(x):
        if x:
            raise SystemExit(3)
        return x

    with pytest.warns(UserWarning, match="1 runs failed"):
        assert run(quitting, {"x": [0, 1]}).failure[1, 0].item().startswith("SystemExit: 3")


def test_in_a_batch_only_the_failing_runs_fail(run):
    @sweep.model(batch=16)
    def picky(seeds, strict):
        if strict and (seeds % 5 == 0).any():
            raise ValueError("unlucky")
        return (seeds % 5).astype(int)

    with pytest.warns(UserWarning, match="failed"):
        cube = run(picky, {"strict": [False, True]}, replications=64, common_random_numbers=True)
    assert ((cube.status[1] == 2) == (cube.value[0] == 0)).all()


@pytest.mark.parametrize("edited", ["dict(path=[1, 2], n=1)", "dict(path=[1, 2, 3, 4], n=1)", "dict(path=[1, 2, 3])"])
def test_replay_sees_a_shorter_longer_or_missing_output(project, run, edited):
    project.write("m.py", "def f(): return dict(path=[1, 2, 3], n=1)")
    cube = run("m.py:f", store="c.zarr")
    repeat = Replay(cube, {}, 0)
    assert not repeat.unlike_the_cube(repeat()) and len(repeat.unlike_the_cube(eval(edited))) == 1


def test_a_models_check_is_not_asked_again_once_it_has_refused(run):
    asked = []

    def check(x):
        asked.append(x)
        raise ValueError("never")

    with pytest.raises(sweep.SweepError, match="refuses x = 0: never"):
        run(sweep.model(check=check)(lambda x: x), {"x": range(50)})
    assert asked == [0]
