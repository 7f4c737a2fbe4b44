"""What the tables of a sweep file have in common."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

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
