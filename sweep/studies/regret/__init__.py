"""Regret learning (Palmer 2015, chapter 2)."""

from sweep.studies import Revision
from sweep.studies.regret._episode_model import regret_episode
from sweep.studies.regret._model import regret
from sweep.studies.regret._value_model import regret_value

__all__ = ["regret", "regret_episode", "regret_value"]

REVISIONS: dict[str, list[Revision]] = {
    "regret": [
        Revision(
            'regret choices now come from a local search; to go on with the earlier one, fix search = "global"',
            former_defaults={"search": "global"},
        )
    ],
    "regret_episode": [],
    "regret_value": [],
}
