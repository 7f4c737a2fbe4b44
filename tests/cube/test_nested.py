"""Mappings, tables and result objects as outputs."""

import dataclasses
import datetime
import enum
from collections import namedtuple

import numpy as np
import pandas as pd
import pydantic
import pytest
import xarray as xr

import sweep
from sweep import analysis
from sweep.cube._checking.stored_run import differences_from_stored
from sweep.cube._writing import schema
from sweep.models._outputs.collector import BadOutput


@dataclasses.dataclass
class Event:
    wait: float
    event: str


class Totals(pydantic.BaseModel):
    served: int
    last: Event

    @pydantic.computed_field
    def double(self) -> int:
        return 2 * self.served


def values_of(group):
    return {name: column.values[0, ...].tolist() for name, column in group.columns.items()}


def test_nested_results_get_dotted_names_and_ours_get_an_underscore(group_of):
    rule = enum.Enum("Rule", "GREEDY")
    result = {"totals": Totals(served=2, last=Event(0.5, "x")), "by": {1: {"rule": rule.GREEDY}}, "status": 7}
    assert values_of(group_of(result)) == {
        "totals.served": 2,
        "totals.last.wait": 0.5,
        "totals.last.event": "x",
        "totals.double": 4,
        "by.1.rule": "GREEDY",
        "status_": 7,
    }
    assert values_of(group_of({"status": 1, "status_": 2, 3: 4})) == {"status__": 1, "status_": 2, "3": 4}


ROWS = [(0.5, "arrive"), (2.0, "leave")]
FRAME = pd.DataFrame(ROWS, columns=["wait", "event"])


@pytest.mark.parametrize(
    "log",
    [
        FRAME,
        FRAME.assign(n=1).set_index("wait"),
        FRAME.set_index("wait", drop=False),
        FRAME.set_axis([7, 7]).astype({"event": "category", "wait": "Float64"}),
        FRAME.to_dict("records"),
        FRAME.to_records(index=False),
        [Event(*row) for row in ROWS],
        [namedtuple("Row", "wait event")(*row) for row in ROWS],
    ],
    ids=range(8),
)
def test_each_form_of_table_gives_an_output_for_each_column(group_of, log):
    group = group_of({"log": log})
    assert values_of(group).items() >= {"log.wait": [0.5, 2], "log.event": ["arrive", "leave"]}.items()
    assert {column.dims for column in group.columns.values()} == {("log_row",)} and not group.labels


def test_a_frame_of_numbers_is_one_array_unless_it_is_given_one_dimension(group_of):
    frame = pd.DataFrame({"time": [0.5, 2], "busy": [True, False]})
    assert values_of(group_of({"log": frame})) == {"log": [[0.5, 1], [2, 0]]}
    for table in (frame, frame.to_dict("list")):
        group = group_of({"log": table}, dims={"log": ("event",)})
        assert values_of(group) == {"log.time": [0.5, 2], "log.busy": [1, 0]}
        assert group.columns["log.time"].dims == ("event",)


def test_logs_may_be_empty_or_have_gaps_whichever_run_comes_first(stored):
    day = datetime.datetime(2020, 1, 2, 3)
    logs = [[], [{"at": day, "who": None}], [{"at": None, "who": "a", "n": 1}, {"at": day}], pd.DataFrame({"at": []})]
    results = [{"log": log, "size": len(log)} for log in logs]
    cube = stored(results)
    xr.testing.assert_identical(cube, stored(results, [3, 2], [1, 0]))
    assert set(cube.variables) == {"log.at", "log.who", "log.n", "size", "status", "log_row", "replication"}
    assert cube["log.at"].values.tolist() == [["", ""], [str(day), ""], ["", str(day)], ["", ""]]
    assert cube.where(cube["size"] > 1)["log.who"].isnull().sum() == 6


def test_a_table_indexed_by_names_is_stored_by_them(stored):
    table = pd.DataFrame({"wage": [1, 2], "boss": ["Al", "Bo"]}, index=["shop", "farm"])
    farm = stored([{"jobs": table}, {"jobs": table[::-1]}]).sel(jobs_row="farm")
    assert farm["jobs.wage"].values.tolist() == [2, 2] and farm["jobs.boss"].values.tolist() == ["Bo", "Bo"]


def test_one_output_is_not_split_between_an_array_and_a_table(stored):
    cube = stored([{"log": FRAME}, {"log": FRAME.assign(event=None)}])
    assert "dims={'log': 'row'}" in cube.failure[1].item()


def test_scipys_results_are_stored_as_they_are(stored, group_of):
    from scipy import integrate, optimize

    def half(t, y):
        return y[0] - 0.5

    solved = [
        integrate.solve_ivp(lambda t, y, k=k: -k * y, (0, 2), [1, 2], events=half, dense_output=True) for k in (0.1, 5)
    ]
    cube = stored(solved)
    for run, solution in enumerate(solved):
        one = cube.isel(replication=run).dropna("t_dim_0")
        np.testing.assert_array_equal(one.t, solution.t)
        np.testing.assert_array_equal(one.y, solution.y)
        assert (one.status, one.status_, one.message) == (1, solution.status, solution.message)
    np.testing.assert_allclose(cube["t_events.0"].squeeze(), [np.nan, np.log(2) / 5], rtol=1e-2)
    for method in ("Nelder-Mead", "L-BFGS-B"):
        fit = optimize.minimize(lambda x: (x[0] - 3) ** 2, [0], method=method)
        assert values_of(group_of({"fit": fit}))["fit.x"] == fit.x.tolist()


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"a": {"b": 1}, "a.b": 2}, "Two outputs would be named 'a.b'"),
        ({1: 1, "1": 2}, "Two outputs"),
        ({"log": [{"a": 1}, 5]}, "also holds a int"),
        ({"log": [{"a": 1}, {"a": "x"}]}, "'log.a' mixes"),
        ({"log": FRAME.set_axis(["a", "a"], axis=1)}, "Two outputs"),
    ],
)
def test_what_cannot_be_taken_apart_is_refused(group_of, result, message):
    with pytest.raises(BadOutput, match=message):
        group_of(result)


def test_padding_is_limited_and_the_runs_so_far_are_kept(project, run, monkeypatch):
    def own_times(rng):
        return {"path": pd.Series(1.0, rng.random(5))}

    with pytest.warns(UserWarning, match="'path' is 95% padding"):
        run(own_times, replications=20, store="c.zarr")
    monkeypatch.setattr(schema, "FREELY_PADDED", 1000)
    with pytest.raises(sweep.SweepError, match=r"nearly all padding.*column of a table"):
        run(own_times, replications=200, store="c.zarr")
    assert sweep.open("c.zarr").path.count() == 500
    with pytest.raises(sweep.SweepError, match=r"'value.a' would be nearly all padding.*Cut the longest"):
        run(lambda n: [{"a": 1}] * (1 if n else 900), {"n": range(300)})


@sweep.model(dims={"path": "jump"})
def queue(rng, load):
    count = int(rng.integers(0, 5))
    times = np.cumsum(rng.random(count + 1))
    log = pd.DataFrame({"wait": rng.random(count) * load, "event": rng.choice(["in", "out"], count)})
    agents = {"step": [0, 1], "agent": rng.permutation(6)[:3]}
    return {
        "totals": {"served": count, "status": "busy"},
        "status": 0,
        "log": log.assign(at=pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(count), "D")),
        "path": {"time": times, "length": np.arange(count + 1)},
        "events": log.event.value_counts(),
        "wealth": xr.DataArray(rng.random((2, 3)), agents),
        "open": datetime.timedelta(hours=load),
    }


@pytest.mark.slow
def test_every_kind_grows_replays_exports_and_is_reported(project, run, group_of):
    run(queue, {"load": [2]}, replications=2, store="c.zarr")
    run(queue, {"load": [2]}, replications=4, store="c.zarr")
    cube = run(queue, {"load": [1, 2]}, replications=4, store="c.zarr")
    xr.testing.assert_equal(cube, run(queue, {"load": [1, 2]}, replications=4))

    returned = [sweep.replay(cube, {"load": 2}, replication=number, model=queue) for number in range(4)]
    for number, result in enumerate(returned):
        group = group_of(result, dims={"path": ("jump",)})
        assert differences_from_stored(group, cube.sel(load=2, replication=number)) == []

    columns = ["log.wait", "log.event", "log.at"]
    exported = pd.read_csv(analysis.export(cube, "log.csv", outputs=columns), parse_dates=["log.at"])
    logs = pd.concat([result["log"] for result in returned], ignore_index=True).add_prefix("log.")
    found = exported.query("load == 2")[columns].dropna().reset_index(drop=True)
    pd.testing.assert_frame_equal(found, logs, check_dtype=False)

    page = analysis.report(cube, "report.html").read_text()
    assert all(name in page for name in (*columns, "totals.served", "status_", "path.time", "wealth", "events"))
