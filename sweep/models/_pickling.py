"""Pickle a live function, or a whole job, for workers."""

import io
import pkgutil
import sys
from typing import Any

import cloudpickle

from sweep.models._fingerprint import LiveFingerprint, global_generator


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imported: set[str] = set()  # the user's modules that unpickling will import

    def reducer_override(self, value: Any) -> Any:
        # `from numpy.random import normal` and SciPy's distributions hold the global generator. A copy of it would
        # never be seeded, and would give every worker the same numbers.
        if name := global_generator(value):
            return pkgutil.resolve_name, (name,)
        if type(value).__name__ == "CPUDispatcher":
            module, name = value.__module__, value.__name__
            if value.stats.cache_path and module != "__main__" and getattr(sys.modules.get(module), name, 0) is value:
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
        (pickler := _Pickler(buffer := io.BytesIO())).dump(value)
        return buffer.getvalue(), pickler.imported
    finally:
        for module in registered:
            cloudpickle.unregister_pickle_by_value(module)
