import html
import io
import json
import re
import tomllib

import pandas as pd
import pytest
from typer.testing import CliRunner

import sweep
from sweep._cli import app
from sweep._cli.brief import brief

MODEL = """
import sweep

@sweep.model(dims={"path": ("period",)})
def walk(rng, drift: float, rule: str):
    path = (drift + (rule == "=1+1") + rng.standard_normal(rng.integers(5, 20))).cumsum()
    return {"first": path[0], "path": path}
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    (folder / "walk.py").write_text(MODEL)
    options = {"replications": 30, "common_random_numbers": True, "workers": 0, "progress": False}
    factors = {"drift": {"low": 0, "high": 1, "steps": 3}, "rule": ["plain", "=1+1"]}
    sweep.run(f"{folder}/walk.py:walk", factors, store=folder / "walk.zarr", **options)
    return folder / "walk.zarr"


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def table(*words):
    return pd.read_csv(io.StringIO(invoke(*words, "--format", "csv").stdout))


def test_summary(store):
    cube = sweep.open(store)
    assert table("summary", store)["q50"].tolist() == pytest.approx(cube["first"].median("replication").values.ravel())
    assert table("summary", store, "--by", "rule")["rule"].tolist() == ["plain", "'=1+1"]
    assert table("summary", store, "--output", "path", "--last", 5, "--pooled")["n"].item() == 900
    windowed = table("summary", store, "--output", "path", "--window", "period=:3", "--pooled", "--below", 1)
    assert windowed["share"].item() == pytest.approx(float((cube["path"].sel(period=slice(3)) < 1).mean()))
    assert "q50_low" not in invoke("summary", store).stdout
    with pytest.raises(sweep.SweepError, match="DIM=LOW:HIGH"):
        invoke("summary", store, "--window", "period=a")


def test_compare_and_sensitivity(store):
    row = table("compare", store, "--factor", "drift", "--levels", "0", "0.5", "--pooled").iloc[0]
    assert (row["difference"], row["mcse"], row["paired"]) == (pytest.approx(0.5), pytest.approx(0, abs=1e-7), True)
    assert table("compare", store, store)["difference"].tolist() == [0] * 6
    result = invoke("sensitivity", store, "--format", "json")
    assert [each["first_order"] for each in json.loads(result.stdout)] == pytest.approx([0.4, 0.6])
    assert "variance decomposition" in result.stderr and "Warning" not in result.stderr


@pytest.mark.slow
def test_the_reports_sweep_file_repeats_the_sweep(store):
    invoke("report", store)
    page = store.with_suffix(".html").read_text(encoding="utf-8")
    assert "could not be" not in page
    recipe = html.unescape(re.findall("<pre>(.*?)</pre>", page, re.DOTALL)[-1])
    assert tomllib.loads(recipe)["replications"] == 30
    store.with_name("again.toml").write_text(recipe, encoding="utf-8")
    assert sweep.run(store.with_name("again.toml"), workers=0, progress=False).equals(sweep.open(store))


def test_export_and_brief_summary(store, tmp_path):
    invoke("export", store, "-o", tmp_path / "runs.parquet")
    cube = sweep.open(store)
    assert pd.read_parquet(tmp_path / "runs.parquet")["first"].tolist() == cube["first"].values.ravel().tolist()
    lines = brief(cube).splitlines()
    assert (lines[0], len(lines)) == ("first by point", 8)


def test_regions_best_and_predict(store, tmp_path):
    assert table("best", store, "--goal", "minimise")[["drift", "rule"]].to_numpy().tolist() == [[0, "plain"]]
    assert table("regions", store, "--output", "first > 1")["coverage"].sum() == pytest.approx(1)
    (tmp_path / "points.csv").write_text("drift\n0\n0.25\n")
    predicted = table("predict", store, tmp_path / "points.csv", "--at", "rule=plain")["mean"]
    assert predicted[1] - predicted[0] == pytest.approx(0.25)
    result = invoke("sensitivity", store, "--output", "path", "--by", "period", "--window", "period=4:6")
    assert result.stdout.split()[:2] == ["period", "factor"] and "ended too soon" in result.stderr
