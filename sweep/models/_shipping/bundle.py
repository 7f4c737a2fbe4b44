"""A model's code and files, packed so that any process on any node loads exactly what was fingerprinted."""

import hashlib
import importlib
import logging
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path, PureWindowsPath
from types import ModuleType
from typing import Any

from sweep._core.errors import SweepError, suggest
from sweep._core.machine.atomic import replacing
from sweep._core.machine.cache import cache_folder
from sweep.models._fingerprints.live import LiveFingerprint
from sweep.models._fingerprints.source import installed_fingerprint
from sweep.models._shipping.pickling import dumps, loads

LARGEST_FILE = 2**30
_NESTED = "It starts a sweep when it is imported."
_importing: list[str] = []  # the models being imported, innermost last


@dataclass(frozen=True)
class File:
    content: bytes
    executable: bool = False

    @classmethod
    def read(cls, path: Path, role: str) -> "File":
        try:
            if not path.is_file():
                raise SweepError(f"{role} {path} is not a file. Correct the path.")
            if path.stat().st_size > LARGEST_FILE:
                raise SweepError(f"{role} {path} is over 1 GiB, too large to send to workers. Pass its path as a str.")
            return cls(path.read_bytes(), os.access(path, os.X_OK))
        except OSError as error:
            raise SweepError(f"{role} {path} cannot be read: {error.strerror}.") from error


@dataclass
class Bundle:
    """Either `target` names the function as "module:attribute", or `function` is the function itself."""

    target: str = ""
    function: Callable[..., Any] | None = None
    around: Callable[[Any], Callable[..., Any]] | None = None  # makes the model from the target, if that is only a part
    values: Any = None  # the objects that the model is to be given
    pickled: bytes = b""  # stands in for `function` and `values`
    modules: dict[str, str] = field(default_factory=dict)  # the user's modules -> their files
    files: dict[str, File] = field(default_factory=dict)  # by absolute path on the machine that packed them
    own_files: dict[str, str] = field(default_factory=dict)  # those for a scratch folder, by their paths in it
    relocate: bool = False  # the model reads files beside its own, so it runs from a copy that nobody edits
    installed: str = ""  # the fingerprint of an installed model, which does not travel
    search_path: tuple[str, ...] = ()
    homes: dict[str, str] = field(default_factory=dict)  # the user's modules that `function` comes from -> their files
    _loaded: dict[str, ModuleType] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {**kept, "_loaded": {}}

    def sealed(self) -> "Bundle":
        """A copy that holds no live object, for another process or a fresh start.

        The function and the values share one pickle, so that `level is Rule.GREEDY` still holds afterwards. Classes
        from a model's file go by name, for the same reason.
        """
        if self.pickled:
            return replace(self, values=None, _loaded={})
        contents = self.function, self.values
        reached = LiveFingerprint(contents).modules
        without_source = reached - self.modules.keys()
        try:
            pickled, _ = dumps(contents, without_source if self.target else reached)
        except Exception:  # as with a lock among a module's globals
            pickled, _ = dumps(contents, without_source)
        return replace(self, function=None, values=None, pickled=pickled, _loaded={})

    @contextmanager
    def opened(self) -> Iterator[Callable[..., Any]]:
        """The function, with the packed modules standing in for any others of their names meanwhile."""
        if self.function is not None:
            yield self.function
            return
        in_place = not self.relocate and all(self._is_intact(path) for path in self.modules.values())
        places = {name: Path(path) if in_place else self.locate(path) for name, path in self.modules.items()}
        if self.relocate:
            for path in self.files:
                self.locate(path)
        if not in_place:
            self.unload()
        sources = {name: (places[name], self.files[path].content) for name, path in self.modules.items()}
        finder = Importer(sources)
        with finder.installed(self._loaded, self.search_path), self._own_numba_cache():
            yield self._load()

    def import_for_settings(self) -> None:
        """A function is sent as it is in memory, but what its module set in a library takes an import to set again."""
        with Importer({}).installed({}, self.search_path):
            for name, file in self.homes.items():
                _importing.append(name)
                try:
                    with suppress(ModuleNotFoundError, ValueError):  # this node lacks it
                        spec = None if name in self.modules else find_spec(name)
                        if spec and spec.origin == file:
                            importlib.import_module(name)
                except (Exception, SystemExit) as error:
                    if _NESTED not in str(error):
                        logging.getLogger("sweep").warning(
                            "A worker cannot import %s, so settings that it makes in libraries may not hold there. %s",
                            name,
                            self._explain(error),
                        )
                finally:
                    _importing.pop()

    def unload(self) -> None:
        self._loaded = {}

    def locate(self, path: str) -> Path:
        """This node's private copy of a packed file."""
        copy = self._folder / _below_root(path)
        if not copy.is_file() or copy.read_bytes() != self.files[path].content:
            copy.parent.mkdir(parents=True, exist_ok=True)
            with replacing(copy) as partial:
                partial.write_bytes(self.files[path].content)
                partial.chmod(0o700 if self.files[path].executable else 0o600)
        return copy

    def original_paths(self, text: str) -> str:
        return text.replace(str(self._folder), "") if "_folder" in self.__dict__ else text

    @cached_property
    def _folder(self) -> Path:
        return cache_folder("files", self._digest(self.files))

    def _digest(self, paths: Any) -> str:
        digest = hashlib.sha256()
        for path in sorted(paths):
            digest.update(os.fsencode(path) + hashlib.sha256(self.files[path].content).digest())
        return digest.hexdigest()[:20]

    def _is_intact(self, path: str) -> bool:
        try:
            return Path(path).read_bytes() == self.files[path].content
        except OSError:
            return False

    @contextmanager
    def _own_numba_cache(self) -> Iterator[None]:
        """numba's `cache=True` misses edits to other files, so each version of the user's code gets its own cache."""
        if not self.modules:
            yield
            return
        usual = os.environ.get("NUMBA_CACHE_DIR")
        _set_numba_cache(str(cache_folder("kernels", self._digest(self.modules.values()))))
        try:
            yield
        finally:
            _set_numba_cache(usual)

    def _load(self) -> Callable[..., Any]:
        module_name, _, attribute = self.target.partition(":")
        label = self.modules.get(module_name, module_name) or "function"
        _importing.append(label)
        try:
            if not self.target:
                return self._unpickle()
            module = importlib.import_module(module_name)
            if self.pickled:
                _, self.values = loads(self.pickled)
        except (Exception, SystemExit) as error:
            raise SweepError(f"The model {label} fails on import. {self._explain(error)}") from error
        finally:
            _importing.pop()
        if self.installed and self.installed != installed_fingerprint(module_name):
            raise SweepError(f"The installed model {label} differs from the driver's. Install the same version.")
        function = _attribute(module, attribute, label)
        return self.around(function) if self.around else function

    def _unpickle(self) -> Callable[..., Any]:
        function, self.values = loads(self.pickled)
        scope = getattr(function, "__globals__", {})
        if self.relocate and "__file__" in scope:
            original = str(Path(scope["__file__"]).resolve())
            scope["__file__"] = str(self._folder / _below_root(original))
        return function

    def _explain(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [frame for frame in frames if self.original_paths(frame.filename) in self.files]
        place = ""
        if ours:
            frame = ours[-1]
            place = f" (line {frame.lineno} of {Path(frame.filename).name})"
        remedy = " Install it here, or put it beside the model." if isinstance(error, ModuleNotFoundError) else ""
        return f"{type(error).__name__}: {str(error).rstrip('.')}{place}.{remedy}"


def _below_root(path: str) -> Path:
    """An absolute path of any system as a relative one. Joined to a folder, "C:/x" would lead out of that again."""
    if path.startswith("/"):
        return Path(path.lstrip("/"))
    windows = PureWindowsPath(path)
    return Path(re.sub(r"\W", "_", windows.drive), *windows.parts[1:])


def refuse_nested_sweep() -> None:
    if _importing:
        raise SweepError(f"{_NESTED} Put that call under `if __name__ == '__main__':`")


def _attribute(module: ModuleType, attribute: str, label: str) -> Callable[..., Any]:
    try:
        function = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise SweepError(f"{label} has no function {attribute!r}. {suggest(attribute, own)}") from None
    if not callable(function):
        raise SweepError(f"{attribute!r} in {label} is of type {type(function).__name__}. Name a function.")
    return function


def _set_numba_cache(folder: str | None) -> None:
    if folder is None:
        os.environ.pop("NUMBA_CACHE_DIR", None)
    else:
        os.environ["NUMBA_CACHE_DIR"] = folder
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


class Importer(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Imports modules from packed source, so that neither an edit in mid-sweep nor stale bytecode reaches them."""

    def __init__(self, sources: Mapping[str, tuple[Path, bytes]]) -> None:
        self._places = {name: place for name, (place, _) in sources.items()}
        self._contents = {str(place): content for place, content in sources.values()}
        self._bare_packages: dict[str, Path] = {}  # folders without an __init__.py
        for name, place in self._places.items():
            parts = name.split(".")
            folders = place.parent.parents if place.name == "__init__.py" else place.parents
            for depth in range(1, len(parts)):
                self._bare_packages[".".join(parts[:-depth])] = folders[depth - 1]

    @contextmanager
    def installed(self, loaded: dict[str, ModuleType], search_path: tuple[str, ...]) -> Iterator[None]:
        names = {*self._places, *self._bare_packages}
        displaced = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        usual_path = sys.path[:]
        sys.modules.update(loaded)
        sys.meta_path.insert(0, self)
        sys.path += [entry for entry in search_path if entry not in sys.path]
        try:
            yield
        finally:
            sys.path[:] = usual_path
            sys.meta_path.remove(self)
            loaded.update({name: sys.modules.pop(name) for name in names if name in sys.modules})
            sys.modules.update(displaced)

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in self._places:
            return spec_from_file_location(fullname, self._places[fullname], loader=self)
        if fullname not in self._bare_packages:
            return None
        spec = ModuleSpec(fullname, None, is_package=True)
        spec.submodule_search_locations = [str(self._bare_packages[fullname])]
        return spec

    def get_filename(self, fullname: str) -> str:
        return str(self._places[fullname])

    def get_data(self, path: str) -> bytes:
        return self._contents[path] if path in self._contents else Path(path).read_bytes()
