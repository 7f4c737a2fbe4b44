"""Imports and compilation make a million objects that last, and Python's search for garbage among them is wasted."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def lasting() -> Iterator[None]:
    """No collection looks at what exists by the end of this. It is for the command's imports, not a user's code."""
    with collection_paused():
        yield
        gc.freeze()
