"""A Mesa model's class as a model. Mesa itself is never imported here."""

import inspect
import math
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.labels import has_value
from sweep._core.results import unused
from sweep.models._outputs.labelled import padded
from sweep.models._outputs.values import BadOutput, is_from

STEPS = 1000  # by default, as in Mesa's own batch_run
_RUNS_EVENTS = {"run_for", "run_until", "run_next_event"}


def is_mesa(value: Any) -> bool:
    return _is_from_mesa(value, "Model")


def _is_from_mesa(value: Any, base_name: str) -> bool:
    bases = value.__mro__ if isinstance(value, type) else ()
    return any(base.__name__ == base_name and base.__module__.split(".")[0] == "mesa" for base in bases)


class MesaModel:
    def __init__(self, cls: type) -> None:
        self._class = cls
        own = dict(inspect.signature(cls).parameters)
        takes_any = any(each.kind is each.VAR_KEYWORD for each in own.values())
        self._seed_name = next((name for name in ("rng", "seed") if name in own), "seed" if takes_any else None)
        self._takes_steps = "steps" in own
        wanted = own["simulator"].annotation if "simulator" in own else None
        self._simulator = wanted if _is_from_mesa(wanted, "Simulator") else None  # each run needs a new one
        if self._simulator:
            own["simulator"] = own["simulator"].replace(default=None)
        keyword = inspect.Parameter.KEYWORD_ONLY
        named = {name: each for name, each in own.items() if each.kind in (each.POSITIONAL_OR_KEYWORD, keyword)}
        parameters = [each.replace(kind=keyword) for name, each in named.items() if name not in ("rng", "seed")]
        parameters += [inspect.Parameter("seed", keyword)]
        if not self._takes_steps:
            parameters += [inspect.Parameter("steps", keyword, default=STEPS, annotation=int)]
        # Not its **kwargs: Mesa would swallow a misspelt factor, or fail on it in every run.
        self.__signature__ = inspect.Signature(parameters)
        self.__globals__ = getattr(cls.__init__, "__globals__", {})  # type: ignore[misc]  # for annotations in quotes
        if self._seed_name is None:
            raise SweepError(
                f"{cls.__name__} takes no seed, so its runs could not be repeated. "
                "Give its __init__ a parameter `seed`, and call super().__init__(seed=seed)."
            )

    def __call__(self, seed: int, **parameters: Any) -> dict[str, Any]:
        if self._takes_steps:
            steps = parameters.get("steps", self.__signature__.parameters["steps"].default)
        else:
            steps = parameters.pop("steps", STEPS)
        if self._simulator and parameters.get("simulator") is None:
            parameters["simulator"] = self._simulator()
        model = self._class(**parameters, **{str(self._seed_name): seed})
        _advance(model, int(steps))
        collectors = [each for each in vars(model).values() if hasattr(each, "model_vars")]
        if not collectors:
            raise BadOutput(f"{self._class.__name__} has no DataCollector. Give it one, or call it from a function.")
        outputs: dict[str, Any] = {}
        for collector in collectors:
            for prefix, found in _collected(collector):
                for name, value in found.items():
                    free_name = unused(f"{prefix}.{name}", outputs) if name in outputs else name
                    outputs[free_name] = value
        return outputs


def _advance(model: Any, steps: int) -> None:
    """By its simulator, if it has one and does not drive that itself. Otherwise its events would never happen."""
    public = (each for name, each in vars(model).items() if not name.startswith("_"))
    simulator = next((each for each in public if is_from(each, "mesa", "Simulator") and each.model is model), None)
    step = type(model).step
    if simulator and not _RUNS_EVENTS.isdisjoint(step.__code__.co_names):
        simulator = None
    for _ in range(steps):
        if not model.running:
            break
        simulator.run_for(1) if simulator else model.step()
    if simulator and simulator.time and not model.steps and not step.__module__.startswith("mesa.model"):
        raise BadOutput(
            f"The simulator of {type(model).__name__} never called its `step`. Use an ABMSimulator, or schedule the "
            "steps as events, or run the model from a function."
        )


def _collected(collector: Any) -> list[tuple[str, dict[str, Any]]]:
    """Sets of outputs, each with the prefix that they get if their names are taken."""
    import pandas as pd

    steps = list(collector._agent_records or getattr(collector, "_agenttype_records", ()))
    if steps and any(len(values) > len(steps) for values in collector.model_vars.values()):
        warnings.warn(
            "The model collects more than once in a step, and Mesa keeps only the agents' last values. So the model's "
            "values are numbered in the order of collection, and do not line up with the agents'.",
            stacklevel=1,
        )
    of_model = {name: _by_step(name, values, steps) for name, values in collector.model_vars.items() if values}
    found = [("model", of_model)]
    found += [("agent", _by_agent(collector._agent_records.values(), collector.agent_reporters))]
    for kind, reporters in getattr(collector, "agenttype_reporters", {}).items():
        records = (step.get(kind, ()) for step in collector._agenttype_records.values())
        of_kind = _by_agent(records, reporters)
        found += [("agent", {f"{kind.__name__}.{name}": values for name, values in of_kind.items()})]
    return [*found, ("table", {name: pd.DataFrame(table) for name, table in collector.tables.items()})]


def _by_step(name: str, collected: list[Any], steps: list[int]) -> Any:
    """One model variable, placed at the same steps as the agents' variables.

    Mesa records the `steps` at which it collected only if there are agent variables. Otherwise the values are counted.
    """
    at = steps if len(steps) == len(collected) else range(len(collected))
    return _placed(name, collected, {"step": np.array(at)})


def _placed(name: str, reported: Sequence[Any], places: dict[str, np.ndarray]) -> Any:
    """An array with each reported value at its place along some dimensions, and blanks elsewhere."""
    import pandas as pd
    import xarray as xr

    if any(issubclass(kind, Mapping) for kind in set(map(type, reported))):
        reported = [pd.Series(dict(each)) if isinstance(each, Mapping) else each for each in reported]
    is_nan = [isinstance(each, float) and math.isnan(each) for each in reported]
    if any(this and not following for this, following in pairwise(is_nan)):  # at the end, it is a run that has ended
        warnings.warn(f"The reporter {name!r} gave NaN. Analyses leave that out, as if unrecorded.", stacklevel=1)
    cells = padded(name, reported)
    shape = (*(at.max() + 1 for at in places.values()), *cells.values.shape[1:])
    array = np.full(shape, "" if cells.kind == "text" else np.nan, cells.values.dtype)
    array[*places.values()] = cells.values
    if cells.kind in ("integer", "boolean") and has_value(array).all():
        array = array.astype(int if cells.kind == "integer" else bool)
    # Axes with labels are left unnamed, so that each reporter's get a dimension of their own.
    own = {axis: f"dim_{axis}" if axis in cells.labels else f"axis_{axis}" for axis in range(1, cells.values.ndim)}
    labels = {own[axis]: each.values for axis, each in cells.labels.items()}
    return xr.DataArray(array, labels, [*places, *own.values()], attrs={"units": cells.units})


def _by_agent(records: Any, names: Any) -> dict[str, Any]:
    """`records` has a list for each step, of rows that begin with the step and the agent's id."""
    rows = [row for step in records for row in step]
    if not rows:
        return {}
    steps, agents, *columns = zip(*rows, strict=True)
    labels, places = np.unique(agents, return_inverse=True)
    at = {"step": np.array(steps), "agent": places}
    named = zip(names, columns, strict=True)
    return {name: _placed(name, column, at).assign_coords(agent=labels) for name, column in named}
