"""A model behaves on a worker as it does in the caller's process, and what it says reaches the user."""

import logging
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

from sweep.analysis._failures import warning_counts


class Loose(UserWarning):
    pass


def model(case):
    if case == "divide":
        return np.float64(1) / np.float64(0)
    if case in ("warn", "strict", "ignored"):
        for _ in range(3):
            warnings.warn(f"{case} is said", Loose, stacklevel=1)
    if case == "log":
        logging.getLogger("mine").info("wealth is %d", 7)
        logging.getLogger("mine").debug("too fine")
    if case in ("print", "crash"):
        subprocess.run(f"echo {case} said >&2; exit {int(case == 'crash')}", shell=True, check=True)
    if case == "captured":
        subprocess.run("echo no deck >&2; exit 3", shell=True, check=True, capture_output=True)
    return 1


@pytest.mark.parametrize("workers", [0, 1])
def test_rules_warnings_logs_and_printing(workers, run, caplog, capfd):
    cases = ["fine", "divide", "warn", "strict", "ignored", "log", "print", "crash", "captured"]
    with np.errstate(all="raise"), warnings.catch_warnings(record=True) as caught, caplog.at_level("INFO", "mine"):
        warnings.simplefilter("default")
        warnings.filterwarnings("error", "strict", Loose)
        warnings.filterwarnings("ignore", "ignored", UserWarning)
        cube = run(model, {"case": cases}, replications=2, workers=workers)
    failures = {case: text for case, text in zip(cases, cube.failure.values[:, 1], strict=True) if text}
    assert list(failures) == ["divide", "strict", "crash", "captured"]
    assert "It said: crash said" in failures["crash"] and "print said" not in failures["crash"]
    assert "It said: no deck" in failures["captured"]
    assert warning_counts(cube) == [("Loose: warn is said", 2)]
    assert sum("warn is said (first in the run at case = 'warn'" in str(each.message) for each in caught) == 1
    assert [each.getMessage() for each in caplog.records if each.name == "mine"] == ["wealth is 7"] * 2
    assert capfd.readouterr().err.count("print said") == 2


@pytest.mark.slow
def test_a_file_that_workers_share_is_named_but_a_log_is_not(project, run):
    def wrapper(x: int):
        with Path("calls.log").open("a") as log:
            print(x, file=log)
        Path("deck.in").write_text(f"{x}\n")
        Path("meeting", str(__import__("os").getpid())).touch()
        delay = 0.02 if len(list(Path("meeting").iterdir())) > 1 else 0.3  # until both workers are there
        return float(subprocess.check_output(f"sleep {delay}; cat deck.in", shell=True) or 0)

    Path("meeting").mkdir()
    with pytest.warns(UserWarning, match="the same .*deck.in") as caught:
        run(wrapper, {"x": range(100)}, workers=2)
    assert f"the same {project.path / 'deck.in'} at the same time" in str(caught[0].message)
