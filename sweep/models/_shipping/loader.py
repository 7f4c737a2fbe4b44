"""Find a model by name, file or object, and pack it."""

import importlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from sweep._core.errors import SweepError, suggest
from sweep._core.machine.sources import all_sources, import_root, is_installed, users_files
from sweep.models._contract import ModelOptions, options_of
from sweep.models._fingerprints.live import LiveFingerprint, as_first_seen
from sweep.models._fingerprints.outline import outlined
from sweep.models._fingerprints.source import digest, installed_fingerprint, source_fingerprint
from sweep.models._fingerprints.walk import BasicFingerprint, is_users_module
from sweep.models._inputs.signature import Signature
from sweep.models._kinds.runnable import Runnable
from sweep.models._shipping.bundle import Bundle, File
from sweep.models._shipping.pickling import dumps

CODE = "the model's code"
HELD = "the model, or a value that it holds,"  # a function object's fuller fingerprint, which older cubes lack


@dataclass(frozen=True)
class Model:
    name: str  # as the cube records it
    options: ModelOptions
    signature: Signature
    bundle: Bundle
    fingerprints: dict[str, str]  # part by part, so that a refusal can name what changed
    outlined: Mapping[str, Any] = field(default_factory=dict)  # of a function object that holds libraries' objects

    def digests_now(self) -> list[str]:
        """Of a function object, which runs in this process may change."""
        function = self.bundle.function
        if HELD not in self.fingerprints:
            return []
        return [BasicFingerprint(function).value, _state(LiveFingerprint(function), Runnable.of(function).signature)]


def load(model: str | Callable[..., Any], folder: Path) -> Model:
    """`model` is a function, "file.py:function" relative to `folder`, or "module:function"."""
    if not isinstance(model, str):
        return _from_function(model)
    place, _, attribute = (part.strip() for part in model.rpartition(":"))
    if place.lower().endswith(".py"):
        return _from_file(model, (folder / Path(place.replace("\\", "/")).expanduser()).resolve(), attribute, folder)
    return _from_module(model, place, attribute, folder)


def _from_installed(name: str, module: str, attribute: str) -> Model:
    bundle = Bundle(target=f"{module}:{attribute}")
    with bundle.opened() as function:
        bundle.installed = installed_fingerprint(module)
        parts = {CODE: digest(attribute, bundle.installed)}
        folder = Path(getattr(sys.modules[module], "__file__", None) or "").parent
        for relative in options_of(function).files:  # every node has them, so they need not travel
            if (folder / relative).is_file():
                parts[f"the data file {relative}"] = digest((folder / relative).read_bytes())
        return _make_model(name, function, bundle, parts, None)


def _from_module(name: str, module: str, attribute: str, folder: Path) -> Model:
    if not all(part.isidentifier() for part in module.split(".")):
        raise SweepError(f'The model {name!r} should be written "file.py:function" or "package.module:function".')
    top = module.partition(".")[0]
    if not is_users_module(sys.modules.get(top)) and (folder / top).exists():
        return _from_installed(name, module, attribute)  # a folder cannot stand in for a library that is in use
    spec, path = None, [str(folder), *sys.path]
    for part in module.split("."):  # without importing the packages on the way
        spec = PathFinder.find_spec(part, path)
        path = list(spec.submodule_search_locations or ()) if spec else []
    with suppress(ImportError, ValueError):
        spec = spec or importlib.util.find_spec(module)
    if spec is None or spec.origin is None:
        raise SweepError(f'The model\'s module {module!r} is not installed. For a file, write "file.py:{attribute}".')
    if not spec.origin.endswith(".py") or is_installed(Path(spec.origin)):
        return _from_installed(name, module, attribute)
    return _from_file(name, Path(spec.origin).resolve(), attribute, folder, module)


def _from_file(name: str, file: Path, attribute: str, folder: Path, module: str = "") -> Model:
    if not file.is_file():
        beside = [each.name for each in file.parent.glob("*.py")]
        hint = suggest(file.name, beside) if beside else "Its path is relative to the sweep file."
        raise SweepError(f"The model file {file} does not exist. {hint}")
    source = File.read(file, "The model file").content
    in_package = re.search(rb"^\s*from\s+\.", source, re.MULTILINE)
    module = module or _importable_name(file, package=bool(in_package))
    search_path = (str(import_root(file, module)), *sys.path, str(folder))
    bundle = Bundle(target=f"{module}:{attribute}", search_path=search_path)
    _pack_sources(bundle, file, module)
    with bundle.opened():  # only the import shows where on `sys.path` the model finds its other helpers
        bundle.search_path = tuple(sys.path)
        known = len(bundle.modules)
        _pack_sources(bundle, file, module)
        imported = [sys.modules[each] for each in bundle.modules if each in sys.modules]
        _pack_modules(bundle, _modules_used_by(imported))
    if len(bundle.modules) > known:
        bundle.unload()
    with bundle.opened() as function:
        parts = _source_fingerprints(bundle, but=module)
        parts[CODE] = digest(attribute, source_fingerprint(bundle.files[str(file)].content))
        return _make_model(name, function, bundle, parts, file.parent)


def _importable_name(file: Path, *, package: bool) -> str:
    if package:
        is_nested = (file.parents[1] / "__init__.py").exists()
        return f"{_importable_name(file.parent, package=is_nested)}.{file.stem}"
    taken = file.stem in sys.stdlib_module_names or not is_users_module(sys.modules.get(file.stem))
    if file.stem.isidentifier() and not taken:
        return file.stem
    return "_model_" + re.sub(r"\W", "_", file.stem)


def _from_function(function: Callable[..., Any]) -> Model:
    inner = inspect.unwrap(getattr(function, "func", function))
    module_name = getattr(inner, "__module__", "")
    label = getattr(inner, "__qualname__", type(inner).__name__)
    module = sys.modules.get(module_name)
    importable = module is not None and getattr(module, label, None) is function
    if importable and not is_users_module(module):
        return _from_installed(f"{module_name}:{label}", module_name, label)

    live = LiveFingerprint(function)
    search_path = tuple(str(Path(entry).resolve()) for entry in sys.path)
    homes = {name: vars(sys.modules[name]).get("__file__") or "" for name in sorted(live.modules)}
    bundle = Bundle(function=function, search_path=search_path, homes=homes)
    _pack_modules(bundle, _imported_on_unpickling(function, live.modules) | live.imports)
    state = _state(live, Runnable.of(function).signature)
    own = {CODE: as_first_seen(BasicFingerprint(function).value), HELD: as_first_seen(state)}
    parts = _source_fingerprints(bundle) | own
    defined = vars(inner).get("__init__") if isinstance(inner, type) else inner
    file = getattr(defined, "__globals__", {}).get("__file__")
    place = Path(file).resolve() if importable and file else module_name
    name = f"{place}:{label}"
    folder = Path(file).resolve().parent if file else Path.cwd()
    model = _make_model(name, function, bundle, parts, folder)
    if outline := outlined(function):
        outline["outline"] = digest(outline["outline"], _types(model.signature))
    return replace(model, outlined=outline)


def _state(live: LiveFingerprint, signature: Signature) -> str:
    return digest(live.value, _types(signature))


def _types(signature: Signature) -> list[tuple[str, str]]:
    """Annotations count, since they decide whether the model gets 3 or 3.0."""
    return [(name, getattr(each.type, "__name__", "")) for name, each in signature.parameters.items()]


def _imported_on_unpickling(function: Callable[..., Any], modules: set[str]) -> set[str]:
    with suppress(Exception):
        return dumps(function, modules)[1]
    return modules  # as with a lock among a module's globals: their source is sent instead


def _modules_used_by(modules: Iterable[ModuleType]) -> set[str]:
    """Finds helpers that the import statements alone do not lead to, as with `importlib`."""
    values = [value for module in modules for value in vars(module).values()]
    names = (value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "") for value in values)
    return {name for name in names if isinstance(name, str) and name in sys.modules}


def _pack_modules(bundle: Bundle, names: Iterable[str]) -> None:
    for name in sorted(set(names) - set(bundle.modules)):
        for file, root in users_files(name):
            parts = file.relative_to(root).with_suffix("").parts
            _pack_sources(bundle, file, ".".join(parts).removesuffix(".__init__"))


def _pack_sources(bundle: Bundle, file: Path, module: str) -> None:
    for name, (path, source) in all_sources(file, module).items():
        if name not in bundle.modules:
            bundle.modules[name] = str(path)
            bundle.files.setdefault(str(path), File(source))


def _source_fingerprints(bundle: Bundle, but: str = "") -> dict[str, str]:
    sources = {name: bundle.files[path].content for name, path in bundle.modules.items() if name != but}
    return {f"the module {name}": source_fingerprint(source) for name, source in sources.items()}


def _make_model(name: str, function: Any, bundle: Bundle, parts: dict[str, str], folder: Path | None) -> Model:
    model = Runnable.of(function)
    options = model.options
    if folder is not None:
        for relative in options.files:
            path = (folder / relative).resolve()
            bundle.files[str(path)] = File.read(path, "The model's file")
            bundle.relocate = True
            is_inside = not Path(relative).is_absolute() and ".." not in Path(relative).parts
            bundle.own_files[relative if is_inside else path.name] = str(path)
            parts[f"the file {relative}"] = digest(bundle.files[str(path)].content)
    return Model(name, options, model.signature, bundle, parts)
