"""`sweep.kernel`: numba compilation with a disk cache that cannot go stale."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from filelock import FileLock
from numba.core import event

from sweep._core.machine import compiling
from sweep._core.machine.cache import cache_folder
from sweep._core.machine.garbage import collection_paused
from sweep._core.machine.sources import all_sources, import_root, is_installed, local_sources

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Function | None = None, /, **options: Any) -> Function | Callable[[Function], Function]:
    """Compile a function with `numba.njit`, and cache the result so that each machine compiles it only once.

    numba's own cache does not notice an edit to a called function in another file. This cache is keyed on the
    function's file and every local module that it imports, and one process compiles while the others wait.

    Args:
        function: The function to compile.
        **options: Options for `numba.njit`, as in `@sweep.kernel(fastmath=True)`.

    Returns:
        The function, which is compiled at its first call; or a decorator, if only options are given.

    Examples:
        >>> import sweep
        >>> @sweep.kernel
        ... def compound(rate, years):
        ...     return (1 + rate) ** years
        >>> compound(0.5, 2)
        2.25
    """

    def compile_lazily(function: Function) -> Function:
        folder = _cache_of(function)
        if folder is None or numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return cast(Function, numba.njit(**{**options, "cache": False})(function))
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            dispatcher = numba.njit(**{**options, "cache": True})(function)
        finally:
            numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
        _compile_in_turn(dispatcher, folder / f"{function.__name__}.lock")
        if options.get("forceinline"):
            _inline_without_wrappers(dispatcher, options)
        return cast(Function, dispatcher)

    return compile_lazily if function is None else compile_lazily(function)


def _cache_of(function: Callable[..., Any]) -> Path | None:
    """The cache folder for the function's module, or None for code without a file of its own."""
    file = Path(function.__code__.co_filename)
    if function.__module__ not in sys.modules or function.__module__ == "__main__" or not file.is_file():
        return None
    scope = function.__globals__
    if "__sweep_cache__" not in scope or scope["__sweep_cache__"][0] is not scope.get("__spec__"):  # new or reloaded
        sources = _sources_of(file, function.__module__)
        digest = hashlib.sha256(repr(sources).encode()).hexdigest()[:20]
        scope["__sweep_cache__"] = scope.get("__spec__"), cache_folder("kernels", digest)
    return scope["__sweep_cache__"][1]


def _sources_of(file: Path, module: str) -> object:
    if is_installed(file):
        return local_sources(file, import_root(file, module))
    return sorted((name, source) for name, (_, source) in all_sources(file, module).items())


def _inline_without_wrappers(dispatcher: Any, options: dict[str, Any]) -> None:
    """Let other kernels call a copy without the wrappers that Python needs, which can outweigh a small function."""
    bare: dict[str, Any] = {"cache": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    copy = numba.njit(**options | bare)(dispatcher.py_func)
    dispatcher.get_call_template, dispatcher.get_overload = copy.get_call_template, copy.get_overload


def _compile_in_turn(dispatcher: Any, lock_file: Path) -> None:
    compile_now = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        lock, announcer = FileLock(lock_file, is_singleton=True), event.install_listener("numba:compile", _Announcer())
        with lock, announcer, collection_paused():
            return compile_now(signature)

    dispatcher.compile = compile_locked


class _Announcer(event.Listener):
    """Says what this process is compiling, for `Progress` to see. A kernel that is read from the cache says nothing."""

    _depth = 0  # of the process, since kernels compile those that they call

    def on_start(self, started: event.Event) -> None:
        if not _Announcer._depth:
            compiling.begin(started.data["dispatcher"].py_func)
        _Announcer._depth += 1

    def on_end(self, _: event.Event) -> None:
        _Announcer._depth -= 1
        if not _Announcer._depth:
            compiling.end()
