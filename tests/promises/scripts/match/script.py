import sweep


def first(runs=45):
    return sweep.run("sweep.toml", search={"runs": runs}, store="cube", workers=0)


def larger():
    return first(64)
