"""Repeat runs in a new Python process, with the hash seed that workers have. This process cannot change its own."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress

from sweep._core.errors import SweepError
from sweep._core.results import Block
from sweep._core.task import Task
from sweep.cluster._settings import hash_seed
from sweep.models._running.job import Job

TIMEOUT_SECONDS = 3.0  # seconds, most of them to start Python and import the model's libraries
_PROGRAM = """
import os, pickle, sys
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:], job, tasks = pickle.load(sys.stdin.buffer)
with pickle.loads(job).loaded() as compute, answer:
    pickle.dump([compute(task, 0) for task in tasks], answer)
"""


def in_another_process(job: Job, tasks: list[Task]) -> list[Block]:
    """Nothing if this process has that hash seed already, or if the other does not answer in time."""
    if not tasks or hash_seed().items() <= os.environ.items():
        return []
    with suppress(SweepError, OSError, subprocess.SubprocessError):
        ran = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM],
            input=pickle.dumps((sys.path, job.packed(), tasks)),
            env=os.environ | hash_seed(),
            capture_output=True,
            timeout=TIMEOUT_SECONDS,
            check=True,
        )
        return pickle.loads(ran.stdout)
    return []
