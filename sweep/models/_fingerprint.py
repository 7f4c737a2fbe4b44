"""Fingerprints of code: of source files, and of live functions that have no file to speak for them."""

import ast
import dis
import functools
import hashlib
import importlib.util
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from sweep._sources import import_root, is_installed, local_sources


def digest(*parts: object) -> str:
    return hashlib.sha256(
        b"\0".join(part if isinstance(part, bytes) else str(part).encode() for part in parts)
    ).hexdigest()[:16]


@functools.lru_cache(maxsize=256)
def source_fingerprint(source: bytes) -> str:
    """Blind to comments, docstrings and layout."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return digest(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return digest(ast.unparse(tree))


def installed_fingerprint(module: str) -> str:
    """Of an installed module, and what it imports from its own package."""
    spec = importlib.util.find_spec(module)
    file = Path(spec.origin or "") if spec else Path()
    if file.suffix != ".py":
        return digest(file.read_bytes() if file.is_file() else module)
    return digest(*map(source_fingerprint, local_sources(file, import_root(file, module)).values()))


def is_users_module(module: ModuleType | None) -> bool:
    """Whether it is a script, a notebook or a module of the user's own, and not part of a library."""
    if module is None or module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__") or next(iter(vars(module).get("__path__") or ()), None)
    return isinstance(file, str) and not is_installed(Path(file)) and not file.endswith((".so", ".pyd"))


def global_generator(value: Any) -> str:
    """The importable name of `value` if it is NumPy's or Python's global generator."""
    if value is np.random.mtrand._rand:
        return "numpy.random.mtrand:_rand"
    return "random:_inst" if value is random._inst else ""  # type: ignore[attr-defined]


class LiveFingerprint:
    """Walks a value as it is in memory: bytecode, defaults, closures, and the globals that the code names.

    Libraries' code counts by name alone. The rest of the script or notebook does not count at all, so that changing
    the call to `sweep.run` does not change the model.
    """

    def __init__(self, value: Any) -> None:
        self.modules: set[str] = set()  # the user's modules that it reaches
        self.imports: set[str] = set()  # modules that its functions import when called
        self.generators: list[Any] = []  # random generators that outlive a run, the global ones apart
        self._seen: dict[int, Any] = {}
        self.value = self._of(value)

    def _of(self, value: Any) -> str:
        if value is None or isinstance(value, bool | int | float | complex | str | bytes | np.generic | Path | range):
            return repr(value)
        if name := global_generator(value):
            return name
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            self.generators.append(value)
        if id(value) in self._seen:
            return "again"
        self._seen[id(value)] = value  # held only while it is being walked: sharing must not matter, cycles must end
        try:
            return digest(type(value).__name__, *self._parts(value))
        finally:
            if not isinstance(value, FunctionType | type):
                del self._seen[id(value)]

    def _parts(self, value: Any) -> Iterator[str | bytes]:
        if isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape}"
            yield self._of(value.tolist()) if value.dtype.hasobject else value.tobytes()
        elif isinstance(value, list | tuple):
            yield from map(self._of, value)
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self._of, value))
        elif isinstance(value, dict):
            yield from map(self._of, value.items())
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, FunctionType | type) and not self._is_users(value):
            yield f"{value.__module__}.{value.__qualname__}"
            yield self._of(getattr(value, "__wrapped__", None))
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if name not in _CLASS_BOOKKEEPING}
            yield self._of((value.__bases__, members))
        elif isinstance(value, MethodType):
            yield self._of((value.__func__, value.__self__))
        elif isinstance(value, property):
            yield self._of(value.fget)
        elif inner := [getattr(value, name) for name in _WRAPPED if name in dir(value)]:
            yield self._of((inner[0], getattr(value, "targetoptions", None)))
        else:
            with suppress(Exception):  # what cannot be pickled, such as a lock, counts by its type
                reduced = value.__reduce_ex__(2)
                yield self._of([list(part) if isinstance(part, Iterator) else part for part in reduced])

    def _is_users(self, value: Any) -> bool:
        module = sys.modules.get(value.__module__)
        if not is_users_module(module):
            return "<locals>" in value.__qualname__ and isinstance(value, FunctionType)  # a closure has state
        if module is not None and module.__name__ != "__main__":
            self.modules.add(module.__name__)
        return True

    def _function(self, function: FunctionType) -> Iterator[str | bytes]:
        attributes: dict[str, None] = {}
        named: dict[str, None] = {}
        for code in _nested(function.__code__):
            attributes |= dict.fromkeys(code.co_names)
            yield digest(code.co_varnames, code.co_freevars)
            for step in dis.get_instructions(code):
                yield step.opname + ("" if isinstance(step.argval, CodeType) else self._of(step.argval))
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    named[step.argval] = None
                elif step.opname == "IMPORT_NAME":
                    self.imports.add(step.argval)
        used = [function.__globals__.get(name) for name in named if name != "__file__"]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                used.append(cell.cell_contents)
        yield self._of((function.__defaults__, function.__kwdefaults__))
        modules = set()
        for value in used:  # grows, as `helpers.step` leads from the module to its member
            yield self._of(value)
            if isinstance(value, ModuleType) and is_users_module(value) and value.__name__ not in modules:
                modules.add(value.__name__)
                used += [vars(value)[name] for name in attributes if name in vars(value)]
        self.modules |= modules - {"__main__"}


_WRAPPED = ("py_func", "__func__", "__wrapped__")  # numba, staticmethod and classmethod, functools
_CLASS_BOOKKEEPING = {
    *("__dict__", "__doc__", "__firstlineno__", "__module__", "__weakref__", "__slotnames__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
