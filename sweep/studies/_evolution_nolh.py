"""The claims of the `evolution` study, tested on our own design."""

from sweep.studies._evolution import checks, views

__all__ = ["checks", "views"]
