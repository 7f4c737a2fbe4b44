"""Life-cycle saving, and its estimate from household wealth (Palmer 2015, chapter 4)."""

from sweep.studies import Revision
from sweep.studies.life_cycle._estimate_model import life_cycle_estimate
from sweep.studies.life_cycle._model import life_cycle

__all__ = ["life_cycle", "life_cycle_estimate"]

REVISIONS: dict[str, list[Revision]] = {"life_cycle": [], "life_cycle_estimate": []}
