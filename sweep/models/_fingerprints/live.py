"""The fingerprint of a function, or any value, as it is in memory. It is used for code that has no source file."""

import copyreg
import dis
import gc
import io
import re
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, GeneratorType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from sweep.models._fingerprints.walk import (
    BOOKKEEPING,
    MOVED,
    REFLECTION,
    BasicFingerprint,
    is_users_module,
    nested_code,
)

_VIEWS: tuple[type, ...] = (
    MappingProxyType,
    type({}.keys()),
    type({}.values()),
    type({}.items()),
)  # pickle cannot see inside
_EVALUATORS = {"globals", "eval", "exec", "query", "evaluate"}  # they find variables by names that are written as text
_before_runs: dict[str, str] = {}


class LiveFingerprint(BasicFingerprint):
    """The basic walk, and all else that we know can change a result."""

    def __init__(self, value: Any) -> None:
        self.names: set[str] = set()  # every attribute and global that the user's code names
        self.variables: dict[str, Callable[[], Any]] = {}  # where it holds data: globals, closures, classes
        self.has_sets = False
        self._root = value
        self._modules: dict[str, ModuleType] = {}
        super().__init__(value)
        self._walk_members_of_modules()

    def _walk_members_of_modules(self) -> None:
        """A module may be handed from one function to another, so a member counts if any of them names it."""
        walked: set[tuple[str, str]] = set()
        while named := self._named_members() - walked:
            walked |= named
            for module, name in sorted(named):
                self._walk((module, name, vars(self._modules[module])[name]))

    def _named_members(self) -> set[tuple[str, str]]:
        reflects = not REFLECTION.isdisjoint(self.names)
        return {
            (module_name, name)
            for module_name, module in self._modules.items()
            for name in vars(module)
            if not name.startswith("__") and (name in self.names or (reflects and module_name != "__main__"))
        }

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, FunctionType):
            yield from self._any_function(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if is_users_module(value):
                self._modules[value.__name__] = value
                self.modules |= {value.__name__} - {"__main__"}
        elif isinstance(value, type) and not self._is_users(value):
            yield _library_name(value)
        else:
            self.has_sets |= isinstance(value, set | frozenset)
            yield from super()._parts(value)
            yield from self._class_details(value) if isinstance(value, type) else self._hidden_state(value)

    def _any_function(self, function: FunctionType) -> Iterator[Any]:
        """Whose code it is goes by its globals, because `functools.wraps` gives it another function's name."""
        home = function.__globals__.get("__name__", "")
        if is_users_module(sys.modules.get(home)):
            self.modules |= ({home} & sys.modules.keys()) - {"__main__"}
            yield None if function is self._root else function.__name__
            yield from self._function(function)
            yield from self._function_details(function)
            yield getattr(vars(function).get("__sweep__"), "setup", None)
        elif "<locals>" in function.__code__.co_qualname and not _is_in_library(function):
            yield home, function.__code__.co_qualname, function.__defaults__, function.__kwdefaults__
            yield [_contents(cell) for cell in function.__closure__ or ()]
            yield [item for item in vars(function).items() if item[0] not in BOOKKEEPING - {"__wrapped__"}]
        else:
            yield _library_name(function)

    def _function_details(self, function: FunctionType) -> Iterator[Any]:
        scope, codes = function.__globals__, list(nested_code(function.__code__))
        names = {name for code in codes for name in code.co_names}
        self.names |= names
        for code in codes:
            yield code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_exceptiontable
            for step in dis.get_instructions(code):
                self.has_sets |= step.opname == "BUILD_SET"
                if step.opname == "KW_NAMES":  # `dis` does not look these up on Python 3.11
                    yield code.co_consts[step.arg or 0]
        if not _EVALUATORS.isdisjoint(names):
            written = {word for code in codes for word in _words(code)} - names
            any_number = {"globals", "eval", "exec"} & names  # the name may be put together at run time
            for name, value in sorted(scope.items()):
                is_number = type(value) in (int, float, bool)
                may_be_read = name in written or (any_number and is_number)
                if may_be_read and not name.startswith("_"):
                    yield name, value
        holders: dict[str, Callable[[], Any]] = {
            name: partial(scope.get, name) for name in sorted(names & scope.keys())
        }
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        holders |= {name: partial(_contents, cell) for name, cell in cells}
        holders[f"a default value of {function.__name__}"] = lambda: (function.__defaults__, function.__kwdefaults__)
        self.variables |= {name: get for name, get in holders.items() if not _is_code(get())}

    def _class_details(self, cls: type) -> Iterator[Any]:
        yield cls.__name__, type(cls)
        for name, member in vars(cls).items():
            if name.startswith("__") and isinstance(member, classmethod | property | partial):
                yield name, member
            elif type(member) in (list, dict, set, int, float) and not name.startswith("_"):
                self.variables[f"{cls.__name__}.{name}"] = partial(getattr, cls, name, None)

    def _hidden_state(self, value: Any) -> Iterator[Any]:
        """What an object holds although it wraps a function, or does not pickle it."""
        if isinstance(value, property):
            yield value.fset, value.fdel
        elif isinstance(value, partial):
            yield value.func, value.args, value.keywords
        elif isinstance(value, _VIEWS):
            yield gc.get_referents(value)
        elif isinstance(value, np.ufunc):  # `frompyfunc` makes one from the user's function
            yield value.__name__, value.nin, value.nout, [each for each in gc.get_referents(value) if callable(each)]
        elif isinstance(value, GeneratorType):
            frame = value.gi_frame
            yield frame and (value.gi_code.co_code, frame.f_lasti, dict(frame.f_locals))
        elif isinstance(value, weakref.ref):
            yield value()
        elif isinstance(value, memoryview):
            yield value.tobytes()
        elif type(value) in copyreg.dispatch_table:  # such as a regular expression
            yield copyreg.dispatch_table[type(value)](value)
        elif type(value).__module__.startswith("numba."):
            frozen = getattr(value, "_can_compile", True) is False  # to the signatures that it was given
            yield str(getattr(value, "locals", None)), str(value.signatures) if frozen else None
        elif not isinstance(value, io.IOBase) and (self._is_users(type(value)) or "__wrapped__" in _attributes(value)):
            attributes = _attributes(value).items()
            yield type(value), [item for item in attributes if not item[0].startswith("__")]


def _attributes(value: Any) -> dict[str, Any]:
    """In its dictionary and its slots, whatever its own `__getstate__` leaves out."""
    with suppress(TypeError):
        state = object.__getstate__(value)
        parts = state if isinstance(state, tuple) else (state,)
        return {name: member for part in parts for name, member in (part or {}).items()}  # type: ignore[union-attr]
    return getattr(value, "__dict__", {})


def _contents(cell: Any) -> Any:
    with suppress(ValueError):  # not yet assigned
        return cell.cell_contents
    return None


def _is_code(value: Any) -> bool:
    return isinstance(value, ModuleType | FunctionType | type)


def _is_in_library(function: FunctionType) -> bool:
    """Whether a library offers this very function, as opposed to having made it for the user."""
    found: Any = sys.modules.get(function.__module__)
    if is_users_module(found):
        return False
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function


def _library_name(value: Any) -> tuple[str, str]:
    """Our own names count without their private modules, which may move."""
    module = MOVED.get(value.__module__, value.__module__ or "")
    return "sweep" if module.startswith("sweep._") else module, value.__qualname__


def _words(code: CodeType) -> list[str]:
    return [word for text in code.co_consts if isinstance(text, str) for word in re.findall(r"\w+", text)]


def as_first_seen(digest: str) -> str:
    """Runs in this process may change an object, say by filling a cache. That is not an edit."""
    return _before_runs.get(digest, digest)


def note_effect_of_runs(before: str, after: str) -> None:
    if after != before:
        _before_runs[after] = before
