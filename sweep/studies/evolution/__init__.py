"""Learning by a genetic algorithm, imitation and expectations (Yıldızoğlu, Sénégas, Salle and Zumpe 2011)."""

from sweep.studies import Revision
from sweep.studies.evolution._model import evolution

__all__ = ["evolution"]

REVISIONS: dict[str, list[Revision]] = {"evolution": []}
