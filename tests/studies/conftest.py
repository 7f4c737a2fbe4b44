import numba
import numpy as np
import pytest

from sweep import studies
from sweep.analysis._output.style import encode


@pytest.fixture
def verdicts():
    return lambda cube: studies.check(cube).set_index("figure")


@pytest.fixture
def drawn():
    def views_of(cube):
        views = list(studies.views(cube))
        assert all(encode(view.figure, "svg") for view in views if view.figure is not None)
        return views

    return views_of


@pytest.fixture
def assert_only_finished_runs_count(verdicts):
    def check(cube):
        first = cube.status.dims[0]
        partial = cube.assign(status=cube.status.where(cube[first] == cube[first][0], 0))
        spoilt = partial.assign({name: cube[name].where(partial.status == 1, 99) for name in cube if name != "status"})
        np.testing.assert_array_equal(verdicts(spoilt).measured, verdicts(partial).measured)
        assert any(view.figure for view in studies.views(partial))
        empty = cube.assign(status=0 * cube.status)
        assert set(verdicts(empty).verdict) == {"not run"} and not list(studies.views(empty))

    return check


@pytest.fixture
def compiled_code(monkeypatch):
    """The LLVM code of a kernel, as a model calls it."""

    def code_of(module, kernel, model, **settings):
        fresh = numba.njit(error_model="numpy")(getattr(module, kernel).py_func)  # cached code cannot be inspected
        monkeypatch.setattr(module, kernel, fresh)
        model(np.arange(8, dtype=np.uint64), **settings)
        return fresh.inspect_llvm(fresh.signatures[0])

    return code_of
