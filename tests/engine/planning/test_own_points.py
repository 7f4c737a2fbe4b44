"""Points from Python, designs crossed with designs, and the fields of a parameter."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
import pydantic
import pytest
import xarray as xr

import sweep
from sweep import SweepError
from sweep.designs import make

UNIT = {"low": 0.0, "high": 1.0}


def model(rng, a, b, c=0):
    return a + 10 * (b or 0) + 100 * c + rng.random() / 1000


def test_a_frame_or_a_list_of_dicts_is_a_design_that_grows(run, project):
    rows = [{"a": 1, "b": None}, {"a": 2.5, "b": 3}, {"a": 1, "b": 3}]
    cube = run(model, design=rows[:2], store="c.zarr")
    grown = run(model, design=pd.DataFrame(rows[::2], dtype=object), store="c.zarr")
    np.testing.assert_allclose(grown.value.squeeze(), [1, 32.5, 31], atol=0.001)
    assert grown.value[1] == cube.value[1] == sweep.replay(grown, {"point": 1}, model=model)


@pytest.mark.parametrize(
    "keys", [{"kind": "lhs", "points": 6, "cross": {"c": [1, 2]}, "where": "c < 2 or a < 0.5"}, {}]
)
def test_our_own_design_gives_the_cube_of_its_request(run, keys):
    factors = {"a": UNIT | {"steps": 4}, "b": UNIT | {"steps": 3}}
    design = {key: value for key, value in keys.items() if key != "cross"}
    expected = run(model, factors, design=design, cross=keys.get("cross"))
    xr.testing.assert_equal(run(model, design=make(factors, **keys)), expected)


def test_policies_are_crossed_with_scenarios(run, project):
    futures = make({"b": UNIT, "c": UNIT}, kind="lhs", points=5, seed=1)

    def go(**keys):
        return run(model, {"a": UNIT}, design={"kind": "lhs", "points": 4, "where": "c > 0.2"}, store="c.zarr", **keys)

    cube = go(cross={"future": futures})
    assert cube.value.dims == ("point", "future", "replication") and cube.b.dims == ("future",)
    assert (cube.status == 1).sum() == 16 and abs(cube.value - cube.a - 10 * cube.b - 100 * cube.c).max() < 0.001
    inline = {"factors": futures.factors, "kind": "lhs", "points": 5, "seed": 1}
    grown = go(cross={"future": inline}, replications=2)
    xr.testing.assert_equal(grown.isel(replication=[0]), cube)
    at = {"point": 2, "future": int(cube.c.argmax("future"))}
    assert sweep.replay(grown, at, replication=1, model=model) == grown.value.isel(at)[1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"design": [{"a": 1, "b": 2}, {"a": 2}]}, "Only one of the design's points 0 and 1 has 'b'"),
        ({"design": pd.DataFrame({"a": [1, np.nan], "b": 1})}, "'a' has missing values"),
        ({"design": pd.DataFrame({"a": [1], "bb": 1})}, "Did you mean 'b'"),
        ({"design": []}, "no points"),
        ({"design": [{"a": 1}], "factors": {"b": [1, 2]}}, "put it under `cross`"),
        ({"factors": {"a": [1], "b": [1]}, "cross": {"other": make({"b": [2, 3]})}}, "'b' is both"),
    ],
)
def test_bad_points_are_refused(run, keys, message):
    with pytest.raises(SweepError, match=message):
        run(model, **keys)


class Taxes(NamedTuple):
    rate: float = 0.0


@dataclasses.dataclass
class Household:
    size: int
    taxes: Taxes = Taxes()  # noqa: RUF009
    history: list = dataclasses.field(default_factory=list)

    def __post_init__(self):
        self.mouths = 2 * self.size


class Checked(pydantic.BaseModel):
    size: int = pydantic.Field(1, gt=0)
    rate: float = 0.5


def test_fields_are_swept_by_dotted_names(run, project):
    def model(rng, home: Household):
        home.history.append(1)
        return home.mouths + home.taxes.rate + 100 * len(home.history)

    factors = {"home.size": {"low": 1, "high": 3, "steps": 3}, "home": {"taxes": {"rate": [0.25, 0.5]}}}
    with pytest.warns(UserWarning, match="are identical"):
        cube = run(model, factors, replications=2)
    assert (cube.value == 100 + 2 * cube["home.size"] + cube["home.taxes.rate"]).all() and cube.value.size == 12
    assert sweep.replay(cube, {"home.size": 2, "home.taxes.rate": 0.5}, model=model) == 104.5
    assert run(model, fixed={"home": Household(4), "home.taxes.rate": 0.5}).value == 108.5
    with pytest.raises(SweepError, match=r"Did you mean 'home\.size'"):
        run(model, {"home.sise": [1]})
    with pytest.raises(SweepError, match=r"'home' cannot be made.*size"):
        run(model, {"home.taxes.rate": [1]})


def test_a_pydantic_parameter_keeps_its_other_fields_and_its_checks(run):
    def model(settings=Checked(rate=0.25)):  # noqa: B008
        return settings.size + settings.rate

    assert run(model, {"settings.size": [1, 2]}).value.values.ravel().tolist() == [1.25, 2.25]
    with pytest.raises(SweepError, match="greater than 0"):
        run(model, {"settings.size": [1, 0]})
