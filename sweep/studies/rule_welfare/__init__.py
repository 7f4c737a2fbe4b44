"""The welfare cost of one linear consumption rule."""

from sweep.studies import Revision
from sweep.studies.rule_welfare._model import rule_welfare

__all__ = ["rule_welfare"]

REVISIONS: dict[str, list[Revision]] = {"rule_welfare": []}
