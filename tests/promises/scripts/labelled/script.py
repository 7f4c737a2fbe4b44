import sweep


def first(caps=(None, 3), replications=2):
    policy = {"scenarios": {"lax": {"tax": 0.125}, "strict": {"tax": 0.5, "limit": 2}}}
    factors = {"rule": ["GREEDY", "LAZY"], "cap": list(caps), "policy": policy}
    return sweep.run("model.py:model", factors, replications=replications, store="cube", workers=0)


def larger():
    return first((None, 3, 7), 3)
