"""A command that ends early, or with a part missing, says so, and its advice loses no run."""

import os
from pathlib import Path

import pytest

MODEL = """
    import errno
    import os
    import signal
    import time

    from sweep._engine.running.progress import Progress

    def disk_is_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def model(x, ending):
        time.sleep(0.3)  # so that each run is a block of its own
        if x == 3 and ending == "interrupted":
            os.kill(os.getpid(), signal.SIGTERM)
        if x == 3:
            Progress.advance = disk_is_full
        return x
"""


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "status"), [("interrupted", 130), ("stopped", 1)])
@pytest.mark.parametrize("options", [[], ["--overwrite"]])
def test_overwrite_is_named_only_if_it_was_given(project, ending, status, options):
    project.write("model.py", MODEL)
    sweep = ("run", "model.py:model", "--set", "x=1,2,3,4", "--set", f"ending={ending}", "--workers", 0)
    advice = project.sweep(*sweep, *options, status=status).stderr
    assert "run the same command" in advice
    assert advice.count("overwrite") == advice.count("same command without --overwrite") == len(options)


SIGNAL_ON_IMPORT = """
    import os, signal, sys

    class Finder:
        def find_spec(self, name, *_):
            if name == os.environ["IMPORTED"]:
                try:
                    os.kill(os.getpid(), signal.SIGTERM)
                except BaseException:  # as Python's own import locks do
                    pass

    sys.meta_path.insert(0, Finder())
"""


@pytest.mark.parametrize("module", ["pydantic", "sweep._engine.planning.plan"])
def test_a_signal_during_the_imports_is_not_lost(project, module):
    project.write("site/sitecustomize.py", SIGNAL_ON_IMPORT)
    project.write("model.py", "def model(x): return x")
    path = os.pathsep.join(["site", *filter(None, [os.environ.get("PYTHONPATH")])])
    sweep = ("run", "model.py:model", "--set", "x=1,2", "--workers", 0)
    ended = project.sweep(*sweep, status=130, env=os.environ | {"PYTHONPATH": path, "IMPORTED": module})
    assert "Traceback" not in ended.stderr and not Path("model.zarr").exists()


@pytest.mark.slow
def test_a_report_without_a_damaged_output_says_so_on_the_terminal(project, run):
    run(lambda x: {"first": x, "second": [x, -x]}, {"x": [1, 2, 3]}, store="c.zarr")
    chunk = next(file for file in Path("c.zarr/second").iterdir() if file.name != "zarr.json")
    chunk.write_bytes(chunk.read_bytes()[:-1])
    said = project.sweep("report", "c.zarr").stderr
    assert "Warning: The report is incomplete." in said and "--repair" in said
