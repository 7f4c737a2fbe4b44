"""A match's targets as one vector, and the runs' outputs laid out beside them."""

from dataclasses import dataclass

import numpy as np

from sweep._core.errors import SweepError
from sweep._engine.sweep_file.search import SearchTable


@dataclass(frozen=True)
class Targets:
    shapes: dict[str, tuple[int, ...]]  # of each output's target
    value: np.ndarray
    se: np.ndarray

    @classmethod
    def of(cls, table: SearchTable) -> "Targets":
        assert isinstance(table.targets, dict)
        value, se = (
            np.concatenate([np.ravel(each[key]) for each in table.targets.values()]) for key in ("value", "se")
        )
        return cls({name: np.shape(each["value"]) for name, each in table.targets.items()}, value, se)

    @property
    def names(self) -> list[str]:
        """Of each value, such as `gini` or `wealth[2]`."""
        return [f"{name}{list(at) or ''}" for name, shape in self.shapes.items() for at in np.ndindex(shape)]

    def flattened(self, name: str, values: np.ndarray) -> np.ndarray:
        """An output as [point, replication, value]. A flat list may stand for an array, row by row."""
        given, wanted = values.shape[2:], self.shapes[name]
        if given != wanted and (len(wanted) > 1 or np.prod(given) != np.prod(wanted)):
            raise SweepError(
                f"The output {name!r} has the shape {given}, but its target has {wanted}. Give one target value for "
                "each of its entries, or return just the entries to be matched."
            )
        return values.reshape(*values.shape[:2], -1)
