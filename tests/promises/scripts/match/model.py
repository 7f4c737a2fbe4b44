def model(rng, x, y):
    return {"pair": [x + y + rng.random() / 50, x - y + rng.random() / 50], "last": 2 * x + rng.random() / 50}
