import sweep

FACTORS = {
    "rain": {"distribution": "lognormal", "median": 1, "sigma": 0.5, "decimals": 4},
    "portfolio": {"shares": ["stocks", "bonds"]},
}


def first(replications=2):
    futures = {"kind": "lhs", "points": 3, "factors": {"price": {"low": 1, "high": 2}}}
    keys = {"design": {"kind": "maxpro", "points": 9}, "cross": {"future": futures}, "common_random_numbers": True}
    return sweep.run("model.py:model", FACTORS, replications=replications, store="cube", workers=0, **keys)


def larger():
    return first(3)
