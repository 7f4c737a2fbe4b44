def model(rng, sd):
    return {"height": rng.normal(0, sd)}
