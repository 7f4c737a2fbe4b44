"""What a worker saw of the model's doings during a block, beside its results."""

import logging
from dataclasses import dataclass, field


@dataclass
class Observations:
    worker: tuple[str, int] = ("", 0)  # its host and process
    logs: list[logging.LogRecord] = field(default_factory=list)
    rewritten: set[str] = field(default_factory=set)  # files that were written anew, and that a run may have read
    # After a repeated run only:
    changed_state: list[str] | None = None  # None, or the model's variables that are no longer as they were loaded
    uses_sets: bool = False
