"""A cube stored by a release opens whole, and the script that made it resumes and grows it to the same numbers."""

import dataclasses
import json
import platform
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import sweep
from sweep.designs._hypercubes import nolh as _hypercube

HERE = Path(__file__).parent
script = runpy.run_path(str(HERE / "record.py"))["script"]
ARCHIVES = sorted(HERE.glob("releases/*/*-first.zip"))


class Case:
    def __init__(self, archive):
        self.name = archive.name.removesuffix("-first.zip")
        shutil.copytree(HERE / "scripts" / self.name, ".", dirs_exist_ok=True)
        shutil.unpack_archive(archive, "cube")
        shutil.unpack_archive(archive, "first")
        shutil.unpack_archive(archive.with_name(f"{self.name}-larger.zip"), "larger")
        self.script = script(Path())

    def call(self, step):
        recorded = json.loads(xr.open_zarr("first").attrs["versions"])["python"]
        if self.name == "function_object" and recorded.split(".")[:2] != list(platform.python_version_tuple()[:2]):
            pytest.skip("a function object's fingerprint is of its bytecode, which each Python compiles differently")
        if self.name != "file_model":
            return self.script[step]()
        with pytest.warns(UserWarning, match="runs failed"):
            return self.script[step]()


@pytest.fixture(params=ARCHIVES, ids=lambda archive: f"{archive.parent.name}-{archive.stem[:-6]}")
def case(request, project):
    return Case(request.param)


def assert_holds(cube, store):
    """`cube` has what plain xarray reads in the release's `store`."""
    expected = xr.open_zarr(store).load()
    assert set(cube.variables) == set(expected.variables)
    if "precision" in json.loads(expected.attrs["sweep"]):
        # The release stopped too soon on skewed and rare outcomes, so today's rule may add runs to those that it made.
        cube = cube.sel(replication=expected.replication)
        added = (expected.status == 3) & (cube.status == 1)
        cube = cube.assign({name: cube[name].where(~added, expected[name]) for name in cube.data_vars})
    for name in expected.variables:
        assert cube[name].dims == expected[name].dims
        np.testing.assert_array_equal(cube[name].values, expected[name].values, err_msg=name)


def assert_continues_the_search(cube):
    """Rounding decides a search's new rounds, so only the stored ones and the budget must be the release's."""
    before, after = (xr.open_zarr(store).load() for store in ("first", "larger"))
    kept = cube.isel(point=before.point, replication=before.replication)
    xr.testing.assert_equal(kept.where(before.status == 1), before.where(before.status == 1))
    assert (cube.status == 1).sum() == (after.status == 1).sum()


def forget_some_runs():
    """Leave the cube as a kill does, with runs pending."""
    status = zarr.open_array("cube/status")
    values = status[:]
    values.ravel()[np.flatnonzero(values == 1)[::2]] = 0
    status[:] = values


def test_it_opens_whole(case):
    assert_holds(sweep.open("cube"), "first")


def test_the_same_script_finds_nothing_to_do(case, capsys):
    if case.name == "precision":  # it first gains the runs that today's rule adds
        case.call("first")
        capsys.readouterr()
    assert_holds(case.call("first"), "first")
    assert "runs/" not in capsys.readouterr().err


def test_the_same_script_resumes_it(case):
    forget_some_runs()
    assert_holds(case.call("first"), "first")


def test_it_grows_as_under_the_release(case):
    grown = case.call("larger")
    if "round" in grown.coords:
        assert_continues_the_search(grown)
    else:
        assert_holds(grown, "larger")
    forget_some_runs()
    xr.testing.assert_equal(case.call("larger"), grown)  # once today's code has written to it, too


@pytest.mark.parametrize(("name", "answer"), [("minimise", "best"), ("match", "estimates")])
def test_a_stored_search_still_gives_its_answer(name, answer, project):
    Case(HERE / f"releases/5b557a0/{name}-first.zip")
    table = getattr(sweep.analysis, answer)(sweep.open("cube"))
    if answer == "best":
        assert table.rule.item() == "cheap" and table.x.item() == pytest.approx(0.3, abs=0.1)
    else:
        assert table.estimate.tolist() == pytest.approx([0.4, 0.7], abs=0.01)


def test_an_unchanged_request_keeps_its_points_when_the_search_for_designs_changes(project, monkeypatch):
    case = Case(HERE / "releases/7f4d273/hypercube-first.zip")
    nolh = _hypercube.nolh
    monkeypatch.setattr(_hypercube, "nolh", lambda request: nolh(dataclasses.replace(request, seed=99)))
    forget_some_runs()
    assert_holds(case.call("first"), "first")
    grown = case.script["first"](replications=3)
    xr.testing.assert_equal(grown.value, sweep.open("larger").value.isel(point=slice(17)))
