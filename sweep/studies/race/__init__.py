"""Every learner in one economy, scored alike: the comparison that Palmer (2015) leaves to future work."""

from sweep.studies import Revision
from sweep.studies.race._model import race

__all__ = ["race"]

REVISIONS: dict[str, list[Revision]] = {
    "race": [
        Revision(
            'its regret learner now uses a local search; to go on with the earlier one, fix search = "global"',
            former_defaults={"search": "global"},
        )
    ]
}
