"""Arrays that unfold along one of their dimensions, and may end sooner in one run than in another."""

import re
from collections.abc import Collection, Sequence

import numpy as np

# A cube does not say which dimensions are time, so their names must.
TIME = re.compile(
    r"t|(.*_)?(time|(time)?step|period|episode|epoch|generation|iter(ation)?|round|tick|date|hour|day|week|month"
    r"|quarter|year|age)s?",
    re.IGNORECASE,
)


def series_dim(dims: Sequence[str], with_names: Collection[str]) -> str | None:
    """The dimension along which an array unfolds: one named for time, or else the first whose labels are no names."""
    timed = [dim for dim in dims if TIME.fullmatch(dim)]
    return next(iter(timed or [dim for dim in dims if dim not in with_names]), None)


def carry_last_forward(values: np.ndarray, axis: int) -> np.ndarray:
    """Runs' arrays, one to a row, with each one's last value along `axis` carried on to the end."""
    if not values.size:
        return values
    ends = np.maximum(lengths_along(~np.isnan(values), axis) - 1, 0)
    positions = np.minimum(np.arange(values.shape[axis]), ends[:, None])
    return np.take_along_axis(values, positions.reshape(shape_along(values, axis)), axis)


def shape_along(values: np.ndarray, axis: int) -> list[int]:
    """The shape in which an array of (runs, positions on `axis`) broadcasts against `values`."""
    return [len(values), *(-1 if each == axis else 1 for each in range(1, values.ndim))]


def lengths_along(present: np.ndarray, axis: int) -> np.ndarray:
    """Each run's length along `axis`: up to its last value that is present."""
    others = tuple(each for each in range(1, present.ndim) if each != axis)
    along = np.asarray(present.any(axis=others)) if others else present
    padding = along[:, ::-1].argmax(axis=1)
    return np.where(along.any(axis=1), along.shape[1] - padding, 0)
