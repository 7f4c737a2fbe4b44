"""A level reaches the model as the object that it is, and the cube as a label."""

import datetime
import enum
import os
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import sweep
from sweep import SweepError

UNIT = {"low": 0.0, "high": 1.0}


class Rule(enum.Enum):
    GREEDY, LAZY = "greedy", "lazy"


Texty = enum.Enum("Texty", {"A": "a", "B": "b"}, type=str)
Counted = enum.IntEnum("Counted", "ONE TWO")


@pytest.mark.parametrize(
    ("levels", "labels"),
    [
        (Rule, ["GREEDY", "LAZY"]),
        (list(Texty), ["A", "B"]),
        (list(Counted), [1, 2]),
        ([Fraction(1, 4), Fraction(1, 2)], [0.25, 0.5]),
        ([2**60 + 1, 0.5], [2.0**60, 0.5]),
        (pd.to_timedelta(["1h", "1D"]), ["01:00:00", "1 days"]),
        (np.array([1, 2], "timedelta64[h]"), ["1 hours", "2 hours"]),
        (pd.date_range("2020", periods=2), ["2020-01-01", "2020-01-02"]),
        ([None, 1, "1", True, 2.5], ["None", "1", "'1'", "True", "2.5"]),
        ([(1, 2), [1, 2], {"a": 1}], ["(1, 2)", "[1, 2]", "a=1"]),
        ([np.mean, max, Path("a/b")], ["mean", "max", "a/b"]),
        ([lambda: 1, lambda: 2], ["<lambda> #1", "<lambda> #2"]),
        ([scipy.stats.norm(0, 1), scipy.stats.expon(scale=2)], ["norm(0, 1)", "expon(scale=2)"]),
    ],
)
def test_the_model_gets_the_object_and_the_cube_a_label(run, levels, labels):
    got = []
    cube = run(lambda x: got.append(x) or 1, {"x": levels}, audit=False)  # which would call the model again
    assert [(type(each), each) for each in got] == [(type(each), each) for each in levels]
    assert cube.x.values.tolist() == labels


def test_objects_work_in_a_hypercube_in_where_and_in_replay(run):
    def model(rng, rule, size, a):
        return (rule is Rule.GREEDY) * 100 + sum(size) + a + rng.random()

    factors = {"rule": Rule, "size": [(1, 2), (10, 20)], "a": UNIT}
    cube = run(model, factors, design={"kind": "lhs", "points": 12, "where": "rule == 'LAZY' or a > 0.5"})
    expected = 100 * (cube.rule == "GREEDY") + np.where(cube["size"] == "(1, 2)", 3, 30) + cube.a
    assert (abs(cube.value - expected - 0.5) <= 0.5).all() and cube.a[cube.rule == "GREEDY"].min() > 0.5
    assert all(sweep.replay(cube, {"point": at}, model=model, factors=factors) == cube.value[at] for at in range(12))


def test_a_label_must_keep_its_meaning_as_the_cube_grows(run, project):
    def go(**levels):
        return run(lambda rates: sum(rates), {"rates": {"levels": levels}}, store="c.zarr")

    go(flat=[1, 1])
    assert go(rising=[1, 2]).value.values.ravel().tolist() == [2, 3]
    with pytest.raises(SweepError, match="the level 'flat' of rates has changed"):
        go(flat=[1, 5])


def test_an_edit_to_a_function_or_a_file_among_the_levels_is_noticed(run, project):
    project.write("a.txt", "1")
    for before, after in ((lambda: 1, lambda: 2), (Path("a.txt"), Path("a.txt"))):
        run(lambda x: 1, {"x": [before]}, store="c.zarr", overwrite=True)
        project.write("a.txt", f"{before}")
        with pytest.raises(SweepError, match="of x has changed"):
            run(lambda x: 1, {"x": [after]}, store="c.zarr")


def test_a_run_cannot_change_a_level_for_the_next(run):
    cube = run(lambda rng, items: items.append(0) or len(items) + rng.random(), {"items": [[], [1]]}, replications=4)
    assert (cube.value // 1 == [[1], [2]]).all()


def test_members_are_those_of_the_models_own_enum(run, project, monkeypatch):
    project.write(
        "ruled.py",
        """
        import enum
        Rule = enum.Enum("Rule", {"GREEDY": "greedy", "LAZY": "lazy"})
        def bare(rule): return rule is Rule.GREEDY
        def annotated(rule: Rule): return rule is Rule.GREEDY
        """,
    )
    monkeypatch.syspath_prepend(project.path)
    assert run("ruled.py:bare", {"rule": __import__("ruled").Rule}).value.values.ravel().tolist() == [1, 0]
    assert run("ruled.py:annotated", {"rule": ["greedy", "LAZY"]}).value.values.ravel().tolist() == [1, 0]
    with pytest.raises(SweepError, match="Did you mean 'LAZY'"):
        run("ruled.py:annotated", {"rule": ["lazzy"]})


SCENARIOS = """
    model = "m.py:f"
    [factors]
    policy = { scenarios = { lax = { tax = 0.1, cap = 9 }, strict = { tax = 0.4 } } }
    start = [2020-01-01, 2021-01-01]
"""


def test_scenarios_set_several_parameters(run, project):
    project.write("m.py", "def f(tax, start, cap=2): return tax + cap + start.year")
    project.write("s.toml", SCENARIOS)
    cube = run("s.toml", store="s.zarr")
    np.testing.assert_allclose(cube.value.squeeze(), [[2029.1, 2030.1], [2022.4, 2023.4]])
    assert sweep.replay("s.zarr", {"policy": "strict", "start": datetime.date(2021, 1, 1)}) == 2023.4
    assert "The same" in project.sweep("replay", "s.zarr", "--at", "policy=lax", "--at", "start=2020-01-01").stderr


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ({"p": {"scenarios": {"a": {"x": 1, "y": 1}, "b": {"x": 2}}}}, "'b' of p does not set 'y'"),
        ({"p": {"scenarios": {"a": {"x": 1, "yy": 1}}}}, "Did you mean 'y'"),
        ({"p": {"scenarios": {"a": {"x": 1, "y": 1}}}, "x": [1]}, "Both 'p' and 'x' set"),
        ({"p": {"scenarios": {"a": 3}}}, "must give values to parameters"),
        ({"x": [None, None], "y": [1]}, "more than once"),
        ({"x": {"flat": [1, 2]}, "y": [1]}, "under `levels`"),
    ],
)
def test_bad_levels_are_refused(run, factors, message):
    with pytest.raises(SweepError, match=message):
        run(lambda x, y: 1, factors)


@pytest.mark.parametrize("pair", [(0.0, 1.0), [1, 100]])
def test_a_pair_in_a_sampled_design_shows_how_to_write_a_range(pair):
    (warning,) = sweep.designs.make(
        {"a": pair, "b": UNIT, "c": ["x", "y"], "d": UNIT | {"steps": 2}}, kind="lhs"
    ).warnings
    assert f"{{ low = {pair[0]}, high = {pair[1]} }}" in warning
    assert not sweep.designs.make({"a": pair}).warnings


def test_a_number_and_its_rounded_twin_are_one_level(run, project):
    for store, first, second in (("a.zarr", 0.1 * 3, 0.3), ("b.zarr", 0.3, 0.1 * 3)):
        run(lambda x: x, {"x": [0.1, first]}, store=store)
        assert run(lambda x: x, {"x": [second, 0.4]}, store=store).x.values.tolist() == [0.1, first, 0.4]
    assert sweep.designs.make({"x": np.arange(5) * 0.1}, where="x <= 0.3").feasible.sum() == 4
    assert "only by rounding" in sweep.designs.make({"x": [0.3, 0.1 * 3]}).warnings[0]


def test_repeated_points_have_streams_of_their_own(run, project):
    def model(rng, a):
        return rng.random()

    keys = {"factors": {"a": [1, 2, 3]}, "design": {"kind": "lhs", "points": 12}, "replications": 2}
    cube = run(model, **keys, store="c.zarr")
    assert len(np.unique(cube.value)) == 24
    assert set(run(model, keys["factors"], replications=2).value.values.ravel()) < set(cube.value.values.ravel())
    assert sweep.replay(cube, {"point": 11}, replication=1, model=model) == cube.value[11, 1]
    with pytest.raises(SweepError, match="whole cube"):
        sweep.replay(cube.isel(point=[11]), model=model)
    assert len(np.unique(run(model, **keys, common_random_numbers=True).value)) == 2


@pytest.mark.parametrize("kind", ["grid", "lhs"])
def test_where_names_what_scenarios_set(run, kind):
    factors = {"policy": {"scenarios": {"lax": {"cap": 0.9}, "usual": {}}}, "x": UNIT | {"steps": 5}}
    cube = run(lambda x, cap=0.3: cap - x, factors, design={"kind": kind, "where": "x < cap"})
    assert cube.value.min() > 0 and cube.x.where(cube.status == 1).max() == 0.75


KILLED = """
    import dataclasses, datetime, enum, os, signal, time
    from scipy import stats
    import sweep

    Rule = enum.Enum("Rule", "GREEDY LAZY")

    @dataclasses.dataclass
    class Home:
        size: int = 1

    def double(x): return 2 * x
    def halve(x): return x / 2

    def model(rng, rule, step, bounds, day, rain, a, b, tax, price, home: Home):
        if os.environ.get("DIE") and time.sleep(0.05) is None and is_stored():
            os.kill(os.getpid(), signal.SIGKILL)
        parts = [rule is Rule.GREEDY, step is double, step(rain), len(bounds or ()), day.year, a - b, tax, price]
        return {"total": sum(parts) + home.size + rng.random(), "parts": parts}

    def is_stored():
        return "total" in open("c.zarr/zarr.json").read()

    factors = {
        "rule": Rule, "step": [double, halve], "bounds": [None, (1, 2)], "rain": stats.gamma(2),
        "day": [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)], "mix": {"shares": ["a", "b"]},
        "policy": {"scenarios": {"lax": {"tax": 1}, "strict": {"tax": 2}}}, "home.size": {"low": 1, "high": 9},
    }
    keys = {"design": {"kind": "lhs", "points": 30}, "cross": {"future": sweep.designs.make({"price": [1, 2]})}}
    sweep.run(model, factors, **keys, store="c.zarr", workers=0)
    assert not os.environ.get("DIE")
    grown = sweep.run(model, factors, **keys, store="c.zarr", replications=2, workers=1)
    assert grown.equals(sweep.run(model, factors, **keys, replications=2, workers=0)) and "audit" not in grown.attrs
    assert sweep.replay(grown, {"point": 7, "future": 1}, replication=1, model=model)["total"] == grown.total[7, 1, 1]
"""


@pytest.mark.slow
def test_every_kind_of_factor_survives_a_kill_and_grows_on_a_worker(project):
    project.write("script.py", KILLED)
    killed = subprocess.run([sys.executable, "script.py"], env=os.environ | {"DIE": "1"}, capture_output=True)
    assert killed.returncode == -signal.SIGKILL and 0 < (sweep.open("c.zarr").status == 1).sum() < 60
    resumed = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert resumed.returncode == 0, resumed.stderr
