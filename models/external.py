"""The same epidemic from an external program. Copy this to wrap a simulator of your own."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import sweep


@sweep.model(files=["simulator.py"])  # it travels to every node, and an edit to it is an edit to the model
def outbreak(seed: int, r0: float, vaccinated: float = 0.0, population: int = 1000) -> dict:
    settings = {"seed": seed, "r0": r0, "vaccinated": vaccinated, "population": population}
    with tempfile.TemporaryDirectory() as scratch:  # runs at the same time must not share files
        Path(scratch, "settings.json").write_text(json.dumps(settings))
        # A list of arguments and no shell, so that no value is ever read as a command.
        command = [sys.executable, "-I", "-S", Path(__file__).with_name("simulator.py"), "settings.json", "result.json"]
        ended = subprocess.run(
            command, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60
        )
        if ended.returncode:
            raise RuntimeError(f"the simulator ended with status {ended.returncode}: {ended.stderr[-500:]}")
        return json.loads(Path(scratch, "result.json").read_text())
