"""What happens while a machine has no compiled code yet."""

from filelock import FileLock

from sweep.studies import cache_folder
from sweep.studies._shared import chores


def test_a_sweep_says_once_that_it_is_compiling_and_a_later_one_does_not(project, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(project.path / "cache"))
    project.write(
        "slow.py",
        """
        import time
        import numba.extending
        import sweep

        @numba.extending.intrinsic
        def slow_to_compile(_):
            time.sleep(1.2)
            return numba.float64(), lambda context, *_: context.get_constant(numba.float64, 1.0)

        @sweep.kernel
        def one():
            return slow_to_compile()

        def model():
            time.sleep(1.2)
            return one()
        """,
    )
    command = ("run", "slow.py:model", "--no-report", "--overwrite", "--workers")
    assert project.sweep(*command, 1).stderr.count("Compiling the model") == 1
    assert not list((project.path / "cache" / "compiling").iterdir())
    assert "ompiling" not in project.sweep(*command, 0).stderr


def test_a_chore_that_another_is_doing_is_left_to_it(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    done = []
    with FileLock(cache_folder(chores.__name__) / "taken.lock"):
        chores.share(taken=lambda: done.append("taken"), free=lambda: done.append("free"))
    assert done == ["free"]
