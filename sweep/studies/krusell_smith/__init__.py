"""Krusell and Smith's (1998) economy, solved by reinforcement learning (Jirnyi and Lepetyuk 2014) or their own way."""

from sweep.studies import Revision
from sweep.studies.krusell_smith._model import krusell_smith

__all__ = ["krusell_smith"]

REVISIONS: dict[str, list[Revision]] = {"krusell_smith": []}
