import numpy as np


def model(rng, seed, x, name):
    if x == 2 and name == "b":
        raise ValueError("recorded")
    return {"draw": rng.random(), "seed": seed, "legacy": np.random.random(), "path": np.arange(x), "text": name * x}
