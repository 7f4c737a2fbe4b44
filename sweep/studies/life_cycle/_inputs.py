"""What the life-cycle models share: their parameters, the calibration, and the reading of users' files."""

import hashlib
from collections.abc import Callable
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

import numpy as np

from sweep import SweepError
from sweep.studies._shared.parameters import Given, within

if TYPE_CHECKING:
    import pandas as pd

CalibrationFile = Annotated[Path | None, "Table of income growth, discounting, survival and shock sizes by age"]
Households = Annotated[int, "Households simulated"]
ZeroIncome = Annotated[float, "Probability of a year without income, at ages with income shocks"]

AGE_GROUPS = ("26-30", "31-35", "36-40", "41-45", "46-50", "51-55", "56-60")
FIRST_AGE, LAST_AGE = 26, 60  # that the groups cover
RISK_AVERSIONS, DISCOUNTS = (0.2, 20.0), (0.5, 1.5)  # the ranges that the solver accepts

#: Weighted medians of wealth over permanent income in the Survey of Consumer Finances, from the sample that
#: Christopher Carroll and co-workers prepared for SolvingMicroDSOPs.
SURVEY_MEDIANS = (0.78, 1.28, 2.00, 2.65, 3.51, 4.18, 5.30)

# Cagetti's (2003) discount factors for ages 25 to 64, as used by Econ-ARK's EstimatingMicroDSOPs.
_CAGETTI = (
    1.064914, 1.057997, 1.051422, 1.045179, 1.039259, 1.033653, 1.028352, 1.023348, 1.018632, 1.014198,
    1.010037, 1.006143, 1.002509, 0.9991282, 0.9959943, 0.9931012, 0.9904431, 0.9880143, 0.9858095, 0.9838233,
    0.9820506, 0.9804866, 0.9791264, 0.9779656, 0.9769995, 0.9762239, 0.9756346, 0.9752274, 0.9749984, 0.9749437,
    0.9750595, 0.9753422, 0.9757881, 0.9763936, 0.9771553, 0.9780698, 0.9791338, 0.9803439, 0.981697, 0.8287214,
)  # fmt: skip

_CALIBRATION_RANGES = {
    "PermGroFac": (0.1, 2, "a gross growth factor, such as 1.025 for 2.5%"),
    "DiscFac_timevary": (0.1, 2, "a factor on the discount factor, such as 0.99"),
    "LivPrb": (0.001, 1, "the probability of surviving the year"),
    "PermShkStd": (0, 1, "a standard deviation of log income"),
    "TranShkStd": (0, 1, "a standard deviation of log income"),
    "UnempPrb": (0, 0.9, "the probability of a year without income"),
}
_Read = TypeVar("_Read")


class Calibration(NamedTuple):
    """Entry n of each array describes the step from age `first_age` + n to the next."""

    first_age: int
    growth: np.ndarray
    discounting: np.ndarray
    survival: np.ndarray
    permanent_sd: np.ndarray
    transitory_sd: np.ndarray
    zero_income: np.ndarray | None = None


class Survey(NamedTuple):
    wealth: np.ndarray  # over permanent income
    group: np.ndarray  # from 0
    weight: np.ndarray

    def objective(self, medians: np.ndarray) -> float:
        """Palmer (2015), section 4.3.3: the weighted distance of households from their group's simulated median."""
        return float((self.weight * np.abs(self.wealth - medians[self.group])).sum())

    def medians(self) -> np.ndarray:
        """The weighted median of each group; NaN for one that a resample has left empty."""
        groups = [(self.group == group) & (self.weight > 0) for group in range(len(AGE_GROUPS))]
        return np.array([_median(self.wealth[rows], self.weight[rows]) if rows.any() else np.nan for rows in groups])

    def resampled(self, rng: np.random.Generator) -> "Survey":
        """As many households, drawn with replacement. Each keeps its weight."""
        rows = rng.integers(len(self.wealth), size=len(self.wealth))
        return Survey(self.wealth[rows], self.group[rows], self.weight[rows])


def check_life_cycle(given: Given, prefix: str = "") -> None:
    """`prefix` comes before the names of the two preferences."""
    within(given, *RISK_AVERSIONS, f"{prefix}risk_aversion")
    within(given, *DISCOUNTS, f"{prefix}discount")
    within(given, 1, 10**7, "households")
    within(given, 0.5, 1.5, "interest")
    within(given, 0, 0.9, "zero_income")
    read_calibration(given["calibration"])
    if given["data"] is not None:
        read_survey(given["data"])


def read_survey(path: Path) -> Survey:
    return _once(_survey, path)


def read_calibration(path: Path | None) -> Calibration:
    """The user's calibration, or else that of Econ-ARK's EstimatingMicroDSOPs, for ages 25 to 89."""
    if path is not None:
        return _once(_calibration, path)
    shocks = np.repeat([0.1, 0.0], [39, 26])
    return Calibration(
        first_age=25,
        growth=np.repeat([1.025, 1.01, 0.7, 1.0], [25, 14, 1, 25]),
        discounting=np.r_[_CAGETTI, [0.9902111] * 25],
        survival=np.repeat([1, 0.98438596, 0.97567062, 0.96207901, 0.93721595, 0.63095734], [40, 5, 5, 5, 5, 5]),
        permanent_sd=shocks,
        transitory_sd=shocks,
    )


def _survey(path: Path) -> Survey:
    from sweep.studies import read_table

    table = read_table(path, columns={"wealth_income_ratio": float, "age_group": int, "weight": float})
    _require(path, table, "wealth_income_ratio", np.isfinite(table.wealth_income_ratio), "a finite number")
    _require(path, table, "weight", np.isfinite(table.weight), "a finite number")
    _require(path, table, "weight", table.weight >= 0, "zero or more, never negative")
    _require(path, table, "age_group", table.age_group.between(1, 7), "from 1 (ages 26-30) to 7 (ages 56-60)")
    for group, ages in enumerate(AGE_GROUPS, 1):
        weights = table.weight[table.age_group == group]
        if not weights.any():
            cause = (
                f"its rows, from row {weights.index[0]} on, all have weight 0"
                if len(weights)
                else f"none of rows {table.index[0]} to {table.index[-1]} has age_group {group}"
            )
            raise SweepError(f"{path}: age group {group} (ages {ages}) is empty: {cause}. Each group needs households.")
    return Survey(
        table.wealth_income_ratio.to_numpy(float), table.age_group.to_numpy() - 1, table.weight.to_numpy(float)
    )


def _calibration(path: Path) -> Calibration:
    from sweep.studies import read_table

    table = read_table(path, columns={"age": int} | dict.fromkeys(_CALIBRATION_RANGES, float), optional=["UnempPrb"])
    near = get_close_matches("unempprb", [name.lower() for name in table.attrs["ignored"]], n=1)
    if near and "UnempPrb" not in table:
        raise SweepError(f"{path} has a column {near[0]!r}. Name it 'UnempPrb' if it is that, or else remove it.")
    for name, (low, high, meaning) in _CALIBRATION_RANGES.items():
        if name in table:
            _require(path, table, name, table[name].between(low, high), f"from {low} to {high}: it is {meaning}")
    table = table.sort_values("age", kind="stable")
    for row, age, before in zip(table.index[1:], table.age[1:], table.age, strict=False):
        if age != before + 1:
            cause = f"age {age} comes twice" if age == before else f"age {age} follows age {before}"
            raise SweepError(f"{path}, row {row}: {cause}. Give each age one row.")
    first, last = int(table.age.min()), int(table.age.max())
    if first >= FIRST_AGE or last < LAST_AGE - 1:
        raise SweepError(
            f"{path} covers ages {first} to {last}. The age groups need rows for {FIRST_AGE - 1} to {LAST_AGE - 1}."
        )
    return Calibration(first, *(table[name].to_numpy(float) for name in _CALIBRATION_RANGES if name in table))


def _require(path: Path, table: "pd.DataFrame", column: str, valid: Any, wanted: str) -> None:
    if len(bad := table[column][~valid]):
        more = f" Rows with this fault: {len(bad):,}." if len(bad) > 1 else ""
        raise SweepError(f"{path}, row {bad.index[0]}: {column} is {bad.iloc[0]:g}, but must be {wanted}.{more}")


def _once(read: Callable[[Path], _Read], path: Path) -> _Read:
    """Every point and run asks for the same file, so parse it again only if its content has changed."""
    try:
        content = hashlib.blake2b(Path(path).read_bytes()).digest()
    except OSError as error:
        raise SweepError(f"{path} cannot be read: {error.strerror}.") from None
    return _remembered(read, Path(path), content)


@lru_cache(maxsize=16)
def _remembered(read: Callable[[Path], Any], path: Path, content: bytes) -> Any:
    return read(path)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = values.argsort()
    below = weights[order].cumsum()
    return values[order[below.searchsorted(below[-1] / 2)]]
