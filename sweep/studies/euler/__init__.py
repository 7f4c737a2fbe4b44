"""Learning a consumption rule from Euler-equation errors (Howitt and Özak 2014)."""

from sweep.studies import Revision
from sweep.studies.euler._model import euler

__all__ = ["euler"]

REVISIONS: dict[str, list[Revision]] = {"euler": []}
