"""Pickle a live function, or a whole job, for workers."""

import builtins
import io
import pickle
import pkgutil
import sys
from types import ModuleType
from typing import Any

import cloudpickle

from sweep.models._fingerprints.live import LiveFingerprint
from sweep.models._fingerprints.walk import global_generator

_MACHINERY = ("__builtins__", "__loader__", "__spec__", "__sweep_cache__")


class _DeferredCall:
    """Stands in the pickle for the result of a call that is made, once, on unpickling."""

    def __init__(self, *call: Any) -> None:
        self._call = call

    def __reduce__(self) -> Any:
        return self._call[0], self._call[1:]


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, modules: list[ModuleType]) -> None:
        super().__init__(file)
        self.imported: set[str] = set()  # the user's modules that unpickling will import
        # cloudpickle gives a module and its functions separate globals, so `legacy.BETA = beta` would go unseen.
        self._blanks = {}
        for module in modules:
            blank = _DeferredCall(_blank, module.__name__, vars(module).get("__package__"))
            self._blanks[id(module)] = blank
            self.globals_ref[id(vars(module))] = _DeferredCall(vars, blank)

    def reducer_override(self, value: Any) -> Any:
        # `from numpy.random import normal` and SciPy's distributions hold the global generator. A copy of it would
        # never be seeded, and would give every worker the same numbers.
        if name := global_generator(value):
            return pkgutil.resolve_name, (name,)
        if id(value) in self._blanks:
            members = {name: member for name, member in vars(value).items() if name not in _MACHINERY}
            return _same, (self._blanks[id(value)],), members
        if type(value).__name__ == "CPUDispatcher":
            module, name = value.__module__, value.__name__
            is_importable = module != "__main__" and getattr(sys.modules.get(module), name, None) is value
            if value.stats.cache_path and is_importable:
                self.imported.add(module)  # by value it would lose its cache
                return pkgutil.resolve_name, (f"{module}:{name}",)
            self.imported |= LiveFingerprint(value).modules  # numba pickles what it calls by rules of its own
        return super().reducer_override(value)


def dumps(value: Any, modules: set[str]) -> tuple[bytes, set[str]]:
    """`value` with what it uses of the user's `modules` as that is in memory, whatever their files say by now.

    Also returns the modules that must be imported to unpickle it.
    """
    registered = [sys.modules[name] for name in modules - cloudpickle.list_registry_pickle_by_value()]
    for module in registered:
        cloudpickle.register_pickle_by_value(module)
    try:
        buffer = io.BytesIO()
        pickler = _Pickler(buffer, [sys.modules[name] for name in modules])
        pickler.dump(value)
        return buffer.getvalue(), pickler.imported
    finally:
        for module in registered:
            cloudpickle.unregister_pickle_by_value(module)


class _Unpickler(pickle.Unpickler):
    """Makes each class anew. cloudpickle would find the class that it pickled, and overwrite that one's members."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name in ("_make_skeleton_class", "_make_skeleton_enum"):
            return lambda *arguments: found(*arguments[:-2], None, arguments[-1])  # without its tracking number
        return found


def loads(data: bytes) -> Any:
    """A copy that shares none of the user's objects with the original, even in the process that made it."""
    return _Unpickler(io.BytesIO(data)).load()


def _blank(name: str, package: str | None) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(__package__=package, __builtins__=builtins.__dict__)
    return module


def _same(value: Any) -> Any:
    return value
