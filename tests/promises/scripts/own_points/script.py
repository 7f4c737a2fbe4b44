import collections

import sweep

Household = collections.namedtuple("Household", ["size", "income"], defaults=[2, 1.0])
USUAL = Household()
POINTS = [{"home.size": 1, "price": 0.5}, {"home.size": 4, "price": 2.0}, {"home.size": 1, "price": 0.5}]


def solve(price):
    return {"bought": 1 / price}


@sweep.model(setup=solve)
def model(rng, setup, price, home=USUAL):
    return setup["bought"] * home.income / home.size + rng.random()


def first(points=POINTS, replications=2):
    return sweep.run(
        model, design=points, fixed={"home.income": 3.0}, replications=replications, store="cube", workers=0
    )


def larger():
    return first([*POINTS, {"home.size": 2, "price": 4.0}], 3)
