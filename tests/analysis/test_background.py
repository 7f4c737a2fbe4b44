"""The command draws a report's figures in copies of its process."""

import os
import signal

import pytest

import sweep
from sweep.analysis._report._background import in_background

pytestmark = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="with one core there is no background")


def test_the_work_is_done_in_another_process():
    assert in_background(os.getpid)() != os.getpid()


def test_its_error_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        in_background(lambda: 1 / 0)()


def test_the_work_of_a_copy_that_dies_is_done_here():
    here = os.getpid()
    assert in_background(lambda: "done" if os.getpid() == here else os.kill(os.getpid(), signal.SIGKILL))() == "done"


def test_the_command_writes_the_page_and_figures_that_python_does(project, run):
    cube = run(lambda rng, x: x + rng.normal(), {"x": [1, 2, 3]}, replications=30, store="c.zarr")
    project.sweep("report", "c.zarr", "--save", "command")
    sweep.analysis.report(cube, "python.html", save="python")
    assert (project.path / "c.html").read_text() == (project.path / "python.html").read_text()
    command, python = (
        {file.name: file.read_bytes() for file in (project.path / folder).iterdir()} for folder in ("command", "python")
    )
    assert command == python and sum(name.endswith(".svg") for name in command) > 1
