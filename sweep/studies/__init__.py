"""The papers' experiments as sweep files, with their published figures."""

from sweep.studies._catalogue import check, has_checks, views

__all__ = ["check", "has_checks", "views"]
