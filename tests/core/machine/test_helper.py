"""The command analyses and draws in copies of its process."""

import os
import signal
import time

import psutil
import pytest

import sweep
from sweep._core.machine import helper
from sweep._core.machine.helper import Helper, from_both_ends


@pytest.fixture(autouse=True)
def allowed(monkeypatch):
    monkeypatch.setattr(helper, "_allowed", True)


def done_by_helper(work, *arguments, **options):
    with Helper(work, **options) as copy:
        copy.start(*arguments)
        return copy.result()


def test_it_prepares_and_works_in_another_process():
    prepared = []
    found = done_by_helper(lambda more: (os.getpid(), prepared + more), [2], prepare=lambda: prepared.append(1))
    assert found[0] != os.getpid() and found[1] == [1, 2] and prepared == []


def test_its_error_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        done_by_helper(lambda: 1 / 0)


def test_one_that_is_not_needed_ends_at_once():
    before, start = set(psutil.Process().children()), time.monotonic()
    with Helper(print, prepare=lambda: time.sleep(60)):
        (copy,) = set(psutil.Process().children()) - before
    assert not copy.is_running() and time.monotonic() - start < 30


@pytest.mark.parametrize("dies", [False, True])
def test_tasks_are_shared_and_those_of_a_copy_that_dies_are_done_here(tmp_path, project, dies):
    here, begun = os.getpid(), tmp_path / "begun"

    def last():
        begun.touch()
        return os.kill(os.getpid(), signal.SIGKILL) if dies and os.getpid() != here else os.getpid()

    def first():
        project.wait_until(begun.exists)
        return os.getpid()

    one, two, three = from_both_ends([first, lambda: 2, last])
    assert (one, two) == (here, 2) and (three == here) == dies


def test_the_command_writes_the_page_and_figures_that_python_does(project, run, monkeypatch):
    monkeypatch.setattr(helper, "_allowed", False)
    cube = run(lambda rng, x: x + rng.normal(), {"x": [1, 2, 3]}, replications=30, store="c.zarr")
    project.sweep("report", "c.zarr", "--save", "command")
    sweep.analysis.report(cube, "python.html", save="python")
    assert (project.path / "c.html").read_text() == (project.path / "python.html").read_text()
    command, python = (
        {file.name: file.read_bytes() for file in (project.path / folder).iterdir()} for folder in ("command", "python")
    )
    assert command == python and sum(name.endswith(".svg") for name in command) > 1
