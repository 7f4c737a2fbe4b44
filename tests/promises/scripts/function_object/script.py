import functools
import random

import numpy as np

import sweep
from sweep import SweepError

RATES = {"low": 0.1, "high": 0.4}


class Taxed:
    def __init__(self, allowance):
        self.allowance = allowance

    def __call__(self, income, rate):
        return income - rate * max(income - self.allowance, 0)


net = functools.partial(Taxed(0.5), rate=RATES["high"])


def model(rng, seed, mean, weights, shape):
    if mean < 0:
        raise SweepError("a name of ours is part of the fingerprint")
    income = rng.normal(loc=mean, scale=shape.allowance) + random.random()
    return {"net": net(income) * weights.sum(), "seed": seed}


def first(means=(1.0, 0.1 * 3), replications=3):
    fixed = {"weights": np.array([0.25, 0.5]), "shape": Taxed(2)}
    return sweep.run(model, {"mean": means}, fixed=fixed, replications=replications, store="cube", workers=0)


def larger():
    return first((1.0, 0.1 * 3, 2.0), 4)
