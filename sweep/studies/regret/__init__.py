"""Regret learning (Palmer 2015, chapter 2)."""

from sweep.studies import Revision
from sweep.studies.regret._model import regret

__all__ = ["regret"]

REVISIONS: dict[str, list[Revision]] = {"regret": []}
