def model(rng, x, rule):
    return {"cost": (x - 0.3) * (x - 0.3) + (rule == "dear") / 4 + rng.random() / 50}
