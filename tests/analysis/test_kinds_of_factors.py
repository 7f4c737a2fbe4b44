"""Distributions, groups, crossed designs, scenarios and tables, as the analyses see them."""

import html
import re

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from sweep import SweepError, analysis
from sweep.designs import make

UNIT = {"low": 0.0, "high": 1.0}
INPUTS = {"a": stats.norm(1, 1), "b": stats.lognorm(0.4, scale=2), "c": stats.triang(0.2, 1, 5)}
FACTORS = {
    "a": {"distribution": "normal", "mean": 1, "sd": 1},
    "b": {"distribution": "lognormal", "median": 2, "sigma": 0.4},
    "c": {"distribution": "triangular", "low": 1, "mode": 2, "high": 6},
}


def product(a, b, c):
    return a * b + 2 * c


def exact_parts():
    """The variances of a, b, c and a × b in `product`."""
    a, b, c = INPUTS.values()
    parts = np.array([a.var() * b.mean() ** 2, b.var() * a.mean() ** 2, 4 * c.var(), a.var() * b.var()])
    return parts / parts.sum()


@pytest.mark.filterwarnings("ignore:The design cannot tell")  # 65 random points may confound two effects
@pytest.mark.parametrize("design", [{"kind": "saltelli", "points": 8192}, {"kind": "lhs", "points": 65}])
@pytest.mark.parametrize("grouped", [False, True])
def test_indices_meet_the_closed_form(run, design, grouped):
    a, b, c, ab = exact_parts()
    factors = {name: spec | ({"group": "bc"} if grouped and name != "a" else {}) for name, spec in FACTORS.items()}
    table = analysis.sensitivity(run(product, factors, design=design))
    assert table.factor.tolist() == (["a", "bc"] if grouped else ["a", "b", "c"])
    np.testing.assert_allclose(table.first_order, [a, b + c] if grouped else [a, b, c], atol=0.03)
    np.testing.assert_allclose(table.total, [a + ab, b + c + ab] if grouped else [a + ab, b + ab, c], atol=0.03)


def test_morris_with_groups_equals_salib(run):
    from SALib.analyze.morris import analyze

    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3, "groups": ["x", "y", "x"]}
    cube = run(product, problem, design="morris")
    theirs = analyze(problem, np.column_stack([cube[name] for name in "abc"]), cube.value.values.ravel())
    np.testing.assert_allclose(analysis.sensitivity(cube).mu_star, theirs["mu_star"])


@pytest.mark.parametrize("design", [{"kind": "saltelli", "points": 1024}, {"kind": "lhs", "points": 200}])
def test_shares_are_one_group(run, design):
    cube = run(lambda a, b, c, x: a + 2 * b + x, {"mix": {"shares": list("abc")}, "x": UNIT}, design=design)
    of_mix = np.array([1, 2, 0]) @ stats.dirichlet([1, 1, 1]).cov() @ [1, 2, 0]
    table = analysis.sensitivity(cube).set_index("factor")
    # From the hypercube, the total has an sd of 0.019.
    np.testing.assert_allclose(table.loc["mix", ["first_order", "total"]], of_mix / (of_mix + 1 / 12), atol=0.075)


def test_a_grids_group_holds_its_interactions(run):
    factors = {name: {"levels": [-1, 1], "group": "ab"} for name in "ab"} | {"c": [0, 1]}
    assert analysis.sensitivity(run(product, factors)).first_order.tolist() == pytest.approx([0.5, 0.5])


@pytest.mark.filterwarnings("ignore:a and b move together")  # as they may among 20 random points
@pytest.mark.parametrize("own", [{"factors": {"c": [0, 1]}}, {"design": [{"c": 0}, {"c": 1}]}])
def test_a_crossed_design_has_factors_and_numbered_points(run, project, own):
    cube = run(product, **own, cross={"future": make({"a": UNIT, "b": UNIT}, kind="lhs", points=20)}, store="c.zarr")
    means = analysis.summary(cube, by="future")["mean"]
    np.testing.assert_allclose(means, cube.a * cube.b + 1)
    assert len(analysis.summary(cube)) == 40 and analysis.compare(cube, factor="c", by=[]).difference.item() == 2
    assert analysis.sensitivity(cube).set_index("factor").total["c"] == pytest.approx(1 / (1 + 7 / 144), abs=0.02)


@pytest.mark.filterwarnings("ignore:.*log.wait is too skewed")  # as ten runs may be by chance
def test_a_logs_rows_are_grouped_by_a_column(run, project):
    def model(rng, x):
        return {"log": [{"event": rng.choice(["in", "out"]), "wait": rng.random()} for _ in range(rng.integers(1, 9))]}

    cube = run(model, {"x": [1, 2]}, replications=10, store="c.zarr")
    rows = cube[["log.wait", "log.event"]].to_dataframe().dropna()
    for each in (cube, cube.chunk(replication=3)):
        table = analysis.summary(each, output="log.wait", by=["x", "log.event"])
        np.testing.assert_allclose(table["mean"], rows.groupby(["x", "log.event"])["log.wait"].mean())
        assert not table.non_finite.any()
    by_run = rows.groupby(["log.event", "x", "replication"])["log.wait"].mean().groupby(["log.event", "x"]).mean()
    differences = analysis.compare(cube, output="log.wait", factor="x", by="log.event").difference
    np.testing.assert_allclose(differences, by_run.unstack().diff(axis=1)[2])
    with pytest.raises(SweepError, match="another column"):
        analysis.summary(cube, output="log.wait", by="log.wait")


@pytest.mark.slow
def test_the_reports_sweep_file_makes_the_cube_again(run, project):
    project.write(
        "m.py", "def f(rng, a, b, c, day, tax, cap=1): return a + b + c + day.year + tax * cap + rng.random()"
    )
    project.write(
        "s.toml",
        """
        model = "m.py:f"
        replications = 2
        design = { kind = "lhs", points = 12 }
        [factors]
        mix = { shares = ["a", "b"] }
        c = { distribution = "normal", sd = 2, low = 0, group = "g" }
        policy = { scenarios = { lax = { tax = 1 }, strict = { tax = 2, cap = 3 } }, group = "g" }
        [cross]
        day = [2020-01-01, 2021-01-01]
        """,
    )
    cube = run("s.toml", store="c.zarr")
    page = analysis.report(cube, "r.html").read_text()
    assert "could not be made" not in page and "strict" in analysis.export(cube, "c.csv").read_text()
    project.write(
        "again.toml", html.unescape(re.search(r"<pre>(?:<code>)?(replications.*?|model = .*?)<", page, re.DOTALL)[1])
    )
    xr.testing.assert_equal(run("again.toml"), cube)
