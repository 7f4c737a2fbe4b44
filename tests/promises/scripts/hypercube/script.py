import sweep

FACTORS = {
    "a": {"low": 0, "high": 1},
    "n": {"low": 1, "high": 40},
    "kind": ["one", "three"],
    "rate": {"low": 0.01, "high": 10, "scale": "log"},
}


def first(replications=2, **design):
    keys = {"design": {"kind": "nolh", "where": "a > 0.2 or scenario == 1", **design}, "cross": {"scenario": [1, 2]}}
    return sweep.run("model.py:model", FACTORS, replications=replications, seed=3, store="cube", workers=0, **keys)


def larger():
    return first(3, stack=[16])
