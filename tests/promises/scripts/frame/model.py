import pandas as pd

import sweep


@sweep.model(dims={"heads": "job"})
def model(rng, years: int):
    table = pd.DataFrame(rng.random((years, 2)), columns=["wolves", "sheep"], index=range(2000, 2000 + years))
    return {
        "table": table,
        "plain": pd.DataFrame(rng.random((years, 2)), columns=["z", "a"]),
        "heads": pd.Series(rng.integers(9, size=3), index=["shop", "farm", "mill"]),
        "monthly": pd.Series(rng.random(2), index=pd.to_datetime(["2020-01-01", "2020-02-01"])),
    }
