def model(rng, a, b):
    return a + b + rng.random()
