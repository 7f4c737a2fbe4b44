"""A SALib problem, as a dict or as its parameter file, in the form of our factors."""

import csv
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep._core.errors import SweepError, suggest
from sweep._files.text import read_text

# Each of SALib's distributions, from the numbers that it takes under `bounds`.
_FAMILIES: dict[str, Any] = {
    "unif": lambda low, high: {"low": low, "high": high},
    "logunif": lambda low, high: {"low": low, "high": high, "scale": "log"},
    "norm": lambda mean, sd: {"distribution": "normal", "mean": mean, "sd": sd},
    "truncnorm": lambda low, high, mean, sd: {
        "distribution": "normal",
        "mean": mean,
        "sd": sd,
        "low": low,
        "high": high,
    },
    "lognorm": lambda mean, sd: {"distribution": "lognormal", "median": math.exp(mean), "sigma": sd},
    "triang": lambda *numbers: _triangular(*(numbers if len(numbers) == 3 else (0, *numbers))),
    "weibull": lambda shape, scale, loc=0: {"distribution": "weibull_min", "c": shape, "scale": scale, "loc": loc},
}


def as_factors(factors: Any, folder: Path = Path()) -> Any:
    """Anything but a problem, or the path of a parameter file, is returned as it is."""
    if isinstance(factors, str | Path):
        return _from_problem(_read(folder / Path(factors).expanduser()))
    return _from_problem(factors) if _is_problem(factors) else factors


def _is_problem(table: Any) -> bool:
    if not isinstance(table, Mapping) or not {"names", "bounds"} <= table.keys():
        return False
    rows = table["bounds"]
    return hasattr(rows, "__len__") and not isinstance(rows, str | Mapping) and all(_is_row(row) for row in rows)


def _is_row(row: Any) -> bool:
    return hasattr(row, "__len__") and not isinstance(row, str)


def _from_problem(problem: Mapping[str, Any]) -> dict[str, Any]:
    names = [str(name) for name in problem["names"]]
    columns = {key: problem.get(key) for key in ("bounds", "dists", "groups")}
    if len(set(names)) < len(names):
        raise SweepError("The SALib problem has a name twice. Give each factor its own.")
    for key, column in columns.items():
        if column is not None and len(column) != len(names):
            raise SweepError(f"The SALib problem has {len(names)} names but {len(column)} {key}. Give one for each.")
    factors = {}
    for place, name in enumerate(names):
        numbers, family, group = (None if column is None else column[place] for column in columns.values())
        family = family or "unif"
        if family not in _FAMILIES:
            raise SweepError(f"Factor {name!r}: SALib has no distribution {family!r}. {suggest(family, _FAMILIES)}")
        try:
            factors[name] = _FAMILIES[family](*map(float, numbers))  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise SweepError(f"Factor {name!r}: the bounds {numbers} do not suit SALib's {family!r}.") from None
        if group is not None:
            factors[name]["group"] = str(group)
    return factors


def _triangular(low: float, high: float, peak: float) -> dict[str, Any]:
    return {"distribution": "triangular", "low": low, "mode": low + peak * (high - low), "high": high}


def _read(path: Path) -> dict[str, Any]:
    """Each line has a name and two numbers, and maybe a group and a distribution."""
    rows = []
    for number, line in enumerate(read_text(path, max_bytes=10**6).splitlines(), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        separator = next((each for each in ";\t," if each in line), " ")
        cells = next(csv.reader([re.sub(r"\t+", "\t", line.strip())], delimiter=separator, skipinitialspace=True))
        if not 3 <= len(cells) <= 5:
            raise SweepError(
                f"{path}, line {number} should be: name, lower bound, upper bound and, if any, group and distribution."
            )
        rows.append([cell.strip() for cell in cells] + [""] * (5 - len(cells)))
    return {
        "names": [row[0] for row in rows],
        "bounds": [row[1:3] for row in rows],
        "groups": [None if row[3] in ("", "NA") else row[3] for row in rows],
        "dists": [row[4] for row in rows],
    }
