def model(rng, a: float, n: int, kind: str, rate: float, scenario: int):
    return a * n + len(kind) + rate * scenario + rng.random()
