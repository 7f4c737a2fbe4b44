import numpy as np

import sweep


@sweep.model(batch=2)
def model(seeds, rain, stocks, bonds, price):
    return np.array([np.random.default_rng(seed).random() for seed in seeds]) + rain * stocks - bonds + price
