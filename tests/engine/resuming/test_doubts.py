"""Where a fingerprint cannot tell whether a model has changed, stored runs decide."""

import functools
import importlib
import time

import networkx as nx
import numba
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numba.experimental import jitclass

import sweep
from sweep import SweepError

pytestmark = pytest.mark.usefixtures("project")


@jitclass([("beta", numba.float64)])
class Household:
    def __init__(self, beta):
        self.beta = beta


def percolate(rng, graph, p=0.5):
    return sum(rng.random() < p for _ in graph.edges)


def test_an_object_that_cannot_be_read_is_judged_by_runs(run, capsys):
    def script(beta, **keys):
        household = Household(beta)

        def model(x):
            start = time.perf_counter()
            return {"y": household.beta * x, "took": time.perf_counter() - start}

        return run(model, {"x": [1.0, 2.0]}, store="c.zarr", **keys)

    script(0.5)
    script(0.5)
    assert "Of 2 stored runs repeated, none differs" in capsys.readouterr().err
    before = sweep.open("c.zarr").compute()
    with pytest.raises(SweepError, match=r"x = 2.*differs in y, so the model \(household, of type Household"):
        script(0.9, replications=3)
    assert sweep.open("c.zarr").identical(before)
    assert script(0.9, accept_code_change=True).y.values.ravel().tolist() == [0.5, 1]


def test_a_model_that_never_repeats_itself_still_resumes(run, capsys):
    household = Household(0.5)
    for _ in range(2):
        run(lambda: household.beta + np.random.default_rng().random(), store="c.zarr", audit=False)
    assert "no repeat can show a change" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 1])
def test_a_librarys_object_may_differ_if_the_runs_do_not(run, workers):
    def script(value, replications, shift=0):
        inputs = openpyxl.Workbook()
        inputs.active["A1"] = value
        inputs.properties.creator = f"run {replications}"

        def model(rng):
            return inputs.active["A1"].value + rng.random() + 0 * shift

        return run(model, replications=replications, store="c.zarr", workers=workers)

    script(2, 2)
    assert (script(2, 3).status == 1).sum() == 3
    with pytest.raises(SweepError, match="inputs, of type Workbook"):
        script(3, 4)
    with pytest.raises(SweepError, match="the model's code has changed"):
        script(2, 4, shift=1)


@pytest.mark.parametrize("role", ["fixed", "level"])
def test_a_graph_may_be_read_but_not_edited(run, role):
    def script(graph, replications):
        keys = {"fixed": {"graph": graph}}
        if role == "level":
            keys = {"factors": {"graph": {"levels": {"club": graph, "ring": nx.cycle_graph(9)}}}}
        return run(percolate, replications=replications, store="c.zarr", **keys)

    graph = nx.karate_club_graph()
    script(graph, 2)
    script(graph, 3)
    assert graph.degree
    assert script(graph, 4).sizes["replication"] == 4
    graph.remove_node(0)
    with pytest.raises(SweepError, match="of type Graph"):
        script(graph, 5)


def test_a_table_is_read_exactly_so_that_no_sample_can_miss_an_edit(run):
    def script(unused):
        return run(lambda table: table.w[0], fixed={"table": pd.DataFrame({"w": [1, unused]})}, store="c.zarr")

    script(1)
    with pytest.raises(SweepError, match="the fixed value table"):
        script(2)


@pytest.mark.filterwarnings("ignore:The model changes the value")
def test_a_sweeps_own_runs_do_not_stop_it_from_growing(run):
    class Economy:
        @functools.cached_property
        def solution(self):
            return 2

    economy = Economy()
    for count in (2, 3):
        cube = run(lambda rng, e: e.solution + rng.random(), fixed={"e": economy}, replications=count, store="c.zarr")
    assert (cube.status == 1).sum() == 3


def test_a_model_that_edits_a_librarys_object_is_found_out_by_the_audit(run):
    def attack(rng, graph):
        graph.add_node(rng.random())
        return len(graph)

    with pytest.warns(UserWarning, match="keeps state from one run to the next, in graph"):
        run(attack, fixed={"graph": nx.Graph()}, replications=5)


@pytest.mark.slow
def test_a_setting_in_the_models_module_holds_on_workers(run, project, monkeypatch):
    text = "import decimal\ndecimal.DefaultContext.prec = 50\ndef model(): return decimal.DefaultContext.prec"
    monkeypatch.setattr("decimal.DefaultContext.prec", 28)
    project.write("precise.py", text)
    monkeypatch.syspath_prepend(project.path)
    assert run(importlib.import_module("precise").model, workers=1).value == 50


def test_a_small_output_of_a_model_that_times_itself_is_no_timing(run):
    def script(beta):
        household = Household(beta)

        def model(x):
            start = time.perf_counter()
            return {"chance": household.beta * 1e-7 * x, "took": time.perf_counter() - start}

        run(model, {"x": [1, 2]}, store="c.zarr")

    script(1)
    with pytest.raises(SweepError, match="differs in chance, so"):
        script(2)


def test_several_replications_of_a_point_are_repeated(run):
    def script(beta):
        household = Household(beta)
        run(lambda seed: household.beta * (seed != first), replications=2, store="c.zarr", audit=False)

    first = run(lambda seed: seed).value.item()
    script(1)
    with pytest.raises(SweepError, match="replication = 1"):
        script(2)
