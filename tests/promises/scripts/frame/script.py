import sweep


def first(years=(2, 3), replications=2):
    return sweep.run("model.py:model", {"years": years}, replications=replications, store="cube", workers=0)


def larger():
    return first((2, 3, 5), 3)
