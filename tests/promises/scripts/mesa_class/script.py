import sweep


def first(births=(0.25, 0.5), replications=2):
    keys = {"fixed": {"steps": 4}, "replications": replications}
    return sweep.run("model.py:Herd", {"birth": births}, store="cube", workers=0, **keys)


def larger():
    return first((0.25, 0.5, 0.75), 3)
