"""What a sweep that ends early advises must neither lose runs nor name an option that was not given."""

import pytest

MODEL = """
    import errno
    import os
    import signal
    import time

    from sweep._engine.progress import Progress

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
