"""What a cube's dimensions and attributes say: its factors, points and outputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError, suggest
from sweep._core.record import Record
from sweep._core.results import RUN_WARNINGS
from sweep._core.status import NOT_REQUESTED


@dataclass(frozen=True)
class CubeFactor:
    """A factor's distinct values, and which of them each point has."""

    name: str
    levels: np.ndarray
    codes: np.ndarray  # for each point, an index into `levels`
    crossed: bool  # it has a dimension of its own

    @cached_property
    def numeric(self) -> bool:
        """Whether the levels lie on a scale. With one such as an endless horizon, they count as categories."""
        return self.levels.dtype.kind in "iuf" and bool(np.isfinite(self.levels).all())

    @property
    def values(self) -> np.ndarray:
        return self.levels[self.codes]


class Layout:
    """A cube seen as points, numbered in C order, by replications. It may be a selection from a larger cube."""

    def __init__(self, cube: xr.Dataset) -> None:
        if not isinstance(cube, xr.Dataset) or "status" not in cube:
            raise SweepError(
                f"Expected a cube, a Dataset with a `status` variable, but got {type(cube).__name__} without one. "
                "Pass what sweep.run or sweep.open returns."
            )
        if cube["status"].dtype.kind == "f":  # as after `cube.where`, which puts NaN in the runs that it leaves out
            if "replication" not in cube.variables and "replication" not in cube.dims:
                raise SweepError("The cube's `status` has been averaged. Pass the cube with its replications.")
            cube = cube.assign(status=cube["status"].fillna(NOT_REQUESTED).astype(np.int8))
        if "replication" not in cube["status"].dims:
            cube = cube.expand_dims("replication")
        if empty := [dim for dim, size in cube["status"].sizes.items() if size == 0]:
            raise SweepError(f"The cube has no runs: its dimension {empty[0]!r} is empty. Select more of it.")
        self.cube = cube
        self.point_dims = tuple(str(dim) for dim in cube["status"].dims if dim != "replication")
        self.run_dims = (*self.point_dims, "replication")
        self.shape = tuple(cube.sizes[dim] for dim in self.point_dims)
        self.points = math.prod(self.shape)
        self.replications = cube.sizes["replication"]
        self.record = Record.parse(cube.attrs)
        self.kind = self.record.kind or ("table" if "point" in self.point_dims else "grid")
        self.common_random_numbers = self.record.common_random_numbers

    @cached_property
    def factors(self) -> dict[str, CubeFactor]:
        """Design factors in the sweep file's order, then cross factors."""
        factors = {}
        for axis, dim in enumerate(self.point_dims):
            index = np.arange(self.shape[axis], dtype=np.int32)
            if dim != "point":
                factors[dim] = CubeFactor(dim, _plain(self.cube[dim].values), self._spread(index, axis), True)
                continue
            names = [str(name) for name, each in self.cube.coords.items() if each.dims == (dim,) and name != dim]
            for name in _ordered(names, list(self.record.factors)):
                values = _plain(self.cube[name].values)
                codes, levels = pd.factorize(values, sort=values.dtype != object, use_na_sentinel=False)
                factors[name] = CubeFactor(name, np.asarray(levels), self._spread(codes.astype(np.int32), axis), False)
        return factors

    @cached_property
    def outputs(self) -> list[str]:
        """Output names, the leading one first."""
        names = [str(name) for name, each in self.cube.data_vars.items() if set(self.run_dims) <= set(each.dims)]
        return _ordered(
            [name for name in names if name not in ("status", "failure", RUN_WARNINGS)], self.record.outputs
        )

    @cached_property
    def requested(self) -> np.ndarray:
        """Each point's number of replications. They differ under `[precision]`, and may in a cube that has grown."""
        asked = self.cube["status"].variable.transpose(*self.run_dims) != NOT_REQUESTED
        counts = asked.sum("replication").values.ravel()
        if (counts % self.replications).any() and (asked[..., 1:] & ~asked[..., :-1]).any():
            return np.where(counts > 0, self.replications, 0)  # gaps are the user's choice of runs, not the sweep's
        return counts

    @property
    def uneven(self) -> bool:
        return len(np.unique(self.requested[self.requested > 0])) > 1

    def factor(self, name: str) -> CubeFactor:
        """A factor, or the number of a design's point."""
        if name == "point" and name in self.point_dims:
            numbers = _plain(self.cube[name].values)
            return CubeFactor(name, numbers, self._spread(np.arange(len(numbers)), self.point_dims.index(name)), True)
        if name not in self.factors:
            raise SweepError(f"The cube has no factor {name!r}. {suggest(name, self.factors)}")
        return self.factors[name]

    def output(self, name: str | None, *, numeric: bool = False) -> str:
        """The output called `name`, or else the leading numeric one."""
        if not self.outputs:
            raise SweepError("The cube has no outputs, since no run is done. `sweep status` shows why.")
        if name is None:
            name = next((each for each in self.outputs if not self.is_text(each)), self.outputs[0])
        if name not in self.outputs:
            raise SweepError(f"The cube has no output {name!r}. {suggest(name, self.outputs)}")
        if numeric and self.is_text(name):
            raise SweepError(f"The output {name!r} is text, and this needs numbers. A summary counts its values.")
        return name

    def is_text(self, output: str) -> bool:
        return self.cube[output].dtype.kind not in "biuf"

    def own_dims(self, output: str) -> tuple[str, ...]:
        return tuple(str(dim) for dim in self.cube[output].dims if dim not in self.run_dims)

    def frame(self, points: np.ndarray, names: Sequence[str] | None = None) -> pd.DataFrame:
        """The factors' values at `points`."""
        factors = [self.factors[name] for name in (self.factors if names is None else names)]
        return pd.DataFrame({each.name: each.levels[each.codes[points]] for each in factors}, index=range(len(points)))

    def at(self, point: int) -> dict[str, Any]:
        """The factors' values at one point, as plain Python values."""
        return {name: each.levels[[each.codes[point]]].tolist()[0] for name, each in self.factors.items()}

    def is_log(self, name: str) -> bool:
        declared = self.record.factors.get(name)
        return isinstance(declared, dict) and declared.get("scale") == "log"

    def _spread(self, along: np.ndarray, axis: int) -> np.ndarray:
        shape = [-1 if each == axis else 1 for each in range(len(self.shape))]
        return np.broadcast_to(along.reshape(shape), self.shape).ravel()


def _plain(values: np.ndarray) -> np.ndarray:
    """NumPy's several string types as objects, which pandas and every ufunc accept."""
    return values if values.dtype.kind in "biuf" else np.asarray(values).astype(object)


def _ordered(names: list[str], preferred: list[str]) -> list[str]:
    return [name for name in preferred if name in names] + [name for name in names if name not in preferred]
