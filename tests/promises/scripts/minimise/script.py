import sweep

FACTORS = {"x": {"low": 0, "high": 1}, "rule": ["cheap", "dear"]}


def first(runs=45):
    search = {"goal": "minimize", "output": "cost", "runs": runs, "runs_per_round": 14}
    return sweep.run("model.py:model", FACTORS, design="lhs", search=search, store="cube", workers=0)


def larger():
    return first(64)
