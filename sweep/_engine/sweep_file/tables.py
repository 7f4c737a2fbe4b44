"""The tables of a sweep file, and what they have in common."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from sweep._core.errors import SweepError
from sweep._estimators.statistic import Statistic

MOST_RUNS = 10**9


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Positive = Annotated[float, BeforeValidator(_not_boolean), Field(gt=0, allow_inf_nan=False)]
Text = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value)]
Named = Annotated[dict[str, Any], BeforeValidator(lambda table: _rekeyed(table, str.strip))]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _any_case(cls, table: Any) -> Any:
        return _rekeyed(table, lambda key: re.sub("[- ]", "_", key.strip().lower()))


def _rekeyed(table: Any, tidy: Callable[[str], str]) -> Any:
    if not isinstance(table, Mapping):
        return table
    keys = [tidy(key) if isinstance(key, str) else key for key in table]
    return without_repeats(list(zip(keys, table.values(), strict=True)))


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"has the key {key!r} twice")
        table[key] = value
    return table


class DesignTable(Table):
    kind: str = "grid"
    where: str | None = None
    points: Whole | None = None
    file: Text | None = None
    stack: list[Whole] | Whole | None = None


class Precision(Table):
    output: str
    half_width: Positive | None = None
    relative_half_width: Positive | None = None
    statistic: str | None = None
    max_replications: Whole = Field(ge=2, le=MOST_RUNS)

    @field_validator("relative_half_width")
    @classmethod
    def _is_a_share(cls, share: float | None) -> float | None:
        if share is not None and share >= 1:
            raise ValueError("should be a share below 1 (0.05 for ±5%)")
        return share

    @field_validator("statistic")
    @classmethod
    def _is_mean_or_quantile(cls, text: str | None) -> str | None:
        try:
            statistic = Statistic.parse("mean" if text is None else text)
        except SweepError:
            statistic = None
        if statistic is None or not (statistic.level or statistic.name == "mean"):
            raise ValueError('should be "mean" or a quantile such as "q90"')
        return text

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.half_width is None and self.relative_half_width is None:
            raise ValueError("'precision.half_width' is missing. Add it, or relative_half_width: 0.05 is ±5%")
        return self


class SearchTable(Table):
    goal: str
    runs: Whole = Field(ge=1, le=10**6)
    runs_per_round: Whole | None = Field(default=None, ge=1)
    output: str | None = None
    statistic: str = "mean"
    targets: dict[str, Any] | Text | None = None
