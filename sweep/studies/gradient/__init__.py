"""Learning a rule by gradient descent, in a stationary economy and over a life cycle (Dyer 2019)."""

from sweep.studies import Revision
from sweep.studies.gradient._life_cycle_model import gradient_life_cycle
from sweep.studies.gradient._model import gradient

__all__ = ["gradient", "gradient_life_cycle"]

REVISIONS: dict[str, list[Revision]] = {"gradient": [], "gradient_life_cycle": []}
