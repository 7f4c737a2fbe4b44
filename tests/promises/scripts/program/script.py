import sweep


def first():
    return sweep.run("sweep.toml", store="cube", workers=0)


def larger():
    return sweep.run("sweep.toml", {"rate": [1, 5, 9]}, replications=3, store="cube", workers=0)
