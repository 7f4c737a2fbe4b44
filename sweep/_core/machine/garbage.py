"""Imports and compilation make a million objects that last, and Python's search for garbage among them is wasted."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Not by `gc.disable`: dask, if imported meanwhile, would take that for the usual state and go back to it."""
    usual = gc.get_threshold()
    gc.set_threshold(0)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def lasting() -> Iterator[None]:
    """No collection looks at what exists by the end of this. It is for the command's imports, not a user's code."""
    with collection_paused():
        yield
        gc.freeze()
