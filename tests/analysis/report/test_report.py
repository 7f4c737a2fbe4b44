import base64
import html
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sweep import SweepError
from sweep._cli.brief import brief
from sweep.analysis import View, report
from sweep.analysis._output.plots import column_quantiles
from sweep.analysis._output.style import category_ticks, encode, label, panels

LEVELS = ["<script>", "=1+1", "$x_1$", "50% & more"]


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def written(cube, tmp_path, **options):
    return report(cube, tmp_path / "report.html", **options).read_text(encoding="utf-8")


def titles(page):
    return [html.unescape(each) for each in re.findall(r'<img alt="([^"]*)"', page)]


def figure_texts(page):
    drawings = (ElementTree.fromstring(base64.b64decode(each)) for each in re.findall(r'svg\+xml;base64,([^"]+)', page))
    return [{each.text for each in drawing.findall(".//{*}text")} for drawing in drawings]


@pytest.fixture(scope="module")
def awkward(make_cube, tmp_path_factory):
    """The report on a partly failed grid whose texts mean something to HTML, a spreadsheet or TeX."""
    status = np.ones((4, 3, 20))
    status[0, 0, :5], status[3, 2, 10:] = 2, 0
    outputs = {"y": normal(4, 3, 20) + 2 * np.arange(4)[:, None, None], "$p$": normal(4, 3, 20, 30).cumsum(axis=3)}
    failure = "ValueError: <img src=x onerror=alert(1)>\n</pre><script>console.error(1)</script>"
    grid = {"rule": LEVELS, "x": [1, 2, 3]}
    cube = make_cube(outputs, grid=grid, status=status, failure=failure, own={"$p$": ["t"]}, title="</title><script>")
    folder = tmp_path_factory.mktemp("awkward")
    checks = pd.DataFrame(
        {"figure": ["<b>one", "two"], "published": 1.0, "measured": 2.0, "verdict": ["met", "missed"]}
    )
    settings = dict(matplotlib.rcParams)
    report(cube, folder / "report.html", checks=checks, save=folder / "parts", table_format="latex")
    assert dict(matplotlib.rcParams) == settings
    return folder


def test_a_browser_shows_the_report_without_errors_or_requests(awkward, browser):
    requests, console = browser.open(awkward / "report.html")
    assert console == []
    assert [each for each in requests if not each.startswith("data:")] == [(awkward / "report.html").as_uri()]
    widths = browser.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 6 and all(widths)
    assert browser.evaluate("document.scripts.length") == 0
    assert browser.evaluate("[...document.links].every(link => document.getElementById(link.hash.slice(1)))")
    assert set(LEVELS) <= set(browser.evaluate("[...document.querySelectorAll('td')].map(cell => cell.textContent)"))
    browser.open(awkward / "report.html", width=400)
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_browser_would_notice_an_error_or_a_request(browser, tmp_path):
    (tmp_path / "bad.html").write_text("<img src='absent.png'><script>console.error('x')</script>")
    requests, console = browser.open(tmp_path / "bad.html")
    assert (tmp_path / "absent.png").as_uri() in requests and console


def test_findings_come_first_and_hide_nothing(awkward):
    findings = html.unescape((awkward / "report.html").read_text(encoding="utf-8").partition("<nav>")[0])
    for text in ("10 of 240 runs are pending", "5 of 230 runs failed", "1 met and 1 missed", "depends most on rule"):
        assert text in findings


def test_runs_that_did_not_converge_lead_the_findings(make_cube, tmp_path):
    converged, status = np.array([[True, False, False], [True, True, False]]), [[1, 1, 1], [1, 1, 2]]
    cube = make_cube({"y": normal(2, 3), "converged": converged}, grid={"x": [1, 2]}, status=status, failure="E: e")
    assert "did not converge in 2 of 5 finished runs" in re.split(r"<li\b", written(cube, tmp_path))[1]
    assert "did not converge" not in written(cube.isel(replication=[0]), tmp_path)


def test_levels_stay_text_in_figures_and_saved_tables(awkward):
    page = (awkward / "report.html").read_text(encoding="utf-8")
    assert "could not be made" not in page and "<code>sweep run sweep.toml</code>" in page
    drawn = dict(zip(titles(page), figure_texts(page), strict=True))
    for title in ("y over rule and x", "Median y against rule and x", "y by factor", "Distribution of y by rule"):
        assert set(LEVELS) <= drawn[title]
    assert {"$p$", "t", "rule = $x_1$, x = 1"} <= drawn["$p$ over t"]
    assert r"50\% \& more" in (awkward / "parts" / "y-by-point.tex").read_text(encoding="utf-8")
    assert len(list((awkward / "parts").glob("*.svg"))) == len(drawn)


SHAPES = {
    "one run": ({"y": [1.5]}, {}, []),
    "one point": ({"y": normal(50)}, {}, ["Distribution of y"]),
    "one replication": ({"y": normal(5, 1)}, {"grid": {"x": range(5)}}, ["Median y against x"]),
    "constant": ({"y": np.ones((2, 3))}, {"grid": {"x": [True, False]}}, []),
    "all NaN": ({"y": np.full((2, 3), np.nan), "z": np.full((2, 3, 4), np.nan)}, {"grid": {"x": [1, 2]}}, []),
    "diverged": ({"y": normal(2, 1) * 1e200}, {"grid": {"x": [1, 2]}}, ["Median y against x"]),
    "text only": ({"end": [["a", "b"], ["a", "a"]]}, {"grid": {"x": [1, 2]}}, []),
    "nothing done": ({}, {"grid": {"x": [1, 2]}, "status": [[0, 2], [2, 2]], "failure": "E: x"}, []),
    "empty arrays": ({"y": np.empty((2, 0))}, {}, []),
    "rank 3": ({"y": normal(4, 3, 5, 2)}, {}, ["Distribution of mean y over y_0, y_1 and y_2", "y over y_1 and y_0"]),
    "truth values": ({"y": normal(2, 30) > [[1], [-1]]}, {"grid": {"x": ["a", "b"]}}, ["y by x"]),
    "fine grid": (
        {"y": np.hypot(*np.indices((12, 15, 1))[:2])},
        {"grid": {"a": range(12), "b": range(15)}},
        ["y over b and a", "Median y against b and a", "Sensitivity of y"],
    ),
    "an endless level": (
        {"y": (np.arange(30) % 3 + normal(30) / 9)[:, None]},
        {"points": {"a": normal(30), "horizon": [1, 2, np.inf] * 10}},
        ["y against each factor", "Distribution of y", "Sensitivity of y", "The points"],
    ),
    "hypercube": (
        {"y": normal(30, 1) ** 2},
        {"points": {"a": normal(30), "rule": list("pqr") * 10}},
        ["y against each factor", "Distribution of y", "Sensitivity of y", "The points"],
    ),
}


@pytest.mark.parametrize(
    "shape", [pytest.param(each, marks=pytest.mark.slow if len(SHAPES[each][2]) > 1 else ()) for each in SHAPES]
)
def test_figures_suit_the_cubes_shape(make_cube, tmp_path, shape):
    outputs, options, expected = SHAPES[shape]
    page = written(make_cube(outputs, **options), tmp_path)
    assert re.findall(".*could not be made.*", page) == []
    assert titles(page) == expected
    assert "<li" in page.partition("<nav>")[0]


def test_an_array_is_reported_by_its_mean_over_the_window(make_cube, tmp_path):
    cube = make_cube({"y": [[1, 2, 3], [1, 3, np.nan]]}, own={"y": ["period"]})
    assert "mean y over period is 2 in every run" in written(cube, tmp_path)
    assert "last y is 3 in every run" in written(cube, tmp_path, last=1)
    assert brief(cube).splitlines()[2].split()[:6] == ["mean", "y", "over", "period", "2", "2"]


@pytest.mark.parametrize(("names", "row"), [({}, "point = "), ({"case": [f"c{i}" for i in range(15)]}, "case = c")])
def test_a_short_table_is_shown_as_scenarios(make_cube, tmp_path, names, row):
    points = {f"x{i}": np.arange(15) % (i + 2) * (np.arange(15) > i) for i in range(6)} | names
    y = np.arange(15.0)[:, None] + [-1, 0, 0, 0, 1]
    page = written(make_cube({"y": y}, points=points, kind="table"), tmp_path)
    assert f"y is lowest at {row}0 (mean 0) and highest at {row}14 (mean 14)." in page
    assert titles(page)[0] == f"y by {row.split()[0]}"
    assert "metamodel" not in page and "could not be made" not in page


@pytest.mark.slow
def test_a_short_table_that_is_a_design_keeps_its_indices(make_cube, tmp_path):
    a, b, c = np.array(list(np.ndindex(2, 2, 3))).T
    cube = make_cube(
        {"y": (3.0 * a + b)[:, None]}, points={"a": a, "b": b, "c": c, "d": a ^ b, "e": c % 2}, kind="table"
    )
    assert "depends most on a" in written(cube, tmp_path)


def test_a_long_label_stays_inside_its_figure():
    figure, (ax,) = panels(height=2.9)
    category_ticks(ax.xaxis, [f"a level with a very long name {i}" for i in range(9)])
    label(ax, y="welfare_loss_" * 7)
    encode(figure, "png")
    figure.draw_without_rendering()
    assert figure.bbox.fully_contains(*ax.yaxis.label.get_window_extent().p1)


def test_a_precision_that_was_not_reached_is_a_finding(make_cube, tmp_path):
    target = {"output": "y", "half_width": 0.5, "max_replications": 30}
    cube = make_cube({"y": normal(30) * [[0.1], [9]]}, grid={"x": [1, 2]}, precision=target)
    assert "requested ±0.5 (95% interval) at 1 of 2 points" in written(cube, tmp_path)


def test_a_cube_that_grew_in_steps_shows_each_sweep_file(make_cube, tmp_path):
    cube = make_cube({"y": [1.0]}).assign_attrs(earlier_sweeps='[{"replications": 7}]')
    first, second = re.findall("<pre>(.*?)</pre>", written(cube, tmp_path), re.DOTALL)
    assert first == "replications = 7" and "replications = 1" in second


def test_a_studys_figures_take_the_place_of_most_general_ones(make_cube, tmp_path):
    cube = make_cube({"y": normal(2, 9)}, grid={"x": [1, 2]})
    views = [View(name, figure=Figure()) for name in "abc"]
    assert titles(written(cube, tmp_path, views=views)) == ["a", "b", "c", "y by x"]
    assert titles(written(cube, tmp_path, views=views, output="y"))[3:] == ["y by x", "Distribution of y by x"]


def test_a_failing_view_loses_nothing_else(make_cube, tmp_path):
    def views():
        figure, (ax,) = panels()
        ax.set_title(r"$\nonsense$")
        yield View("Broken", figure=figure, table=pd.DataFrame({"kept": [1]}), finding="Still found.")
        raise KeyError("lost")

    page = written(make_cube({"y": [1.0]}), tmp_path, views=views())
    assert page.count("could not be made") == 2
    assert all(text in page for text in (">kept<", "Still found.", "KeyError", "How to repeat it"))


@pytest.mark.slow
@pytest.mark.parametrize(("format", "start"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_figures_can_be_saved(make_cube, tmp_path, format, start):
    written(make_cube({"y": normal(9)}), tmp_path, save=tmp_path, figure_format=format)
    assert (tmp_path / f"distribution-of-y.{format}").read_bytes().startswith(start)


def test_other_files_are_not_overwritten(make_cube, tmp_path):
    (tmp_path / "model.py").write_text("mine")
    with pytest.raises(SweepError, match="left alone"):
        report(make_cube({"y": [1.0]}), tmp_path / "model.py")
    with pytest.raises(SweepError, match="cannot be written"):
        report(make_cube({"y": [1.0]}), tmp_path / "model.py" / "report.html")


def test_band_quantiles_agree_with_numpy():
    values = np.where(np.tri(20, 15, dtype=bool), normal(20, 15), np.nan)
    assert column_quantiles(values, [0.1, 0.5]) == pytest.approx(np.nanquantile(values, [0.1, 0.5], axis=0))
