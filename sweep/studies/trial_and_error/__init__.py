"""Trial-and-error search for a consumption rule (Allen and Carroll 2001; Palmer 2015, chapter 3)."""

from sweep.studies import Revision
from sweep.studies.trial_and_error._model import trial_and_error

__all__ = ["trial_and_error"]

REVISIONS: dict[str, list[Revision]] = {"trial_and_error": []}
