"""A Mesa model's class as a model. Mesa itself is never imported here."""

import inspect
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.results import unused
from sweep.models._outputs.collector import BadOutput

STEPS = 1000  # by default, as in Mesa's own batch_run


def is_mesa(value: Any) -> bool:
    bases = value.__mro__ if isinstance(value, type) else ()
    return any(base.__name__ == "Model" and base.__module__.split(".")[0] == "mesa" for base in bases)


class MesaModel:
    def __init__(self, cls: type) -> None:
        self._class = cls
        own = dict(inspect.signature(cls).parameters)
        takes_any = any(each.kind is each.VAR_KEYWORD for each in own.values())
        self._seed_name = next((name for name in ("rng", "seed") if name in own), "seed" if takes_any else None)
        self._takes_steps = "steps" in own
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
        model = self._class(**parameters, **{str(self._seed_name): seed})
        for _ in range(int(steps)):
            if not model.running:
                break
            model.step()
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


def _collected(collector: Any) -> list[tuple[str, dict[str, Any]]]:
    """Sets of outputs, each with the prefix that they get if their names are taken."""
    import pandas as pd

    steps = list(collector._agent_records)
    found = [("model", {name: _by_step(values, steps) for name, values in collector.model_vars.items() if values})]
    found += [("agent", _by_agent(collector._agent_records.values(), collector.agent_reporters))]
    for kind, reporters in getattr(collector, "agenttype_reporters", {}).items():
        records = (step.get(kind, ()) for step in collector._agenttype_records.values())
        of_kind = _by_agent(records, reporters)
        found += [("agent", {f"{kind.__name__}.{name}": values for name, values in of_kind.items()})]
    return [*found, ("table", {name: pd.DataFrame(table) for name, table in collector.tables.items()})]


def _by_step(collected: list[Any], steps: list[int]) -> Any:
    """One model variable, placed at the same steps as the agents' variables.

    Mesa records the `steps` at which it collected only if there are agent variables. Otherwise the values are counted.
    """
    import xarray as xr

    values = np.asarray(collected)
    if len(steps) == len(values) and steps != list(range(len(steps))):
        spaced = _blanks((max(steps) + 1, *values.shape[1:]), like=values)
        spaced[steps] = values
        values = spaced
    axes = [f"axis_{axis}" for axis in range(1, values.ndim)]
    return xr.DataArray(values, dims=["step", *axes])


def _blanks(shape: tuple[int, ...], like: np.ndarray) -> np.ndarray:
    return np.full(shape, None if like.dtype.kind in "OU" else np.nan)


def _by_agent(records: Any, names: Any) -> dict[str, Any]:
    """`records` has a list for each step, of rows that begin with the step and the agent's id."""
    import xarray as xr

    rows = [row for step in records for row in step]
    if not rows:
        return {}
    steps, agents, *columns = zip(*rows, strict=True)
    labels, places = np.unique(agents, return_inverse=True)
    outputs = {}
    for name, column in zip(names, columns, strict=True):
        cells = np.asarray(column)
        shape = (max(steps) + 1, len(labels), *cells.shape[1:])
        values = _blanks(shape, like=cells)
        values[np.array(steps), places] = cells
        dims = ["step", "agent", *(f"axis_{axis}" for axis in range(1, cells.ndim))]
        outputs[name] = xr.DataArray(values, dims=dims, coords={"agent": labels})
    return outputs
