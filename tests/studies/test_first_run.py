"""What happens while a machine has no compiled code yet."""

import math
import subprocess
import sys
from functools import partial

import numba
import pytest
from filelock import FileLock

from sweep.studies import cache_folder
from sweep.studies._shared import chores
from sweep.studies._shared.elementary import exp


@pytest.mark.slow
def test_a_sweep_says_what_it_is_compiling_and_a_later_one_does_not(project, monkeypatch):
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
    assert project.sweep(*command, 1).stderr.count("0/1 runs, compiling slow.one") == 1
    assert not list((project.path / "cache" / "compiling").iterdir())
    assert "ompiling" not in project.sweep(*command, 0).stderr


def test_a_chore_that_another_is_doing_is_left_to_it(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    done = []
    with FileLock(cache_folder(chores.__name__) / "taken.lock"):
        chores.share({name: partial(done.append, name) for name in ("taken", "free")})
    assert done == ["free"]


def test_spare_chores_are_done_only_while_a_needed_one_is_in_other_hands(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    done, other = [], FileLock(cache_folder(chores.__name__) / "needed.lock")
    needed = {"needed": partial(done.append, "needed")}
    spare = {"first": lambda: (done.append("first"), other.release()), "second": partial(done.append, "second")}
    chores.share(needed, spare=spare)
    assert done == ["needed"]
    other.acquire()
    chores.share(needed, spare=spare)
    assert done == ["needed", "first"]


@pytest.mark.slow
def test_what_the_race_prepares_is_all_that_its_learners_compile():
    """Preparing a kernel for other argument types would only add to the first run."""
    script = """if True:
        import numpy as np
        from sweep.studies.race import _model as race

        setting = dict(risk_aversion=3.0, discount=0.95, interest=1.0, income="three_point", income_sd=0.2)
        learners = "regret", "trial_and_error", "euler", "imitation", "gradient"
        for learner in learners:
            race._prepare(learner, "bounded", **setting)
        from sweep.studies.euler._kernel import _live as euler
        from sweep.studies.evolution._kernel import _live as evolution
        from sweep.studies.gradient._kernel import _descend_stationary
        from sweep.studies.regret._kernel import _learn
        from sweep.studies.trial_and_error._kernel import _estimate

        for learner in learners:
            race.race(np.arange(2, dtype=np.uint64), learner, periods=60)
        print([len(each.signatures) for each in (euler, evolution, _descend_stationary, _learn, _estimate)])
    """
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True).strip() == "[1, 1, 1, 1, 1]"


def test_an_inlined_kernel_serves_python_and_other_kernels_alike():
    assert exp(1.0) == pytest.approx(math.e, rel=1e-15)
    assert numba.njit(lambda x: exp(x) + exp(2 * x))(1.0) == exp(1.0) + exp(2.0)
    assert exp(2.0) == pytest.approx(math.e**2, rel=1e-15)
