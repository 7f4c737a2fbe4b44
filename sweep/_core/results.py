"""Finished runs on their way from a model to the cube."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

NUMERIC_KINDS = ("boolean", "integer", "real")  # narrowest first
RUN_WARNINGS = "run_warnings"  # the cube's text variable for `Block.warnings`, there only if some run has warned
MISUSE = "BadOutput"  # heads the failure of a run that returned something a cube cannot hold


@dataclass(frozen=True)
class Column:
    """One output for several runs, a row each: float64, or objects for the kind "text"."""

    values: np.ndarray
    kind: str

    @property
    def is_blank(self) -> bool:
        """Empty, or all NaN: a model's way of saying that it has no value, in whatever shape."""
        return not self.values.size or (self.kind == "real" and bool(np.isnan(self.values).all()))


@dataclass(frozen=True)
class Group:
    """Runs that returned the same outputs in the same shapes."""

    runs: np.ndarray
    columns: dict[str, Column]
    labels: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass
class Block:
    """What became of the first `count` runs of those asked for. A failure's first line is its message."""

    count: int = 0
    seconds: float = 0.0
    groups: list[Group] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, str] = field(default_factory=dict)  # a line for each distinct warning of a run


def warnings_name(taken: Collection[object]) -> str:
    """RUN_WARNINGS, which gives way to an output, factor or dimension of that name by gaining an underscore."""
    name = RUN_WARNINGS
    while name in taken:
        name += "_"
    return name


def own_dims(output: str, rank: int, declared: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    return declared.get(output, tuple(f"{output}_dim_{axis}" for axis in range(rank)))
