import sweep


def first(sds=(0.1, 1.0, 2.0), half_width=0.5):
    precision = {"output": "height", "half_width": half_width, "max_replications": 200}
    return sweep.run("model.py:model", {"sd": sds}, precision=precision, store="cube", workers=0)


def larger():
    return first((0.1, 1.0, 2.0, 1.5), 0.4)
