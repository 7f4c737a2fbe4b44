import numba
import numpy as np
import pytest

from sweep.models._builtin.euler import euler
from sweep.models._builtin.trial_and_error import trial_and_error
from sweep.models._kernels import euler as euler_kernel
from sweep.models._kernels import trial_and_error as trial_kernel


@pytest.mark.parametrize(
    ("model", "settings", "module", "hot_loop"),
    [
        (trial_and_error, {"N": 3, "M": 1}, trial_kernel, "_estimate"),
        (euler, {"periods": 3, "risk_aversion": 3.0}, euler_kernel, "_live"),
    ],
    ids=["trial_and_error", "euler"],
)
def test_the_hot_loop_is_compiled_to_vector_instructions(model, settings, module, hot_loop, monkeypatch):
    fresh = numba.njit(error_model="numpy")(getattr(module, hot_loop).py_func)  # cached code cannot be inspected
    monkeypatch.setattr(module, hot_loop, fresh)
    model(np.arange(8, dtype=np.uint64), **settings)
    assert "fdiv <8 x double>" in fresh.inspect_llvm(fresh.signatures[0])
