"""What a sweep was asked to do: a sweep file, a study, a model's name or a function."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sweep._core.errors import SweepError, suggest
from sweep._engine.spec import Spec, changed, read_spec
from sweep.models._loader import Model, load
from sweep.studies import _catalogue as catalogue

Source = str | os.PathLike[str] | Callable[..., Any]


@dataclass(frozen=True)
class SweepRequest:
    spec: Spec
    folder: Path  # that its paths are relative to
    name: str
    function: Callable[..., Any] | None = None
    is_study: bool = False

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
    if (could_be_name and text.lower() in catalogue.models()) or (":" in text and not os.path.exists(path)):  # noqa: PTH110
        return SweepRequest(Spec(model=text), Path.cwd(), text.rpartition(":")[2].lower())
    if path.suffix == ".py":
        raise SweepError(f"{text} is a model's file. Name a sweep file that refers to it, or write {text}:FUNCTION.")
    if os.path.isfile(path):  # noqa: PTH113  Unlike Path.is_file, it does not raise on a name that is too long.
        return SweepRequest(read_spec(path), path.resolve().parent, path.stem)
    beside = [str(each) for kind in ("*.toml", "*.json") for each in path.parent.glob(kind)]
    hint = suggest(text, [*beside, *catalogue.studies()])
    raise SweepError(f"{text} is neither a sweep file nor a study. {hint}")


def with_keys(request: SweepRequest, **keys: Any) -> SweepRequest:
    return replace(request, spec=changed(request.spec, **keys))


def load_model(request: SweepRequest) -> tuple[Model, catalogue.NamedModel | None]:
    """The request's model, and its entry in the catalogue if it has one."""
    source = request.function or request.spec.model
    if source is None:
        raise SweepError('The sweep file names no model. Add a first line such as model = "model.py:function".')
    named = _named(source) if isinstance(source, str) else catalogue.built_in(source)
    if named is None:
        return load(source, request.folder), None
    return replace(load(named.target, request.folder), name=named.name.lower()), named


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
