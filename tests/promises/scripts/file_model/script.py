import sweep


def first():
    return sweep.run("sweep.toml", store="cube", workers=0)


def larger():
    return sweep.run("sweep.toml", {"x": [0.5, 1, 2, 3]}, replications=5, store="cube", workers=0)
