import numpy as np
import pytest

import sweep
from sweep import SweepError
from sweep.analysis import metamodel, regions, sensitivity
from sweep.analysis._metamodel._domain import basis

RANGES = {name: {"low": -np.pi, "high": np.pi} for name in "abc"}
# The variance of the Ishigami function (7, 0.1) that is due to a, to b, and to a with c.
PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
CLOSED_FORM = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0], [1, 0, 1], [0, 1, 0], [0, 0, 1]]) @ PARTS / PARTS.sum()

# The test for skewness has a low bar, which normal runs pass by chance in up to one sample in six.
may_look_skewed = pytest.mark.filterwarnings("ignore:y is too skewed for this many runs")


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def run(model, factors, **design):
    return sweep.run(model, factors, design=design, workers=0, progress=False)


def indices(table, end=""):
    return np.r_[table["first_order" + end], table["total" + end]]


@pytest.fixture(scope="module")
def saltelli():
    return run(ishigami, RANGES, kind="saltelli", points=4096)  # at 1,024 the design's own error can reach 0.03


def with_noise(cube, sd, replications, seed):
    cube = cube.isel(replication=[0] * replications).assign_coords(replication=range(replications))
    return cube.assign(value=cube["value"] + np.random.default_rng(seed).normal(0, sd, cube["value"].shape))


def test_saltelli_meets_the_closed_form_and_salib(saltelli):
    from SALib.analyze.sobol import analyze

    table = sensitivity(saltelli)
    assert table["factor"].tolist() == ["a", "b", "c"]
    assert indices(table) == pytest.approx(CLOSED_FORM, abs=0.03)
    assert (indices(table, "_low") <= CLOSED_FORM).all() and (indices(table, "_high") >= CLOSED_FORM).all()
    (pair,) = table.attrs["interactions"]
    assert (pair["factors"], pair["share"]) == (("a", "c"), pytest.approx(PARTS[2] / PARTS.sum(), abs=0.03))
    theirs = analyze({"num_vars": 3, "names": list("abc")}, saltelli["value"].values[:, 0], False, num_resamples=2)
    assert indices(table) == pytest.approx(np.r_[theirs["S1"], theirs["ST"]].clip(0), abs=1e-3)


@pytest.mark.slow
def test_noise_is_taken_out_of_sobol_indices(saltelli):
    # Left in, it would add 0.14 to the total of c.
    tables = [sensitivity(with_noise(saltelli, 5, 8, seed)) for seed in range(12)]
    assert np.mean([indices(each) for each in tables], axis=0) == pytest.approx(CLOSED_FORM, abs=0.03)
    covered = [(indices(each, "_low") <= CLOSED_FORM) & (indices(each, "_high") >= CLOSED_FORM) for each in tables]
    assert np.mean(covered) >= 0.93
    assert tables[0].attrs["noise_share"] == pytest.approx(25 / (25 + PARTS.sum()), abs=0.02)


def test_missing_runs_are_announced_and_give_no_nan(saltelli):
    cube = saltelli.copy(deep=True)
    cube["status"][::101] = 2
    cube["value"][7] = np.nan
    with pytest.warns(UserWarning) as caught:
        table = sensitivity(cube)
    assert "203 failed and 1 not finite" in str(caught[0].message)
    assert "204 of 4,096 blocks" in str(caught[1].message)
    assert table.notna().all().all()
    assert indices(table) == pytest.approx(CLOSED_FORM, abs=0.06)
    cube["status"][::5] = 2
    with pytest.raises(SweepError, match="Only 0 of the 4,096 Saltelli blocks"):
        sensitivity(cube)


def test_reordered_points_are_refused(saltelli):
    with pytest.raises(SweepError, match="own order"):
        sensitivity(saltelli.sortby("a"))


def test_morris_agrees_with_salib():
    from SALib.analyze.morris import analyze

    cube = run(ishigami, RANGES, kind="morris", points=30)
    table = sensitivity(cube)
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    theirs = analyze(problem, np.column_stack([cube[name] for name in "abc"]), cube["value"].values[:, 0])
    for name in ("mu", "mu_star", "sigma"):
        assert table[name].tolist() == pytest.approx(list(theirs[name]))
    cube = run(lambda a, b, c: a + b * c, RANGES, kind="morris", points=30)
    cube["status"][0] = 2
    with pytest.warns(UserWarning, match="1 failed"):
        table = sensitivity(cube)
    assert table["n"].sum() == 89 and [each["factors"] for each in table.attrs["interactions"]] == [("b", "c")]


def test_a_hypercube_of_257_points_meets_the_closed_form():
    table = sensitivity(run(ishigami, RANGES, kind="lhs", points=257))
    assert (indices(table, "_low") <= CLOSED_FORM).all() and (indices(table, "_high") >= CLOSED_FORM).all()
    assert [each["factors"] for each in table.attrs["interactions"]] == [("a", "c")]
    assert table.attrs["method"] == "Gaussian process"
    assert indices(table) == pytest.approx(CLOSED_FORM, abs=0.1)


def test_a_quadratic_with_a_category_is_recovered_by_regression():
    factors = {"x": {"low": -1, "high": 1}, "z": {"low": -1, "high": 1}, "rule": ["p", "q", "r"]}
    table = sensitivity(run(lambda x, z, rule: x + 3 * x * z + (rule == "q"), factors, kind="lhs", points=120))
    assert (table.attrs["method"], table.attrs["fit"]) == ("second-order regression", pytest.approx(1))
    assert indices(table) == pytest.approx(np.array([3, 0, 2, 12, 9, 2]) / 14, abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The design cannot tell")  # so few random points may confound two effects
@pytest.mark.filterwarnings("ignore:.* move together among the points")  # and once in 100 two factors
def test_pure_noise_is_not_trusted(make_cube):
    rng = np.random.default_rng(0)
    cubes = [
        make_cube({"y": rng.normal(size=(33, 1))}, points={f"x{i}": rng.random(33) for i in range(11)})
        for _ in range(7)
    ]
    with pytest.warns(UserWarning, match="too poor to trust"), pytest.warns(UserWarning, match="too few for 11"):
        fits = [sensitivity(cube).attrs["fit"] for cube in cubes]
    assert np.median(fits) < 0.2  # if one fit in ten is above it by chance, four of seven are once in 370


def test_aliased_effects_are_named(make_cube):
    a, b, c = np.array(list(np.ndindex(2, 2, 2))).T * 2 - 1
    cube = make_cube({"y": (2 * a + b)[:, None]}, points={"a": a, "b": b, "c": c, "d": a * b}, kind="fractional")
    with pytest.warns(UserWarning, match="cannot tell .*d from a × b"):
        assert sensitivity(cube)["total"].tolist() == pytest.approx([0.8, 0.2, 0, 0], abs=0.01)


def test_a_grid_is_decomposed_exactly(make_cube):
    a, b, _ = np.meshgrid([-1, 1], [-1, 1], [0, 1, 2], indexing="ij")
    table = sensitivity(
        make_cube({"y": (3 * a + 2 * b + a * b)[..., None]}, grid={"a": [0, 1], "b": [0, 1], "c": range(3)})
    )
    assert indices(table) == pytest.approx(np.array([9, 4, 0, 10, 5, 0]) / 14)
    assert "Interactions of two factors: a × b (7%)." in table.attrs["notes"]


@pytest.mark.slow
@may_look_skewed
@pytest.mark.parametrize("shared", [0, 5])
def test_a_grids_shares_are_free_of_noise_and_their_intervals_cover(make_cube, shared):
    rng, levels = np.random.default_rng(0), np.linspace(-1, 1, 5)
    signal = (2 * levels[:, None] + levels)[..., None]
    tables = [
        sensitivity(make_cube({"y": signal + noise}, grid={"a": levels, "b": levels}))
        for noise in rng.normal(0, 2, (400, 5, 5, 20)) + shared * rng.normal(size=(400, 1, 1, 20))
    ]
    truth = [0.8, 0.2, 0.8, 0.2]  # one table's shares have a standard error of 0.045, so the mean has 0.0023
    assert np.mean([indices(each) for each in tables], axis=0) == pytest.approx(truth, abs=0.01)
    assert np.mean([(indices(each, "_low") < truth) & (truth < indices(each, "_high")) for each in tables]) > 0.92


@may_look_skewed
def test_a_grid_says_when_it_cannot_tell(make_cube):
    noise = np.random.default_rng(0).normal(size=(3, 3, 10))
    grid = {"a": range(3), "b": range(3)}
    with pytest.warns(UserWarning, match="no more than replication noise"):
        sensitivity(make_cube({"y": noise}, grid=grid))
    diagonal = np.where(np.eye(3), 1, 3)[..., None].repeat(10, axis=2)
    with pytest.warns(UserWarning, match="cannot tell . from the other factors"):
        sensitivity(make_cube({"y": noise + 9 * np.arange(3)[:, None]}, grid=grid, status=diagonal))
    with pytest.raises(SweepError, match="same at every point"):
        sensitivity(make_cube({"y": noise * 0}, grid=grid))


def test_regions_find_a_planted_corner_and_nothing_in_noise(make_cube):
    noises = np.random.default_rng(0).normal(size=(20, 6, 3, 4, 30))
    grid = {"x": range(6), "rule": ["p", "q", "r"], "idle": range(4)}
    found = [regions(make_cube({"y": y}, grid=grid))["where"].tolist() for y in noises]
    assert found.count(["everywhere"]) >= 15  # at a false split in 20, six or more come once in 3,000
    y = noises[0]
    y[4:, ::2] -= 3
    best = regions(make_cube({"y": y}, grid=grid), depth=2).iloc[0]
    assert (best["where"], best["points"]) == ("x ≥ 4 and rule is p or r", 16)
    assert (best["mean"], best["sd"]) == pytest.approx((y[4:, ::2].mean(), y[4:, ::2].std(ddof=1)))


def test_a_main_effect_is_spanned_by_smooth_functions_only():
    """The small gaps between Sobol points and their ranks must not count as a function of the factor."""
    fit = metamodel(run(lambda a, b, c: a + b * c, RANGES, kind="lhs", points=30))._fit
    points, _ = fit.domain.draw(2048)
    assert basis(fit.space.axes[0], points[:, 0], degree=12).shape[1] == 12
