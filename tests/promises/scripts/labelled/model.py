import enum

import pandas as pd
import xarray as xr

import sweep


class Rule(enum.Enum):
    GREEDY, LAZY = 1, 2


@sweep.model(dims={"votes": "party"}, hold_last=["height"])
def model(rng, rule: Rule, cap, tax, limit=5):
    count = int(rng.integers(1, 4)) + rule.value
    return {
        "totals": {"paid": tax * count + (cap or 0), "limit": limit},
        "log": pd.DataFrame({"wait": rng.random(count), "event": rng.choice(["served", "left"], count)}),
        "votes": pd.Series(rng.choice(["red", "blue", "green"], 3)).value_counts(),
        "height": xr.DataArray(rng.random(count), {"age": range(10, 10 + count)}),
        "status": "fine",
    }
