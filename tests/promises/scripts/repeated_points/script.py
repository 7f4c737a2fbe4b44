import sweep


def first(replications=2):
    factors, design = {"a": [1, 2, 3], "b": [0, 1]}, {"kind": "lhs", "points": 12}
    return sweep.run("model.py:model", factors, design=design, replications=replications, store="cube", workers=0)


def larger():
    return first(4)
