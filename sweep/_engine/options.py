"""How a sweep is run, as opposed to what it computes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RunOptions:
    workers: int | None = None
    address: str | None = None
    overwrite: bool = False
    accept_code_change: bool = False
    retry_failed: bool = False
    repair: bool = False
    fail_fast: bool = False
    progress: bool = True
