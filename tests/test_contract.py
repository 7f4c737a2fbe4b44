"""Every pair of a schedule, a kind of model, a design and an option gives the right result, or a clear refusal."""

import json
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep._core.status import DONE, FAILED, PENDING

# Each model returns its noise too, so that every stored value can be checked. Files in FOLDER make it slow or fail.
PYTHON = """
    import os
    import time

    import numpy as np
    import sweep

    def outputs(noise, x, y, shift):
        if os.path.exists("FOLDER/down"):
            raise ConnectionError("no licence")
        if os.path.exists("FOLDER/slow"):
            time.sleep(0.15)
        return {"cost": (x - 0.4) ** 2 + (y - 0.5) ** 2 + shift + noise / 20, "noise": noise}

    def function(rng, x, y, shift=0):
        return outputs(rng.random(), x, y, shift)

    @sweep.model(setup=lambda x, y: (x, y))
    def with_setup(setup, seed, shift=0):
        return outputs(np.random.default_rng(seed).random(), *setup, shift)

    @sweep.model(batch=2)
    def batch(seeds, x, y, shift=0):
        runs = [outputs(np.random.default_rng(seed).random(), x, y, shift) for seed in seeds]
        return {name: np.array([run[name] for run in runs]) for name in runs[0]}
"""
MESA = """
    import mesa
    from model import outputs

    class Agents(mesa.Model):
        def __init__(self, x, y, shift=0, rng=None):
            super().__init__(rng=rng)
            self.found, self.running = outputs(self.rng.random(), x, y, shift), False
            self.datacollector = mesa.DataCollector({n: lambda model, n=n: model.found[n] for n in self.found})
            self.datacollector.collect(self)
"""
PROGRAM = """
    if [ -e "FOLDER/down" ]; then echo no licence >&2; exit 1; fi
    if [ -e "FOLDER/slow" ]; then sleep 0.15; fi
    awk -v x=$1 -v y=$2 -v shift=$3 -v seed=$4 'BEGIN {
        noise = seed / 2147483648
        printf "cost,noise\\n%.17g,%.17g\\n", (x - 0.4) ^ 2 + (y - 0.5) ^ 2 + shift + noise / 20, noise
    }'
"""

RANGES = {"x": {"low": 0.0, "high": 1.0}, "y": {"low": 0.0, "high": 1.0}}
SEARCH = {"runs": 40, "runs_per_round": 12}
PRECISION = {"output": "cost", "half_width": 0.05, "max_replications": 40}
# The keys of a sweep file, and those that then make its cube grow
SCHEDULES = {
    "fixed": ({"replications": 8}, {"replications": 10}),
    "precision": ({"precision": PRECISION}, {"precision": PRECISION | {"half_width": 1e-4, "max_replications": 30}}),
    **{
        goal: ({"search": SEARCH | {"goal": goal} | more}, {"search": SEARCH | {"goal": goal, "runs": 60} | more})
        for goal, more in {"minimise": {}, "explore": {}, "match": {"targets": {"cost": 0.2}}}.items()
    },
}
MODELS = {
    **{name: {"model": f"model.py:{name}"} for name in ("function", "with_setup", "batch")},
    "mesa": {"model": "agents.py:Agents"},
    "program": {"command": {"run": ["sh", "program.sh", "{x}", "{y}", "{shift}", "{seed}"]}},
}
DESIGNS = {
    "grid": {"factors": {"x": [0.1, 0.5, 0.9], "y": [0.2, 0.8]}, "design": {"kind": "grid"}},
    "nolh": {"factors": RANGES, "design": {"kind": "nolh", "points": 7}},
    "sobol": {"factors": RANGES, "design": {"kind": "sobol", "points": 8}},
    "morris": {"factors": RANGES, "design": {"kind": "morris", "points": 2}},
    "table": {"design": {"kind": "table", "file": "points.csv"}},
}
OPTIONS = ["plain", "where", "cross", "common_random_numbers", "ray"]

SEARCHES = ["minimise", "explore", "match"]
REFUSED = {
    **dict.fromkeys(product(SEARCHES, ["grid", "morris", "table"]), "begins with a design of kind maxpro"),
    **dict.fromkeys(product(SEARCHES, ["cross"]), r"cannot take \[cross\]"),
    **dict.fromkeys(product(SEARCHES, ["common_random_numbers"]), "Set common_random_numbers = false"),
    **dict.fromkeys(product(["precision", "minimise", "explore"], ["mesa"]), "an output with one number per run"),
    ("morris", "where"): "where",
}


class Case(NamedTuple):
    schedule: str
    model: str
    design: str
    option: str

    @property
    def pairs(self):
        return set(combinations(self, 2))

    def write(self, project, *, grown=False):
        for name, text in {"model.py": PYTHON, "agents.py": MESA, "program.sh": PROGRAM}.items():
            project.write(name, text.replace("FOLDER", str(project.path)))
        project.write("points.csv", "x,y\n0.1,0.2\n0.5,0.8\n0.9,0.2\n0.9,0.8\n0.3,0.4\n0.2,0.9\n")
        keys = SCHEDULES[self.schedule][grown] | MODELS[self.model] | DESIGNS[self.design]
        keys |= {"cross": {"shift": [0, 1]}} if self.option == "cross" else {"fixed": {"shift": 0}}
        keys["common_random_numbers"] = self.option == "common_random_numbers"
        if self.option == "where":
            keys["design"] = keys["design"] | {"where": "x + y < 1.5"}
        return project.write("sweep.json", json.dumps(keys))


EVERY_CASE = [Case(*each) for each in product(SCHEDULES, MODELS, DESIGNS, OPTIONS)]


def covering_cases():
    """Few cases, among which every pair that is allowed occurs."""
    allowed = [case for case in EVERY_CASE if not case.pairs & REFUSED.keys()]
    left = set().union(*(case.pairs for case in allowed))
    while left:
        yield (chosen := max(allowed, key=lambda case: len(case.pairs & left)))
        left -= chosen.pairs


def assert_right(cube, case):
    """Each finished run holds what the model gives at its point, from a random stream of its own."""
    done = cube.status == DONE
    assert not (cube.status == PENDING).any() and (cube.cost.notnull() == done).all()
    expected = (cube.x - 0.4) ** 2 + (cube.y - 0.5) ** 2 + cube.coords.get("shift", 0) + cube.noise / 20
    assert abs(cube.cost - expected).max() < 1e-12
    streams = done.any(set(done.dims) - {"replication"}) if case.option == "common_random_numbers" else done
    assert len(set(cube.noise.values[cube.noise.notnull()])) == streams.sum()
    if case.option == "where":
        assert (cube.x + cube.y).where(done).max() < 1.5


def kill_part_way(project, runs):
    def stored():
        try:
            return int((sweep.open("cube.zarr").status == DONE).sum())
        except sweep.SweepError:  # it has not been made yet
            return 0

    slow = project.write("slow", "")
    process = project.start("run", "sweep.json", "-o", "cube.zarr", "--workers", 0, "--no-report")
    project.wait_until(lambda: stored() or process.poll() is not None)
    process.kill()
    assert process.wait() == -9 and 0 < stored() < runs
    slow.unlink()


# What a sweep this small cannot estimate is no subject here.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id="-".join(case), marks=[] if number in (0, 2) else pytest.mark.slow)
        for number, case in enumerate(covering_cases())
    ],
)
def test_run_kill_resume_grow_retry_export_and_report(case, project, run, monkeypatch):
    workers = 2 if case.option == "ray" else 0
    whole = run(case.write(project))
    assert_right(whole, case)
    runs = int((whole.status == DONE).sum())

    kill_part_way(project, runs)
    xr.testing.assert_equal(run("sweep.json", store="cube.zarr", workers=workers), whole)

    down = project.write("down", "")
    grown = run(case.write(project, grown=True), store="cube.zarr", audit=False)
    assert (grown.status == DONE).sum() == runs and (grown.status == FAILED).any()
    down.unlink()

    cube = run("sweep.json", store="cube.zarr", retry_failed=True, workers=workers)
    assert_right(cube, case)
    assert not (cube.status == FAILED).any() and (cube.status == DONE).sum() > runs
    assert np.isin(whole.cost.values[whole.cost.notnull()], cube.cost).all()
    if case.schedule not in SEARCHES:  # whose course depends on the budget
        xr.testing.assert_equal(cube.cost, run("sweep.json").cost)

    table = pd.read_csv(sweep.analysis.export(cube, "runs.csv", outputs=["cost", "noise"])).dropna(subset="cost")
    expected = (table.x - 0.4) ** 2 + (table.y - 0.5) ** 2 + table.get("shift", 0) + table.noise / 20
    assert len(table) == (cube.status == DONE).sum() and np.allclose(table.cost, expected)

    monkeypatch.setattr("sweep.analysis._report._page.encode", lambda *_: b"")  # drawing is most of the time
    page = sweep.analysis.report(cube, "report.html").read_text(encoding="utf-8")
    assert "cost" in page and "could not be made" not in page


@pytest.mark.parametrize(
    "pair", [pytest.param(pair, id="-".join(pair), marks=[pytest.mark.slow] * ("mesa" in pair)) for pair in REFUSED]
)
def test_a_pair_that_cannot_work_is_refused_and_costs_no_old_cube(pair, project, run):
    case = next(case for case in EVERY_CASE if case.pairs & REFUSED.keys() == {pair})
    old = run(lambda z: z, {"z": [1, 2]}, store="cube.zarr")
    with pytest.raises(sweep.SweepError, match=REFUSED[pair]):
        run(case.write(project), store="cube.zarr", overwrite=True)
    xr.testing.assert_equal(sweep.open("cube.zarr"), old)
