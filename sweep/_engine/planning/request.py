"""What a sweep was asked to do: a sweep file, a study, a model's name or a function."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep._engine.schedules import schedule_for
from sweep._engine.sweep_file.command import load_command
from sweep._engine.sweep_file.spec import Spec, changed, read_spec
from sweep._engine.sweep_file.tables import DesignTable
from sweep.designs import Design
from sweep.designs._factors.salib import as_factors
from sweep.designs._kinds.given import are_points, as_design
from sweep.designs._make import make_for_model
from sweep.models._shipping.loader import Model, load
from sweep.studies import _catalogue as catalogue

Source = str | os.PathLike[str] | Callable[..., Any]


@dataclass(frozen=True)
class SweepRequest:
    spec: Spec
    folder: Path  # that its paths are relative to
    name: str
    function: Callable[..., Any] | None = None
    is_study: bool = False
    points: Any = None  # a Design, a DataFrame or a list of dicts, in place of the sweep file's design

    @property
    def users_folder(self) -> Path:
        """A study's folder is inside a package; a data file given to it lies where the user is."""
        return Path.cwd() if self.is_study else self.folder


def find(source: Source) -> SweepRequest:
    """`source` is a function, a sweep file, a study or a model's name."""
    if callable(source):
        return SweepRequest(Spec(), Path.cwd(), getattr(source, "__name__", "sweep"), source)
    if not isinstance(source, str | os.PathLike):
        raise SweepError(f"A sweep needs a function, a sweep file, a study or a model's name, not {source!r:.80}.")
    text, path = os.fspath(source), Path(source).expanduser()
    could_be_name = not set(text) & set(".:/")  # spares the search for plug-ins
    if could_be_name and (study := catalogue.studies().get(text.lower())):
        return SweepRequest(read_spec(study.file), study.file.parent, study.name, is_study=True)
    is_model_name = could_be_name and text.lower() in catalogue.models()
    if is_model_name or (":" in text and not os.path.exists(path)):  # noqa: PTH110
        return SweepRequest(Spec(model=text), Path.cwd(), text.rpartition(":")[2].lower())
    if path.suffix == ".py":
        raise SweepError(f"{text} is a model's file. Name a sweep file that refers to it, or write {text}:FUNCTION.")
    if os.path.isfile(path):  # noqa: PTH113  Unlike Path.is_file, it does not raise on a name that is too long.
        return SweepRequest(read_spec(path), path.resolve().parent, path.stem)
    beside = [str(each) for kind in ("*.toml", "*.json") for each in path.parent.glob(kind)]
    hint = suggest(text, [*beside, *catalogue.studies()])
    raise SweepError(f"{text} is neither a sweep file nor a study. {hint}")


def with_keys(request: SweepRequest, **keys: Any) -> SweepRequest:
    """The request with those keys that are not None. `design` may also be just a kind, or the points themselves."""
    design = keys.get("design")
    if are_points(design):
        only_where = DesignTable(where=request.spec.design.where)
        spec = request.spec.model_copy(update={"design": only_where})
        request = replace(request, points=design, spec=spec)
        keys["design"] = None
    elif isinstance(design, str):
        keys["design"] = {"kind": design}
    keys["factors"] = as_factors(keys.get("factors"))
    return replace(request, spec=changed(request.spec, **keys))


def load_model(request: SweepRequest) -> tuple[Model, catalogue.NamedModel | None]:
    """The request's model, and its entry in the catalogue if it has one."""
    source = request.function or request.spec.model
    if (command := request.spec.command) is not None:
        if source is not None:
            raise SweepError("The sweep has both a model and a [command]. Keep one.")
        return load_command(command, request.folder, _given_values(request)), None
    if source is None:
        raise SweepError('The sweep file names no model. Add a first line such as model = "model.py:function".')
    named = _named(source) if isinstance(source, str) else catalogue.built_in(source)
    if named is None:
        return load(source, request.folder), None
    return replace(load(named.target, request.folder), name=named.name.lower()), named


def lay_out(
    request: SweepRequest, model: Model | None, fixed: Mapping[str, Any], known: dict[str, np.ndarray] | None = None
) -> Design:
    """The request's design. `known` are a sampled design's points, if they need not be searched for again."""
    spec, table = request.spec, request.spec.design
    taken = model.signature.fields | model.signature.parameters if model else {}
    integers, constants = known_of_parameters(spec, model, fixed)
    file = None
    if table.file is not None:
        file = request.folder / Path(table.file.replace("\\", "/")).expanduser()
    return make_for_model(
        spec.factors,
        kind=table.kind,
        points=schedule_for(spec).usual_points(spec, integers) if table.points is None else table.points,
        where=table.where,
        cross=spec.cross,
        seed=spec.seed,
        file=file,
        stack=[table.stack] if isinstance(table.stack, int) else table.stack,
        integers=integers,
        fixed=constants,
        parameters={name: each.type for name, each in taken.items()},
        known=known,
        own=None if request.points is None else as_design(request.points, taken),
    )


def known_of_parameters(spec: Spec, model: Model | None, fixed: Mapping[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """The names of the parameters that take whole numbers, and the values of the parameters that do not vary."""
    taken = model.signature.fields | model.signature.parameters if model else {}
    values = {name: each.default for name, each in taken.items() if not each.required} | dict(fixed)
    varying = {*spec.factors, *spec.cross}
    constants = {name: value for name, value in values.items() if name not in varying}
    return [name for name, each in taken.items() if each.type is int], constants


def prepared(request: SweepRequest) -> SweepRequest:
    """The request as its schedule has checked and completed it."""
    spec = schedule_for(request.spec).prepared(request.spec, request.folder, own_points=request.points is not None)
    return replace(request, spec=spec)


def _given_values(request: SweepRequest) -> dict[str, list[Any]]:
    """The values that the sweep has for each parameter."""
    design = lay_out(request, None, request.spec.fixed)
    values = {name: [value] for name, value in request.spec.fixed.items()}
    for factor, levels in (item for axis in design.axes.values() for item in axis.items()):
        if factor not in design.settings:
            values[factor] = levels.tolist()
        for name, value in (item for level in design.settings.get(factor, {}).values() for item in level.items()):
            values.setdefault(name, []).append(value)
    return values


def _named(name: str) -> catalogue.NamedModel | None:
    if ":" in name:
        return None
    if name.lower() in catalogue.models():
        return catalogue.models()[name.lower()]
    if name.endswith(".py"):
        raise SweepError(f'The model {name!r} names a file but no function in it. Write "{name}:function".')
    raise SweepError(
        f'There is no built-in model {name!r}. {suggest(name, catalogue.models())} Name your own as "file.py:function".'
    )
