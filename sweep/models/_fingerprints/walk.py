"""The basic walk over a function, or any value, as it is in memory.

Stored cubes hold its digests, so what it yields must never change. `live` adds what it overlooks.
"""

import dis
import hashlib
import random
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from sweep._core.machine.sources import is_installed

ATOMS = {type(None), bool, int, float, complex, str, bytes, range}
_WRAPPED = ("py_func", "__func__", "__wrapped__")  # numba, staticmethod and classmethod, functools
REFLECTION = {"getattr", "vars", "globals", "eval", "__dict__", "getmembers"}
BOOKKEEPING = {"_abc_impl", "__sweep__", "__wrapped__", "__annotate_func__"}

# A model may name our own functions. They count under their first modules, or old cubes would see an edit.
MOVED = {
    "sweep._core.errors": "sweep._errors",
    "sweep._engine.api": "sweep._api",
    "sweep._engine.replay": "sweep._replay",
    "sweep._core.compile": "sweep._compile",
    **{f"sweep.analysis._output.{name}": f"sweep.analysis._{name}" for name in ("plots", "style", "tables", "view")},
}


class BasicFingerprint:
    """Walks bytecode, defaults, closures, and the globals that the code names, visiting each object once.

    Libraries' code counts by name alone. The rest of the script or notebook does not count at all, so that changing
    the call to `sweep.run` does not change the model.
    """

    def __init__(self, value: Any) -> None:
        self.modules: set[str] = set()  # the user's modules that it reaches
        self.imports: set[str] = set()  # modules that its functions import when called
        self.generators: list[Any] = []  # random generators that outlive a run, the global ones apart
        self.unread: list[Any] = []  # objects that count only by their type
        self._digest = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each object, so that its id is not reused
        self._walk(value)

    @property
    def value(self) -> str:
        return self._digest.hexdigest()[:16]

    def _walk(self, value: Any) -> None:
        digest, seen, waiting = self._digest, self._seen, [value]
        while waiting:
            value = waiting.pop()
            if type(value) in ATOMS or isinstance(value, np.generic | PurePath):
                digest.update(value if type(value) is bytes else f"{value!r}\0".encode(errors="backslashreplace"))
            elif id(value) in seen:
                digest.update(b"again %d\0" % seen[id(value)][0])
            else:
                if type(value) not in (tuple, frozenset):  # whether equal constants are shared is no concern
                    seen[id(value)] = len(seen), value
                parts = list(self._parts(value))
                digest.update(f"{type(value).__name__} of {len(parts)}\0".encode())
                waiting += reversed(parts)

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, list | tuple | set | frozenset | dict):
            yield from _members(value)
            if type(value).__module__ != "builtins":
                yield type(value), getattr(value, "__dict__", None) or None
        elif type(value) is np.ndarray:
            yield str(value.dtype), value.shape
            yield value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
        elif name := global_generator(value) or (isinstance(value, ModuleType) and value.__name__):
            yield name
        elif type(value).__name__ == "JitClassType":
            compiled = value.class_type
            yield compiled.class_name, str(compiled.struct), compiled.jit_methods, compiled.jit_props
        elif isinstance(value, FunctionType | type) and not self._is_users(value):
            yield (
                MOVED.get(value.__module__, value.__module__),
                value.__qualname__,
                getattr(value, "__wrapped__", None),
            )
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, type):
            yield from _class(value)
        elif isinstance(value, MethodType):
            yield value.__func__, value.__self__
        elif isinstance(value, property):
            yield value.fget
        elif wrapped := [name for name in _WRAPPED if name in dir(value)]:
            yield getattr(value, wrapped[0], None), getattr(value, "targetoptions", None)
        else:
            if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
                self.generators.append(value)
            try:
                reduced = value.__reduce_ex__(2)
                yield tuple(list(part) if isinstance(part, Iterator) else part for part in reduced)
            except Exception:  # it cannot be pickled, as a lock cannot
                self.unread.append(value)

    def _is_users(self, value: Any) -> bool:
        module = sys.modules.get(value.__module__)
        if not is_users_module(module):
            return "<locals>" in value.__qualname__ and isinstance(value, FunctionType)  # a closure has state
        if module is not None and module.__name__ != "__main__":
            self.modules.add(module.__name__)
        return True

    def _function(self, function: FunctionType) -> Iterator[Any]:
        scope, attributes, named = function.__globals__, dict[str, None](), dict[str, None]()
        for code in nested_code(function.__code__):
            attributes |= dict.fromkeys(code.co_names)
            yield code.co_varnames, code.co_freevars
            for step in dis.get_instructions(code):
                yield step.opname, None if isinstance(step.argval, CodeType) else step.argval
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval != "__file__":
                    named[step.argval] = None
                elif step.opname == "IMPORT_NAME":
                    self.imports.add(step.argval)
        yield function.__defaults__, function.__kwdefaults__
        yield [item for item in vars(function).items() if item[0] not in BOOKKEEPING]

        used = [scope.get(name) for name in named]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                used.append(cell.cell_contents)
        if not {"globals", "eval"}.isdisjoint(named):  # it may call any function beside it
            used += [value for value in scope.values() if getattr(value, "__globals__", None) is scope]
        reflects, modules = not REFLECTION.isdisjoint(attributes), set()
        for value in used:  # grows, as `helpers.step` leads from the module to its member
            if isinstance(value, ModuleType) and is_users_module(value) and value.__name__ not in modules:
                modules.add(value.__name__)
                names = [name for name in vars(value) if not name.startswith("__")] if reflects else attributes
                used += [vars(value)[name] for name in names if name in vars(value)]
        self.modules |= modules - {"__main__"}
        yield from used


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


def _members(container: Any) -> Iterator[Any]:
    if isinstance(container, dict):
        yield container.default_factory if isinstance(container, defaultdict) else None
        yield from container.items()
    elif isinstance(container, set | frozenset):
        yield from sorted(container, key=_sort_key)
    elif ATOMS.issuperset(map(type, container)):
        yield repr(list(container))
    else:
        yield from container


def _sort_key(value: Any) -> str:
    """A set's own order differs from process to process."""
    if type(value) in ATOMS or isinstance(value, np.generic | Enum):
        return repr(value)
    if isinstance(value, tuple):
        return repr([_sort_key(member) for member in value])
    plain = [item for item in getattr(value, "__dict__", {}).items() if type(item[1]) in ATOMS]
    return f"{getattr(value, '__qualname__', type(value).__name__)} {plain}"


def _class(cls: type) -> Iterator[Any]:
    """Its methods and values, without what Python and libraries write into a class for their own use."""
    yield cls.__bases__
    for name, member in vars(cls).items():
        if name not in BOOKKEEPING and (not name.startswith("__") or isinstance(member, FunctionType | staticmethod)):
            yield name, member
    for name, field in vars(cls).get("__pydantic_fields__", {}).items():
        yield name, field.default, field.default_factory


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)
