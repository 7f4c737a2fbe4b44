"""Tests that count the model's calls switch off the audit, which repeats some runs."""

import json

import numpy as np
import pytest
import xarray as xr

import sweep

MODEL = """
    from pathlib import Path
    import sweep
    from helper import SCALE

    def model(rng, x, y=0, offset=0, data: Path | None = None):
        '''Docstring.'''
        with open("calls.log", "a") as log:
            print(x, file=log)
        extra = float(data.read_text()) if data else 0
        return {"a": SCALE * rng.random() + offset + extra, "path": rng.random(int(2 * x)), "name": f"x{x:g}"}
"""


@pytest.fixture
def go(project, run):
    project.write("model.py", MODEL)
    project.write("helper.py", "SCALE = 1")
    return lambda x=(1, 3), **options: run("model.py:model", {"x": x}, **{"store": "c.zarr"} | options)


def test_the_same_sweep_again_computes_nothing(project, go):
    first = go(replications=3)
    calls = project.calls()
    xr.testing.assert_identical(go(replications=3), first)
    assert len(calls) >= 6 and project.calls() == calls


def test_growing_gives_a_fresh_runs_cube_and_computes_only_new_cells(project, go):
    go(replications=10, audit=False)
    grown = go([1, 2.5, 3], replications=20, audit=False)
    assert sorted(map(float, project.calls()[20:])) == [1] * 10 + [2.5] * 20 + [3] * 10
    xr.testing.assert_identical(grown, go([1, 2.5, 3], replications=20, store="fresh.zarr"))
    xr.testing.assert_identical(xr.open_zarr("c.zarr"), xr.open_zarr("fresh.zarr"))
    assert sorted(file.name for file in project.path.glob("c.zarr/a/*")) == ["0.0", "zarr.json"]  # no old chunk stays


def test_asking_for_less_never_deletes(project, go):
    whole = go(replications=4)
    xr.testing.assert_identical(go([3], replications=2), whole)
    mixed = go([2], replications=2)
    assert mixed.x.values.tolist() == [1, 2, 3] and mixed.status.sel(x=2).values.tolist() == [1, 1, 3, 3]
    xr.testing.assert_equal(mixed.sel(x=[1, 3]), whole)


def test_factors_in_another_order_and_a_looser_where_resume(project, go, run):
    first = run("model.py:model", {"x": [1, 2], "y": [2, 3, 1]}, design={"where": "x < y"}, store="c.zarr", audit=False)
    second = run("model.py:model", {"y": [1, 2, 3], "x": [2, 1]}, store="c.zarr", audit=False)
    assert len(project.calls()) == 6 and (second.status == 1).all()
    xr.testing.assert_equal(second.a.where(first.status == 1), first.a)


def test_a_stacked_hypercube_grows_and_another_hypercube_is_refused(project, go, run):
    def hypercube(store="c.zarr", **design):
        ranges = {"x": {"low": 1, "high": 3}, "y": {"low": 0, "high": 1}}
        return run("model.py:model", ranges, design={"kind": "nolh", "points": 9} | design, store=store, audit=False)

    hypercube()
    grown = hypercube(stack=[8])
    assert len(project.calls()) == grown.sizes["point"] == 17
    xr.testing.assert_identical(grown, hypercube("fresh.zarr", stack=[8]))
    with pytest.raises(sweep.SweepError, match="use `stack`"):
        hypercube(points=12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"fixed": {"offset": 2}}, "offset was 0 and is now 2"),
        ({"common_random_numbers": True}, "common_random_numbers was false"),
        ({"cross": {"y": [1]}}, "factors were x and are now x, y"),
    ],
)
def test_a_changed_sweep_is_refused_with_what_differs(go, change, message):
    first = go()
    with pytest.raises(sweep.SweepError, match=message):
        go(**change, accept_code_change=True)
    xr.testing.assert_identical(sweep.open("c.zarr"), first)
    assert not go(**change, overwrite=True).a.equals(first.a)


def test_stating_a_default_or_editing_comments_is_no_change(project, go):
    go(audit=False)
    project.write("model.py", MODEL.replace("Docstring.", "Better words.") + "    # a comment\n")
    go(fixed={"offset": 0}, audit=False)
    assert len(project.calls()) == 2


def test_an_edited_helper_is_refused_until_accepted_and_then_recorded(project, go):
    first = go()
    project.write("helper.py", "SCALE = 0")  # same size, same second: stale bytecode would hide it
    with pytest.raises(sweep.SweepError, match=r"the module helper has changed.*accept_code_change"):
        go(replications=2)
    with pytest.warns(UserWarning, match="mixes two versions"):
        cube = go(replications=2, accept_code_change=True)
    assert (cube.a[:, 0] == first.a[:, 0]).all() and (cube.a[:, 1] == 0).all()
    with pytest.warns(UserWarning, match="mixes two versions"):
        (change,) = json.loads(go(replications=3).code_changes)
    assert (change["from"], change["to"], change["runs_before"]) == (first.fingerprint, cube.fingerprint, 2)


def test_a_data_files_content_is_part_of_the_fingerprint(project, go):
    project.write("data.txt", "10")
    first = go(fixed={"data": "data.txt"})
    assert (first.a > 10).all()
    (project.path / "data.txt").rename("moved.txt")
    assert go(fixed={"data": "moved.txt"}).fingerprint == first.fingerprint
    project.write("moved.txt", "20")
    with pytest.raises(sweep.SweepError, match="the data file of data has changed"):
        go(fixed={"data": "moved.txt"}, accept_code_change=True)


def notebook(source, **cells):
    scope = {"__name__": "__main__", **cells}
    exec(source, scope)
    return scope


@pytest.mark.parametrize(
    "edit",
    [
        "SETTINGS['k'] = 3",
        "WEIGHTS[1] = 5",
        "def helper(x): return x + 2",
        "class Rule:\n def apply(self, x): return -x",
        "helper.extra = 1",
        "def model(x, z=2): return Rule().apply(helper(x)) * SETTINGS['k'] * WEIGHTS[1] * z",
    ],
)
def test_edits_in_a_notebook_are_noticed(project, run, edit):
    scope = notebook(
        "def helper(x): return x + 1\nclass Rule:\n def apply(self, x): return x\n"
        "def model(x, z=1): return Rule().apply(helper(x)) * SETTINGS['k'] * WEIGHTS[1] * z",
        SETTINGS={"k": 2},
        WEIGHTS=np.ones(2),
    )
    run(scope["model"], {"x": [1]}, store="c.zarr")
    exec("unrelated = 1\n\n\ndef helper(x): return x + 1", scope)
    run(scope["model"], {"x": [1, 2]}, store="c.zarr")
    exec(edit, scope)
    with pytest.raises(sweep.SweepError, match="the model's code has changed"):
        run(scope["model"], {"x": [1, 2, 3]}, store="c.zarr")


def test_a_model_that_counts_its_own_calls_has_not_changed(project, run):
    calls = []

    def counting(rng):
        calls.append(1)
        return rng.random()

    for replications in (2, 5, 9):
        run(counting, replications=replications, store="c.zarr", audit=False)
    assert len(calls) == 9


@pytest.mark.parametrize("decorator", ["numba.njit(cache=True)", "sweep.kernel"])
def test_an_edited_kernel_is_never_served_from_a_stale_cache(project, run, decorator):
    project.write(
        "model.py",
        f"import numba, sweep\nfrom inner import inner\n@{decorator}\ndef outer(x): return inner(x)\n"
        "def model(x): return {'y': outer(x), 'compiled': len(outer.stats.cache_misses)}",
    )
    for factor, compiled in ((2, 1), (2, 0), (3, 1)):
        project.write("inner.py", f"import numba\n@numba.njit\ndef inner(x): return {factor} * x")
        cube = run("model.py:model", {"x": [1.0]})
        assert (cube.y.item(), cube.compiled.item()) == (factor, compiled)
