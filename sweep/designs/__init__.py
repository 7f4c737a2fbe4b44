"""Lay out the points of an experiment, and measure how good they are."""

from sweep.designs._design import Design
from sweep.designs._make import make

__all__ = ["Design", "make"]
