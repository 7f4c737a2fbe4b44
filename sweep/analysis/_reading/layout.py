"""What a cube's dimensions and attributes say: its factors, points and outputs."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError, suggest
from sweep._core.record import Record
from sweep._core.results import warnings_name
from sweep._core.series import TIME, series_dim
from sweep._core.status import DONE, NOT_REQUESTED

HOLDS_LAST = "holds_last"  # marks a derived output whose last value holds after its run ends
GROUPED_ROWS = "grouped_rows"  # marks a table's column that is split into groups, each padded with NaN
_BOOKKEEPING = re.compile(r"index|idx|id|seed|run(_id)?|rep(licate)?|\[run number\]|\[step\]|n[fj]ev|nlu", re.I)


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
        self.record = Record.parse(cube.attrs)
        self._numberings = [name for name, each in self.record.cross.items() if isinstance(each, Mapping)]
        self.cube = cube = _with_one_list_of_points(cube, self._numberings)
        self.point_dims = tuple(str(dim) for dim in cube["status"].dims if dim != "replication")
        self.run_dims = (*self.point_dims, "replication")
        self.shape = tuple(cube.sizes[dim] for dim in self.point_dims)
        self.points = math.prod(self.shape)
        self.replications = cube.sizes["replication"]
        self.kind = self._kind()
        self.common_random_numbers = self.record.common_random_numbers

    def _kind(self) -> str:
        """The kind of the design along `point`, or "grid" if there is no such dimension."""
        designs = [self.record.cross[name].get("kind", "grid") for name in self.numberings]
        if not designs:
            return self.record.kind or ("table" if "point" in self.point_dims else "grid")
        crossed_with_a_grid = self.record.kind == "grid" and len(designs) == 1
        return designs[0] if crossed_with_a_grid and designs != ["grid"] else "table"

    @property
    def in_memory(self) -> bool:
        """Only then can a helper process analyse it, since a helper has no threads with which to read."""
        return not any(each.chunks for each in self.cube.variables.values())

    @property
    def numberings(self) -> list[str]:
        """The coordinates along `point` that number the points of crossed designs."""
        return [name for name in self._numberings if name in self.cube.coords and self.cube[name].dims == ("point",)]

    @property
    def notes(self) -> list[str]:
        """The coordinates that describe the points without being factors: those numbers, and a search's round."""
        return self.numberings + [name for name in self.record.not_factors if name in self.cube.coords]

    def groups(self, names: Sequence[str]) -> dict[str, list[int]]:
        """Each group of factors, and the places of its members among `names`. Any other factor is a group by itself."""
        found: dict[str, list[int]] = {}
        groups = self.record.groups
        for place, name in enumerate(names):
            found.setdefault(groups.get(name, name), []).append(place)
        return found

    @cached_property
    def factors(self) -> dict[str, CubeFactor]:
        """Design factors in the sweep file's order, then cross factors."""
        factors = {}
        for axis, dim in enumerate(self.point_dims):
            index = np.arange(self.shape[axis], dtype=np.int32)
            if dim != "point":
                factors[dim] = CubeFactor(dim, _plain(self.cube[dim].values), self._at_each_point(index, axis), True)
                continue
            names = [str(name) for name, each in self.cube.coords.items() if each.dims == (dim,)]
            names = [name for name in names if name not in (dim, *self._numberings, *self.record.not_factors)]
            for name in _ordered(names, list(self.record.factors)):
                values = _plain(self.cube[name].values)
                codes, levels = pd.factorize(values, sort=values.dtype != object, use_na_sentinel=False)
                factors[name] = CubeFactor(
                    name, np.asarray(levels), self._at_each_point(codes.astype(np.int32), axis), False
                )
        return factors

    @cached_property
    def warnings_name(self) -> str:
        """The name of the variable with the runs' warnings, which the cube has only if there were some."""
        return warnings_name([*self.record.outputs, *self.cube.coords])

    @cached_property
    def outputs(self) -> list[str]:
        """Output names, the leading one first."""
        names = [str(name) for name in self.cube.data_vars if set(self.run_dims) <= set(self.cube.variables[name].dims)]
        names = [name for name in names if name not in ("status", "failure", self.warnings_name)]
        return _ordered(names, self.record.outputs)

    @cached_property
    def requested(self) -> np.ndarray:
        """Each point's number of replications. They differ under `[precision]`, and may in a cube that has grown."""
        asked = self.cube["status"].variable.transpose(*self.run_dims) != NOT_REQUESTED
        counts = asked.sum("replication").values.ravel()
        some_are_short = (counts % self.replications).any()
        if some_are_short and (asked[..., 1:] & ~asked[..., :-1]).any():
            return np.where(counts > 0, self.replications, 0)  # a sweep leaves no gaps, so the user masked runs
        return counts

    @property
    def uneven(self) -> bool:
        return len(np.unique(self.requested[self.requested > 0])) > 1

    @cached_property
    def is_random(self) -> bool | None:
        """Whether the model draws random numbers; None if the cube does not say."""
        if self.common_random_numbers:
            return True
        return {"seeded": True, "none": False}.get(self.record.randomness)

    def repeats(self, groups: np.ndarray | None = None) -> np.ndarray:
        """A mask of the points whose runs duplicate another point's. With `groups`, only within each group."""
        if self._twins is None:
            return np.zeros(self.points, bool)
        keys = {"twin": self._twins, "group": 0 if groups is None else groups, "requested": self.requested}
        most_runs_first = pd.DataFrame(keys).sort_values("requested", ascending=False, kind="stable")
        return most_runs_first.duplicated(["twin", "group"]).sort_index().to_numpy()

    @cached_property
    def _twins(self) -> np.ndarray | None:
        """A code for each point, shared by equal points with the same random numbers. None if there are no such."""
        sampled = [each for each in self.factors.values() if not each.crossed]
        separate = self.record.seeding.shared_by == "no points"
        # If a selection has dropped a factor, points that look equal may differ in it.
        if separate or not sampled or not set(self.record.factors) <= set(self.cube.coords):
            return None
        if any(len(each.levels) == self.cube.sizes["point"] for each in sampled):
            return None
        codes = combined(list(self.factors.values()), self.points)
        return codes if codes.max() + 1 < self.points else None

    def factor(self, name: str) -> CubeFactor:
        """A factor, the number of a design's point, or one of the `notes`."""
        if name in ("point", *self.notes) and "point" in self.point_dims:
            codes, numbers = pd.factorize(_plain(self.cube[name].values))
            return CubeFactor(
                name, np.asarray(numbers), self._at_each_point(codes, self.point_dims.index("point")), True
            )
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
        return self.cube.variables[output].dtype.kind not in "biuf"

    @cached_property
    def featured(self) -> list[str]:
        """The numeric outputs that a report shows unasked."""
        numeric = [name for name in self.outputs if not self.is_text(name)]
        return [name for name in numeric if not self._is_bookkeeping(name)] or numeric

    def _is_bookkeeping(self, output: str) -> bool:
        """Whether an output that the model has not described is a series' time, an index or a solver's count."""
        variable, word = self.cube.variables[output], output.rpartition(".")[2].partition(" (")[0]
        if "description" in variable.attrs:
            return False
        if _BOOKKEEPING.fullmatch(word):
            return True
        is_timed = TIME.fullmatch(word.strip("[]"))
        if len(self.own_dims(output)) != 1 or not (is_timed or word in ("i", "n", "x")):
            return False
        done = self.cube.variables["status"].transpose(*self.run_dims) == DONE
        first = dict(zip(self.run_dims, np.unravel_index(int(done.data.argmax()), done.shape), strict=True))
        values = variable.isel(first).values
        steps = np.diff(values[~np.isnan(values)])
        return bool((steps >= 0).all() if is_timed else len(steps) > 1 and np.allclose(steps, steps[0]))

    def own_dims(self, output: str) -> tuple[str, ...]:
        return tuple(str(dim) for dim in self.cube.variables[output].dims if dim not in self.run_dims)

    def text_dims(self, output: str) -> list[str]:
        """Own dimensions whose labels are names, such as a table's columns."""
        return [dim for dim in self.own_dims(output) if self.cube[dim].dtype.kind in "OSTU"]

    def series_dim(self, output: str) -> str | None:
        return series_dim(self.own_dims(output), self.text_dims(output))

    def is_time(self, output: str, dim: str) -> bool:
        """Whether a dimension is named for time, or is the first of an array that the model has not described."""
        return bool(TIME.fullmatch(dim)) or (dim == f"{output}_dim_0" and len(self.own_dims(output)) <= 2)

    def holds_last(self, output: str) -> bool:
        """Whether the model has declared that a run's last value holds after the run has ended."""
        return output in self.record.hold_last or bool(self.cube[output].attrs.get(HOLDS_LAST))

    def frame(self, points: np.ndarray) -> pd.DataFrame:
        """The factors' values at `points`."""
        columns = {name: each.levels[each.codes[points]] for name, each in self.factors.items()}
        return pd.DataFrame(columns, index=range(len(points)))

    def at(self, point: int) -> dict[str, Any]:
        """The factors' values at one point, as plain Python values."""
        return {name: each.levels[[each.codes[point]]].tolist()[0] for name, each in self.factors.items()}

    def is_log(self, name: str) -> bool:
        declared = self.record.factors.get(name)
        return isinstance(declared, dict) and declared.get("scale") == "log"

    def _at_each_point(self, along: np.ndarray, axis: int) -> np.ndarray:
        shape = [-1 if each == axis else 1 for each in range(len(self.shape))]
        return np.broadcast_to(along.reshape(shape), self.shape).ravel()


def _with_one_list_of_points(cube: xr.Dataset, designs: list[str]) -> xr.Dataset:
    """Every combination of crossed designs' points along `point`. Each keeps its number as a coordinate."""
    listing = [dim for dim in cube["status"].dims if dim in ("point", *designs)]
    if not set(listing) - {"point"}:
        return cube
    cube = cube.assign_coords({dim: cube[dim].values for dim in listing}).drop_indexes(listing)
    flat = cube.stack({"all points": listing}, create_index=False)
    numbers = flat[listing[0]].values
    flat = flat.drop_vars("point", errors="ignore").rename_dims({"all points": "point"})
    flat = flat.assign_coords(point=numbers)
    return flat.transpose("point", ...)


def combined(factors: Sequence[CubeFactor], points: int) -> np.ndarray:
    """For each point, the rank of its combination of these factors' levels among those that occur."""
    codes = np.zeros(points, np.int64)
    for factor in factors:
        codes = pd.factorize(codes * len(factor.levels) + factor.codes, sort=True)[0]
    return codes


def _plain(values: np.ndarray) -> np.ndarray:
    """NumPy's several string types as objects, which pandas and every ufunc accept."""
    return values if values.dtype.kind in "biuf" else np.asarray(values).astype(object)


def _ordered(names: list[str], preferred: list[str]) -> list[str]:
    known = set(names)
    return [name for name in dict.fromkeys([*preferred, *names]) if name in known]
