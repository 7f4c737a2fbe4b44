from pathlib import Path

from helper import shrink

import sweep


@sweep.model(dims={"path": "period"}, outputs={"total": "The sum of the path"})
def model(rng, x: float, rule: str, data: Path, periods: int = 4):
    if rule == "b" and x == 2:
        return None  # a failure without a traceback, which would name a folder
    path = shrink(x) * rng.random(periods + int(x)) + float(data.read_text())
    return {"total": path.sum(), "path": path, "high": bool(path[0] > 4), "name": f"{rule}{x:g}"}
