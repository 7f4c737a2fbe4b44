"""The models that the engine is timed on."""

import time


def trivial(rng, x):
    return {"y": x + rng.random()}


def busy(rng, seconds):
    """Burns a core for `seconds`, give or take, and says for how long."""
    start, length = time.thread_time(), seconds * rng.uniform(0.8, 1.2)
    while time.thread_time() - start < length:
        pass
    return {"spent": time.thread_time() - start}


def bulky(rng, x):
    return {"series": rng.random(125_000)}  # 1 MB that does not compress
