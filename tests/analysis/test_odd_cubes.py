"""Cubes with unequal numbers of replications, selections from cubes, and mistyped options."""

import numpy as np
import pytest

import sweep
from sweep import SweepError
from sweep._cli.brief import brief
from sweep._core.words import number
from sweep.analysis import compare, export, regions, render, report, share, summary

# The test for skewness has a low bar, which normal runs pass by chance in up to one sample in six.
may_look_skewed = pytest.mark.filterwarnings("ignore:y is too skewed for this many runs")


def model(rng, spread: float, rule: str):
    return {"y": (10 + (rule == "b")) * spread + spread * rng.normal(), "path": rng.normal(size=3)}


def run(**options):
    return sweep.run(model, {"spread": [0.1, 2.0], "rule": ["a", "b"]}, workers=0, progress=False, **options)


@pytest.fixture(scope="module")
def precise():
    """23 replications at the quiet points, and over a hundred at the noisy ones."""
    return run(precision={"output": "y", "half_width": 0.3, "max_replications": 400}, common_random_numbers=True)


@pytest.fixture(scope="module")
def plain():
    return run(replications=6)


@may_look_skewed
def test_a_summary_says_when_it_pools_unequal_replications(precise):
    for table in (summary, share):
        with pytest.warns(UserWarning, match=r"from 23 to \d+ replications.*slice\(23\)"):
            table(precise, by="rule")
    assert summary(precise, by="spread")["n"].sum() == (precise["status"] == 1).sum()


def test_the_report_and_the_brief_weigh_points_equally(precise, tmp_path):
    mean = float(precise["y"].isel(replication=slice(23)).mean())
    assert mean == pytest.approx(11.025, abs=1) and precise["y"].mean() > 18
    page = report(precise, tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"a mean of {number(mean, 3)};" in page and "unequal numbers of replications" in page
    assert "could not be made" not in page
    told = brief(precise.assign(z=precise["y"])).splitlines()
    assert told[-3] == "All 4 points pooled, first 23 replications" and told[-1].split()[1:3] == ["92", number(mean)]


@may_look_skewed
def test_pooled_differences_and_regions_weigh_points_equally(precise, make_cube):
    assert compare(precise, factor="rule", by=[])["difference"].item() == pytest.approx((0.1 + 2) / 2)
    y, status = np.array([[0, 2], [100, 102]])[..., None] + np.zeros(50), np.ones((2, 2, 50))
    status[:, 0, 5:] = 3
    table = regions(make_cube({"y": y}, grid={"a": [1, 2], "b": [1, 2]}, status=status))
    assert table[["n", "mean"]].to_numpy() == pytest.approx(np.array([[55, 1], [55, 101]]))


@may_look_skewed
def test_two_selections_compare_as_their_levels_do(plain):
    table = compare(plain.sel(rule="a"), plain.sel(rule="b"))
    assert table.equals(compare(plain, factor="rule")) and not table["paired"].any()
    assert compare(plain.sel(rule="a"), plain.sel(rule="a"))["paired"].all()


@pytest.mark.filterwarnings("ignore:Points have from")  # depending on how many runs the mask leaves
@may_look_skewed
def test_runs_that_where_leaves_out_count_as_not_requested(plain, tmp_path):
    kept = plain["y"].values[plain["y"].values > 1.05]
    masked = plain.where(plain["y"] > 1.05)
    assert summary(masked, by=[])[["n", "mean"]].iloc[0].tolist() == pytest.approx([len(kept), kept.mean()])
    assert len(export(masked, tmp_path / "runs.csv").read_text().splitlines()) == 1 + len(kept)
    with pytest.raises(SweepError, match="averaged"):
        summary(plain.mean("replication"))


def test_a_designs_points_can_be_named_by_number(make_cube):
    y = np.arange(12.0).reshape(3, 2, 2)
    cube = make_cube({"y": y}, points={"a": [1, 2, 3], "b": [5, 1, 2]}, grid={"rule": ["p", "q"]})
    assert summary(cube, by="point")["mean"].tolist() == y.mean(axis=(1, 2)).tolist()
    assert compare(cube, factor="point", levels=["0", "2"])["difference"].tolist() == [8, 8]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cube: summary(cube, confidence="0.9"), "between 0 and 1"),
        (lambda cube: summary(cube, output="path", window=(1, 2)), "names a dimension"),
        (lambda cube: summary(cube, by=3), "list of names"),
        (lambda cube: summary(cube, quantiles=50), "between 0 and 1"),
        (lambda cube: compare(cube, factor="spread", levels=2), "Name two levels"),
        (lambda cube: compare(cube, factor="rule", by="rule"), "being compared"),
        (lambda cube: render(cube["y"]), "to_dataframe"),
    ],
)
def test_mistyped_options_are_refused(plain, call, message):
    with pytest.raises(SweepError, match=message):
        call(plain)


@pytest.mark.parametrize("levels", [[4, 3, 2, 1], [2, 4, 1, 3]])
def test_elementary_effects_do_not_depend_on_the_order_of_listed_levels(levels):
    factors = {"x": levels, "z": {"low": 0, "high": 1}}
    cube = sweep.run(lambda x, z: x, factors, design="morris", workers=0, progress=False)
    effects = sweep.analysis.sensitivity(cube).set_index("factor")
    assert effects.loc["x", ["mu", "mu_star"]].tolist() == pytest.approx([3, 3])


def test_comparing_two_sampled_points_warns_of_the_other_factors(make_cube):
    y = np.array([[0.0, 1], [5, 6], [9, 10]])
    cube = make_cube({"y": y}, points={"x": [0.1, 0.2, 0.3], "z": [1.0, 2.0, 1.0]})
    with pytest.warns(UserWarning, match="also differ in z"):
        compare(cube, factor="x", levels=[0.1, 0.2])
    assert compare(cube, factor="x", levels=[0.1, 0.3]).attrs["warnings"] == []


def test_a_misspelt_label_in_a_window_is_refused(make_cube):
    cube = make_cube({"y": [[1.0, 2.0], [3.0, 4.0]]}, own={"y": ["group"]}).assign_coords(group=["young", "old"])
    with pytest.raises(sweep.SweepError, match="no label 'odl'"):
        summary(cube, window={"group": ["young", "odl"]})


def test_the_brief_pools_many_points(make_cube):
    cube = make_cube({"y": np.arange(66.0).reshape(33, 2)}, points={"x": np.arange(33.0)})
    lines = brief(cube).splitlines()
    assert (lines[0], len(lines)) == ("All 33 points pooled", 4)


def test_the_report_shows_what_drives_a_quantile(make_cube, tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.analysis._report._page.encode", lambda *_: b"")
    noise = np.random.default_rng(0).normal(size=(2, 2, 200))
    y = np.array([0, 1])[:, None, None] + np.array([1, 5])[:, None] * noise
    cube = make_cube({"y": y}, grid={"shift": [0, 1], "spread": [1, 5]})
    page = report(cube, tmp_path / "report.html", statistic="q90").read_text(encoding="utf-8")
    assert "the q90 of y depends most on spread" in page and "could not be made" not in page
