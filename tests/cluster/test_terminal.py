"""What surrounds the driver's process."""

import os
import pty
import signal
import subprocess

import pytest

import sweep

MODEL = """
    import os, time

    def model(x):
        open("calls.log", "w").write("begun")
        while not os.path.exists("go"):
            time.sleep(0.01)
        print("chatter" * 5000, flush=True)
        return x
"""


@pytest.mark.slow
@pytest.mark.parametrize("opened", [os.pipe, pty.openpty])
def test_a_closed_pipe_or_terminal_does_not_end_a_sweep(project, opened):
    project.write("model.py", MODEL)
    ours, theirs = opened()
    options = {"stdin": subprocess.DEVNULL, "stdout": theirs, "stderr": theirs}
    driver = project.start("run", "model.py:model", "--set", "x=1,2", "--workers", 0, "--no-report", **options)
    project.wait_until(project.calls)
    for end in (ours, theirs):
        os.close(end)
    driver.send_signal(signal.SIGHUP)
    project.write("go", "")
    assert driver.wait() == 0 and (sweep.open("model.zarr").status == 1).all()


def test_a_cube_in_a_submitted_jobs_folder_is_warned_of(project, run, monkeypatch, capsys):
    folder = project.path / "ray/session_2026-01-01_1/runtime_resources/working_dir_files/_ray_pkg_1"
    folder.mkdir(parents=True)
    monkeypatch.chdir(folder)
    run(lambda: 1, store=project.path / "lasting.zarr")
    assert not capsys.readouterr().err
    run(lambda: 1, store="c.zarr")
    assert "c.zarr lies in Ray's temporary folder" in capsys.readouterr().err
