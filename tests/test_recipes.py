"""Run each recipe of docs/recipes.md on two workers with the real packages, and compare it with something else."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import sweep

PAGE = (Path(__file__).parents[1] / "docs/recipes.md").read_text()
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


@pytest.fixture
def recipe(project, monkeypatch):
    run = sweep.run
    monkeypatch.setattr(sweep, "run", lambda *given, **keys: run(*given, **{"workers": 2} | keys))

    def follow(heading):
        scope = {"__name__": "__main__"}
        for language, title, text in BLOCK.findall(PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]):
            if title:
                project.write(title, text)
            elif language == "python":
                exec(text, scope)
            else:
                build, command = (line.split() for line in text.splitlines())
                subprocess.run(build, check=True)
                project.sweep(*command[1:], "--workers", 2)
                scope["cube"] = sweep.open("growth.zarr")
        assert (scope["cube"].status == 1).all() and "audit" not in scope["cube"].attrs
        return scope

    return follow


def test_a_mesa_model_that_collects_only_after_steps_stays_in_step_with_its_agents(run):
    import mesa

    class Late(mesa.Model):
        def __init__(self, seed=None):
            super().__init__(seed=seed)
            mesa.Agent(self)
            self.datacollector = mesa.DataCollector({"now": "steps"}, {"seen": lambda agent: agent.model.steps})

        def step(self):
            self.datacollector.collect(self)

    cube = run(Late, fixed={"steps": 3}).squeeze()
    np.testing.assert_array_equal(cube.now, cube.seen)


@pytest.mark.slow
def test_mesa_equals_its_own_batch_run(recipe, run):
    import mesa

    scope = recipe("Mesa")
    cube = scope["cube"]
    seeds = run(lambda seed, birth: seed, {"birth": cube.birth.values}, replications=4).value
    assert len(np.unique(cube.heads)) > 3
    for birth in cube.birth.values:
        given = {"birth": birth, "seed": seeds.sel(birth=birth).values.astype(int).tolist()}
        rows = mesa.batch_run(scope["Herd"], given, max_steps=10, data_collection_period=1, display_progress=False)
        for number, theirs in pd.DataFrame(rows).groupby("RunId"):
            ours = cube.sel(birth=birth, replication=number)
            np.testing.assert_array_equal(ours.heads, theirs.groupby("Step").heads.first())
            ages = theirs.dropna().set_index(["Step", "AgentID"]).age
            assert ours.age.to_series().dropna().to_dict() == ages.to_dict()


@pytest.mark.slow
def test_hark_saves_more_with_more_risk_aversion(recipe):
    wealth = recipe("HARK")["cube"].mean_wealth
    assert wealth[0].max() < wealth[1].min() and len(np.unique(wealth)) == 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:log.wait is too skewed")  # waits are, and 20 runs may show it
def test_simpy_meets_the_mean_wait_of_its_queue(recipe):
    cube = recipe("SimPy")["cube"]
    np.testing.assert_allclose(cube.mean_wait.mean("replication"), cube["load"] ** 2 / (1 - cube["load"]), rtol=0.2)
    np.testing.assert_allclose(cube["log.wait"].mean(cube["log.wait"].dims[-1]), cube.mean_wait)


@pytest.mark.slow
def test_solve_ivp_meets_the_final_size_equation(recipe):
    left = recipe("`solve_ivp`")["cube"].state.sel(compartment="susceptible", time=40, r0=2.0).item()
    assert left == pytest.approx(brentq(lambda share: share - 0.999 * np.exp(-2 * (1 - share)), 0, 0.9), abs=1e-5)


@pytest.mark.slow
def test_a_salib_problem_meets_ishigamis_indices(recipe):
    table = sweep.analysis.sensitivity(recipe("A SALib problem")["cube"]).set_index("factor")
    np.testing.assert_allclose(table.total[["x1", "x2", "x3"]], [0.558, 0.442, 0.244], atol=0.045)  # an sd is 0.008


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_a_compiled_program_grows_at_its_rate(recipe):
    cube = recipe("A compiled program")["cube"]
    np.testing.assert_allclose(cube["size"].mean("replication"), (1 + cube.rate) ** 10, rtol=0.04)
