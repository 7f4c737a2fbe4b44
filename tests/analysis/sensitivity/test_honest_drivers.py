"""Indices, regions, predictions and findings that claim no more than the runs show."""

import html

import numpy as np
import pytest
from scipy.stats import qmc

from sweep import SweepError, designs
from sweep.analysis import metamodel, regions, report, sensitivity
from sweep.analysis._report import _page
from sweep.analysis._report._beyond_means import two_modes

UNIT = {"low": 0.0, "high": 1.0}
FIVE = np.linspace(0, 1, 5)

# The test for skewness has a low bar, which normal runs pass by chance in up to one sample in six.
may_look_skewed = pytest.mark.filterwarnings("ignore:y is too skewed for this many runs")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def sampled(make_cube):
    def build(model, count, names="abc", **spec):
        points = dict(zip(names, qmc.LatinHypercube(len(names), rng=1).random(count).T, strict=True))
        y = model(*(each[:, None] for each in points.values()))
        return make_cube({"y": y}, points=points, **{"factors": dict.fromkeys(names, UNIT), **spec})

    return build


@pytest.fixture
def findings(tmp_path, monkeypatch):
    monkeypatch.setattr(_page, "encode", lambda figure, format: b"")  # drawing takes most of a report's time

    def read(cube, **options):
        page = report(cube, tmp_path / "report.html", **options).read_text(encoding="utf-8")
        assert "could not be made" not in page
        return html.unescape(page.partition("<nav>")[0])

    return read


def rows(cube, **options):
    return sensitivity(cube, **options).set_index("factor")


def holds(table, column, truth):
    return ((table[f"{column}_low"] <= truth) & (truth <= table[f"{column}_high"])).all()


@may_look_skewed
@pytest.mark.parametrize("kind", ["lhs", "grid", "saltelli", "morris"])
def test_noise_that_all_points_share_is_no_effect(make_cube, kind):
    z = np.random.default_rng(0).normal(size=30)
    z = 0.25 + (z - z.mean()) / z.std()  # a common sample, in which b seems to matter as much as a
    if kind == "grid":
        cube = make_cube({"y": FIVE[:, None, None] + 4 * FIVE[:, None] * z}, grid={"a": FIVE, "b": FIVE})
    else:
        points = designs.make(dict.fromkeys("ab", UNIT), kind=kind, points=64).values
        cube = make_cube({"y": points["a"][:, None] + 4 * points["b"][:, None] * z}, points=dict(points), kind=kind)
    cube.attrs["sweep"] = cube.attrs["sweep"].replace("{", '{"common_random_numbers": true, ', 1)
    with pytest.warns(UserWarning, match="no more than replication noise"):
        assert rows(cube).loc["b", "mu_star_low" if kind == "morris" else "total_low"] == 0
    assert not regions(cube)["where"].str.contains("b").any()


@pytest.mark.slow
def test_what_the_metamodel_misses_may_be_due_to_any_factor(sampled, rng, findings):
    cube = sampled(lambda a, b, c: a + 0.158 * np.sign(np.sin(900 * b)) + 0.02 * rng.normal(size=(120, 5)), 120)
    with pytest.warns(UserWarning, match="variance unexplained"):
        assert holds(rows(cube, confidence=0.999), "total", [0.77, 0.23, 0])
    assert "under 1%." not in findings(cube)


@pytest.mark.filterwarnings("ignore:The design cannot tell")  # nine random points may confound two effects
@pytest.mark.filterwarnings("ignore:The fit is too poor to trust")  # as it is on most sets of so few points
def test_too_few_points_draw_a_warning(sampled):
    cube = sampled(lambda a, b, c, *others: a + np.sin(9 * b * c), 9, "abcdefg")
    with pytest.warns(UserWarning, match="9 points are too few for 7 factors"):
        sensitivity(cube)


@pytest.mark.filterwarnings("ignore:The design cannot tell")  # five random points of a kind may confound two effects
def test_many_categories(make_cube, rng):
    widths = []
    for _ in range(2):
        x, kind = rng.random(200), rng.permutation(200) % 40
        points = {"x": x, "kind": [f"c{each}" for each in kind]}
        table = rows(make_cube({"y": (x + 0.5 * (kind % 8 == 0))[:, None]}, points=points, factors={"x": UNIT}))
        assert table["total"].tolist() == pytest.approx([0.753, 0.247], abs=0.04)
        widths.append((table["total_high"] - table["total_low"]).max())
    assert min(widths) < 0.09  # one averages 0.033, but once in 40 it is far wider


def test_indices_describe_the_points_that_can_occur(make_cube, rng):
    # On the triangle a + b < 1, each has the variance 1/18, their covariance is -1/36, and Var(a | b) averages 1/24.
    a, b = np.sort(rng.random((2, 400)), axis=0)
    points, y = {"a": a, "b": 1 - b}, (a + 3 * (1 - b))[:, None]
    variance = 10 / 18 - 6 / 36
    first, total = np.array([0.5**2, 2.5**2]) / 18 / variance, np.array([1, 9]) / 24 / variance
    cube = make_cube({"y": y}, points=points, factors=dict.fromkeys("ab", UNIT), where="a + b < 1")
    table = rows(cube, confidence=0.999)
    assert holds(table, "first_order", first) and holds(table, "total", total)
    assert table["total"].tolist() == pytest.approx(total, abs=0.06)  # the larger one has an sd of 0.014
    with pytest.warns(UserWarning, match="a and b move together"):
        table = rows(make_cube({"y": y}, points=points, kind="table"))
    assert [*table["first_order"], *table["total"]] == pytest.approx([*first, *total], abs=0.13)  # and here 0.033


def test_the_spread_and_the_tail_have_drivers_of_their_own(make_cube, rng, findings):
    y = 3 * FIVE[:, None, None] + (0.2 + 2 * FIVE[:, None]) * rng.normal(size=(5, 5, 1000))
    cube = make_cube({"y": y}, grid={"a": FIVE, "b": FIVE})  # noise is 0.2% of the variance of its means
    of_b = (2 * 1.2816) ** 2 / (9 + (2 * 1.2816) ** 2)
    assert holds(rows(cube, statistic="sd", confidence=0.999), "total", [0, 1])
    again = (3 * FIVE[:, None, None] + (0.2 + 2 * FIVE[:, None]) * z for z in rng.normal(size=(80, 5, 5, 200)))
    tails = [rows(make_cube({"y": each}, grid={"a": FIVE, "b": FIVE}), statistic="q90") for each in again]
    assert sum(holds(each, "total", [1 - of_b, of_b]) for each in tails) >= 68  # 95% is 76, with an sd of 1.95
    leaves = regions(cube, statistic="sd", depth=1)
    assert leaves["where"].str.startswith("b").all() and leaves["mean"].iloc[-1] > 1.5
    told = findings(cube)
    assert "y depends most on a" in told and "spread of y between runs is driven by b" in told
    assert "b accounts for under 1%" in told and "two modes" not in told


def test_sensitivity_along_time(make_cube, findings):
    t = np.arange(4)
    y = (FIVE[:, None, None] * t * (3 - t) + FIVE[:, None] * t**2)[:, :, None] + np.zeros((2, 1))
    cube = make_cube({"y": y}, grid={"a": FIVE, "b": FIVE}, own={"y": ["period"]})
    table = sensitivity(cube, by="period")
    assert table.columns[:2].tolist() == ["period", "factor"] and "At period = 0" in table.attrs["notes"][0]
    assert table.query("factor == 'a'")["total"].tolist() == pytest.approx([np.nan, 0.8, 0.2, 0], nan_ok=True)
    told = findings(cube)
    assert "changes: a at period 1, but b at period 3" in told
    assert f"{sensitivity(cube).attrs['outcome']} depends most on b ({rows(cube).loc['b', 'total']:.0%})" in told


def test_a_conditions_regions_have_density_and_coverage(make_cube, rng):
    y = rng.random((5, 5, 40))
    y[3:, :2] -= 0.6
    top = regions(make_cube({"y": y}, grid={"a": FIVE, "b": FIVE}), output="y < 0.1").iloc[-1]
    assert set(top["where"].split(" and ")) == {"a ≥ 0.75", "b ≤ 0.25"}
    inside = y[3:, :2] < 0.1
    assert (top["density"], top["coverage"]) == pytest.approx((inside.mean(), inside.sum() / (y < 0.1).sum()))


def test_regions_are_rare_in_skewed_noise_but_find_factors_that_act_only_together(make_cube, rng):
    cubes = (
        make_cube({"y": rng.lognormal(size=(33, 1))}, points={x: rng.random(33) for x in "abcd"}) for _ in range(80)
    )
    assert sum(len(regions(cube)) > 1 for cube in cubes) <= 10  # at one in 20, more come once in 500
    y = np.eye(2)[..., None] + 0.1 * rng.normal(size=(2, 2, 10))
    assert len(regions(make_cube({"y": y}, grid={"a": [0, 1], "b": [0, 1]}))) == 4


def test_one_replication_gets_a_caveat_unless_noise_cannot_matter(make_cube, rng, findings):
    grid, smooth = {"a": FIVE, "b": FIVE}, (FIVE[:, None] + 0.1 * FIVE)[..., None]
    told = findings(make_cube({"y": rng.normal(size=(5, 5, 1))}, grid=grid))
    assert "With one replication" in told and "most on" not in told
    cube = make_cube({"y": smooth}, grid=grid)
    assert "one replication" not in (told := findings(cube)) and "y depends most on a" in told
    assert len(regions(cube.isel(a=[0, 2, 4], b=[0, 2, 4]))) == 3
    told = findings(cube.assign_attrs(randomness="seeded"))
    assert "The model is random" in told and "most on" not in told and "lowest" not in told


def test_two_modes_are_told_from_long_tails_and_whole_numbers(make_cube, rng, findings):
    draws = rng.random, rng.lognormal, lambda size: rng.poisson(9, size), lambda size: rng.integers(0, 14, size)
    samples = [draw(size=size).astype(float) for draw in draws for size in (40, 300, 20_000) for _ in range(5)]
    assert sum(bool(two_modes(each)) for each in samples) <= 2  # at one false find in 300, three come once in 900
    y = np.where(rng.random(200) < 0.4, 5, 80) + rng.normal(size=200)
    assert two_modes(y) == pytest.approx((5, 80), abs=0.5)
    assert "y has two modes: some runs" in findings(make_cube({"y": y}))


def test_predictions_hold_the_truth_and_warn_outside_the_design(sampled, rng):
    fitted = metamodel(sampled(lambda a, b: np.sin(5 * a) + b + 0.1 * rng.normal(size=(40, 8)), 40, "ab"))
    a, b = rng.random((2, 200))
    table, truth = fitted.predict({"b": b, "a": a}), np.sin(5 * a) + b
    assert fitted.method == "Gaussian process" and not table.attrs["warnings"]
    assert np.mean((table["mean_low"] < truth) & (truth < table["mean_high"])) > 0.9
    assert (table["mean_high"] - table["mean_low"]).mean() < 0.3
    with pytest.warns(UserWarning, match="a is outside the range"):
        fitted.predict({"a": 2, "b": 0.5})
    for points, message in [({"a": 1}, "need a value for b"), ({"a": "x", "b": 1}, "a must be a finite number")]:
        with pytest.raises(SweepError, match=message):
            fitted.predict(points)


def test_indices_follow_a_factors_distribution(make_cube):
    factors = {"a": {"distribution": "normal", "mean": 5, "sd": 1}, "b": {"low": 0, "high": 6}}  # variances 1 and 3
    points = dict(designs.make(factors, kind="sobol", points=32).values)
    table = rows(make_cube({"y": (points["a"] + points["b"])[:, None]}, points=points, factors=factors))
    assert table["total"].tolist() == pytest.approx([0.25, 0.75], abs=0.005)
