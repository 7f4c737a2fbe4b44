import hashlib
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from sweep.designs import make, quality
from sweep.designs._factors.types import Range
from sweep.designs._hypercubes.columns import even_column
from sweep.designs._hypercubes.kernels import fill_pairs, ml2
from sweep.designs._hypercubes.random import Random
from sweep.designs._hypercubes.search import FactorColumn, Search
from sweep.designs._kinds.request import customary_size

UNIT = {"low": 0, "high": 1}


def cube(factors, **options):
    return make({f"x{index}": UNIT for index in range(factors)}, kind="nolh", **options)


def correlation(frame):
    return np.abs(np.corrcoef(frame.to_numpy(float).T) - np.eye(frame.shape[1])).max()


def is_latin(frame):
    return np.allclose(np.sort(frame, axis=0).T, np.linspace(0, 1, len(frame)))


def test_customary_sizes():
    sizes = [customary_size(factors) for factors in (1, 7, 8, 11, 12, 16, 22, 29, 30, 100, 101)]
    assert sizes == [17, 17, 33, 33, 65, 65, 129, 257, 513, 1025, 1035]


@pytest.mark.parametrize("seed", range(3))
def test_17_by_7_is_exactly_orthogonal(seed):
    design = cube(7, seed=seed)
    assert is_latin(design.to_frame()) and correlation(design.to_frame()) < 1e-12
    assert quality(design).ml2 <= 0.16 and quality(design).smallest_distance >= 1.47


def test_33_by_11_beats_both_published_designs():
    measured = quality(cube(11))  # each bound is the better of Cioppa and Lucas (2007) and De Rainville et al. (2012)
    assert measured.correlation < 0.0234 and measured.condition_number < 1.117
    assert measured.ml2 < 0.661 and measured.smallest_distance > 1.935
    assert measured.main_effect_aliasing < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("points", "factors", "bound"),
    [(17, 2, 0.03), (17, 4, 0.03), (16, 8, 1e-12), (18, 6, 0.03), (21, 7, 0.03), (24, 8, 0.03), (25, 20, 0.05)],
)
def test_any_size_is_latin_and_nearly_orthogonal(points, factors, bound):
    frame = cube(factors, points=points).to_frame()
    assert frame.shape == (points, factors) and is_latin(frame) and correlation(frame) <= bound


@pytest.mark.slow
def test_a_design_too_large_for_tables_of_pairs():
    frame = cube(3, points=2200).to_frame()
    assert is_latin(frame) and correlation(frame) < 0.002


def test_the_smallest_designs_work_and_say_what_they_lack():
    assert cube(1, points=2).values["x0"].tolist() == [0, 1]
    assert "not nearly orthogonal" in cube(2, points=3).warnings[0]


def test_the_ranges_of_yildizoglu_et_al_stay_orthogonal_after_rounding():
    ranges = [(0, 3, 0), (0.05, 0.4, 2), (0.05, 0.4, 2), (0.05, 0.3, 2), (0, 12, 0), (1, 10, 0), (20, 50, 0)]
    ranges += [(0.01, 0.1, 2), (2, 6, 0)]
    factors = {f"x{at}": {"low": a, "high": b, "decimals": places} for at, (a, b, places) in enumerate(ranges)}
    frame = make(factors, kind="nolh").to_frame()
    assert len(frame) == 33 and correlation(frame) <= 0.03
    for name, spec in factors.items():
        if spec["decimals"] == 0:
            assert np.ptp(np.bincount(frame[name] - spec["low"], minlength=spec["high"] - spec["low"] + 1)) <= 1


def test_each_category_is_uncorrelated_with_the_other_factors():
    log = {"low": 1e-4, "high": 1, "scale": "log"}
    factors = {"rule": list("abcd"), "on": [True, False], "rate": log, "size": [1, 2, 3, 20], "x": UNIT}
    frame = make(factors, kind="nolh", points=32).to_frame()
    assert set(frame.rule.value_counts()) == set(frame["size"].value_counts()) == {8} and frame.on.sum() == 16
    others = frame.drop(columns="rule").assign(rate=np.log(frame.rate))
    for level in "abcd":
        assert correlation(others.assign(level=frame.rule == level)) <= 0.03


def test_levels_are_used_evenly_at_every_size_and_in_stacks():
    for levels, first, second in itertools.product(range(2, 14), range(2, 14), (1, 6, 7)):
        factor = Range("x", 0, levels - 1, decimals=0)
        one = even_column(factor, first, np.zeros(0, dtype=np.int64))
        assert (len(one), one[0], one[-1]) == (first, 0, levels - 1)
        assert np.ptp(np.bincount(one, minlength=levels)) <= 1
        both = np.concatenate([one, even_column(factor, second, one)])
        assert len(both) == first + second and np.ptp(np.bincount(both, minlength=levels)) <= 1


def test_stacking_keeps_the_old_points_and_fills_the_gaps():
    first, second, third = (cube(5, stack=stack).to_frame() for stack in (None, [16], [16, 7]))
    assert second[:17].equals(first) and third[:33].equals(second) and len(third) == 40
    assert is_latin(second) and correlation(second) <= 0.03 and correlation(third) <= 0.03
    rivals = [pdist(qmc.LatinHypercube(5, rng=seed).random(40)).min() for seed in range(200)]
    assert pdist(third).min() > np.quantile(rivals, 0.8)


def test_a_constraint_confounds_only_its_own_factors_and_says_so():
    design = cube(4, points=33, where="x0 < x1")
    frame = design.to_frame()
    assert len(frame) == 33 and (frame.x0 < frame.x1).all()
    # Uniform points on a triangle have means of 1/3 and 2/3 and a correlation of 1/2.
    assert frame[["x0", "x1"]].mean().tolist() == pytest.approx([1 / 3, 2 / 3], abs=0.01)
    assert frame.x0.corr(frame.x1) == pytest.approx(0.5, abs=0.04)
    assert correlation(frame.drop(columns="x0")) <= 0.03 and correlation(frame.drop(columns="x1")) <= 0.03
    assert design.warnings == (
        f"`where` forces a correlation of {frame.x0.corr(frame.x1):.3f} between x0 and x1, "
        "so their effects are partly confounded.",
    )


def test_a_mild_constraint_costs_nothing():
    frame = cube(3, points=21, where="x0 + x1 < 1.7").to_frame()
    assert (frame.x0 + frame.x1 < 1.7).all() and is_latin(frame) and correlation(frame) <= 0.03


def test_a_constraint_on_categories_and_crossed_levels_in_a_stack():
    factors = {"rule": list("abc"), "N": {"low": 1, "high": 40, "decimals": 0}, "x": UNIT}
    options = {"kind": "nolh", "where": "N < D and (rule != 'c' or N > 5)", "cross": {"D": [10, 20]}}
    design = make(factors, stack=[8], **options)
    frame = design.to_frame()
    assert design.shape == (25, 2) and design.feasible[:, 1].all() and not design.feasible[:, 0].all()
    assert (frame.N < frame.D).all() and (frame.N[frame.rule == "c"] > 5).all()
    assert design.values["N"][:17].tolist() == make(factors, **options).values["N"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("mirrored", [True, False])
def test_running_tables_match_a_fresh_calculation(mirrored):
    levels = np.linspace(0, 1, 13)
    search = Search([FactorColumn(levels, levels[:, None])] * 3, np.tile(np.arange(13), (3, 1)), np.full(3, mirrored))
    search.run(Random(0))
    layout = search.layout
    fresh = [np.empty_like(table) for table in (layout.distance, layout.product, layout.single)]
    fill_pairs(layout.unit, *fresh)
    np.testing.assert_allclose(layout.distance, fresh[0])
    np.testing.assert_allclose(layout.excess, np.corrcoef(layout.unit), atol=1e-10)
    np.testing.assert_array_equal(layout.unit, levels[np.argsort(search.rows)])
    assert ml2(layout.product, layout.single, 3) == pytest.approx(quality(pd.DataFrame(layout.unit.T)).ml2)


def test_the_generator_is_splitmix64():
    random = Random()
    random.state[0] = 0
    assert random.uniform(2).tolist() == [(bits >> 11) / 2**53 for bits in (0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4)]


def test_the_design_is_the_same_on_every_machine():
    """A sweep that resumes makes its design again. A change of this digest strands users' unfinished cubes."""
    factors = {"a": UNIT, "b": {"low": 0.1, "high": 7, "scale": "log"}, "c": ["x", "y", "z"], "d": [1, 2, 5]}
    columns = [values.tolist() for values in make(factors, kind="nolh", where="a < b").values.values()]
    assert hashlib.sha256(repr(columns).encode()).hexdigest()[:16] == "61ffef22360d0647"


def test_a_stored_design_is_reused_unless_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.designs._hypercubes.nolh.cache_folder", lambda _: tmp_path)
    first = cube(2).to_frame()
    [file] = tmp_path.iterdir()
    written = file.stat().st_ino
    assert cube(2).to_frame().equals(first) and file.stat().st_ino == written
    file.write_text(file.read_text().replace("0.25", "0.26"))
    assert cube(2).to_frame().equals(first)
    for cap in (0.5, 0.25):
        assert cube(2, where="x0 < cap", fixed={"cap": cap}).values["x0"].max() < cap
