"""What every kind of design promises."""

import json

import numpy as np
import pytest

from sweep._files.export import write_csv
from sweep.designs import quality
from sweep.designs._make import KINDS, make_for_model

FACTORS = {
    "real": {"low": -1, "high": 2.5},
    "log": {"low": 0.001, "high": 10, "scale": "log"},
    "rounded": {"low": 0.1, "high": 0.9, "decimals": 1},
    "whole": {"low": 1, "high": 9},
    "listed": [10, 1, 2],
}
CROSS = {"rule": ["a", "b", "c"], "on": [True, False]}
POINTS = {"nolh": 19, "maxpro": 19, "saltelli": 8, "morris": 4}


@pytest.fixture(params=KINDS)
def lay_out(request, tmp_path):
    kind, factors = request.param, FACTORS
    options = {"kind": kind, "points": POINTS.get(kind), "integers": ["whole"]}
    if kind == "grid":
        factors = {name: spec | {"steps": 3} if isinstance(spec, dict) else spec for name, spec in FACTORS.items()}
    if kind == "table":
        options["file"] = tmp_path / "points.csv"
        write_csv(make_for_model(FACTORS, kind="sobol", integers=["whole"]).to_frame(), options["file"])
    return lambda factors=factors, **more: make_for_model(factors, **options | more)


def test_values_have_their_type_range_and_rounding(lay_out):
    values = lay_out().values
    assert list(values) == list(FACTORS)
    assert [each.dtype for each in values.values()] == [np.float64] * 3 + [np.int64] * 2
    for name in ("real", "log", "rounded", "whole"):
        assert FACTORS[name]["low"] <= values[name].min() < values[name].max() <= FACTORS[name]["high"]
    assert all(value == round(value, 1) for value in values["rounded"].tolist())
    assert set(values["listed"]) <= {1, 2, 10}


def test_the_resolved_factors_make_the_same_design_again(lay_out, monkeypatch, tmp_path):
    design = lay_out(seed=3)
    monkeypatch.setattr(
        "sweep.designs._hypercubes.nolh.cache_folder", lambda _: tmp_path
    )  # so that it is searched for anew
    again = lay_out(json.loads(json.dumps(design.factors)), seed=3, integers=())
    assert again.to_frame().equals(design.to_frame())


def test_the_seed_matters_only_to_sampled_designs(lay_out):
    one, other = lay_out(seed=3), lay_out()
    sampled = one.kind in ("nolh", "maxpro", "lhs", "sobol", "saltelli", "morris")
    assert one.to_frame().equals(other.to_frame()) != sampled


def test_cross_repeats_the_points_in_the_order_of_the_dimensions(lay_out):
    plain, crossed = lay_out(), lay_out(cross=CROSS)
    assert (crossed.dims, crossed.shape) == ((*plain.dims, "rule", "on"), (*plain.shape, 3, 2))
    frame = crossed.to_frame()
    assert frame[list(FACTORS)][::6].reset_index(drop=True).equals(plain.to_frame())
    assert frame.rule[:6].tolist() == list("aabbcc") and frame.on[:2].tolist() == [True, False]
    assert quality(crossed) == quality(plain)


def test_where_on_crossed_factors_leaves_cells_out(lay_out):
    design = lay_out(cross=CROSS, where="rule != 'b' or on")
    assert design.feasible.shape == design.shape
    assert len(design.to_frame()) == np.prod(design.shape) * 5 // 6


def test_only_feasible_points_are_run(lay_out):
    plain = lay_out()
    if plain.kind in ("saltelli", "morris"):
        with pytest.raises(ValueError, match="cannot take a `where`"):
            lay_out(where="real < whole - limit", fixed={"limit": 3})
        return
    frame = lay_out(where="real < whole - limit", fixed={"limit": 3}).to_frame()
    assert (frame.real < frame.whole - 3).all()
    if plain.kind in ("nolh", "maxpro", "lhs", "sobol"):
        assert len(frame) == plain.shape[0]
    else:
        assert len(frame) == len(plain.to_frame().query("real < whole - 3"))


@pytest.mark.parametrize("where", ["real > 3", "1 > 2"])
def test_an_impossible_where_is_refused(lay_out, where):
    with pytest.raises(ValueError, match="where"):
        lay_out(where=where)


def test_a_design_cannot_be_changed(lay_out):
    with pytest.raises(ValueError, match="read-only"):
        lay_out().values["real"][0] = 0


def test_global_random_state_is_left_alone(lay_out):
    np.random.seed(1)
    lay_out()
    assert np.random.random() == np.random.RandomState(1).random()
