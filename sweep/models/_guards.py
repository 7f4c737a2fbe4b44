"""Keep one run from leaving a mark on the next: its numbers would then depend on workers and resumption."""

import warnings
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep.models._live import LiveFingerprint


def is_copied(value: Any) -> bool:
    return type(value) in (list, dict, set) or type(value).__name__ in ("DataFrame", "Series")


def fresh(value: Any) -> Any:
    """A fixed value for one run: containers and tables are its own, and arrays read-only. Other objects are shared."""
    if type(value) is dict:
        return {key: fresh(member) for key, member in value.items()}
    if type(value) is list:
        return [fresh(member) for member in value]
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value.copy() if is_copied(value) else value


class Watch:
    """Notices what `fresh` cannot prevent."""

    def __init__(self, function: Callable[..., Any], fixed: Mapping[str, Any], *, reseeds: bool) -> None:
        self._generators = [] if reseeds else LiveFingerprint((function, fixed)).generators
        self._states = LiveFingerprint(self._generators).value
        shared = {f"its fixed value {name!r}": value for name, value in fixed.items()}
        if hasattr(function, "__self__") or not (isinstance(function, FunctionType) or hasattr(function, "py_func")):
            shared["the object that it belongs to"] = getattr(function, "__self__", function)
        self._shared = {label: (value, LiveFingerprint(value).value) for label, value in shared.items()}

    def after_block(self) -> None:
        if self._generators and LiveFingerprint(self._generators).value != self._states:
            raise SweepError(
                "The model draws from a random generator that outlives the run, so workers would repeat one another's "
                "numbers. Give the model a parameter `rng` and draw from that."
            )
        while self._shared:  # once only, as it may be large
            label, (value, before) = self._shared.popitem()
            if LiveFingerprint(value).value != before:
                warnings.warn(
                    f"The model changes {label}, and later runs see the change. Unless each run resets it, the "
                    "numbers depend on workers and resumption.",
                    stacklevel=1,
                )
