"""SciPy's results, series on one axis, and very many outputs."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import sweep

A, B = np.random.default_rng(0).normal(size=(2, 20))


@pytest.mark.parametrize(
    "test",
    [
        lambda: stats.ttest_ind(A, B),
        lambda: stats.pearsonr(A, B),
        lambda: stats.quantile_test(A),
        lambda: stats.dunnett(A, control=B, rng=0),
        lambda: stats.chi2_contingency([[1, 2], [3, 4]]),
    ],
)
def test_a_scipy_result_gives_its_public_parts(run, test):
    cube = run(lambda: test())
    assert cube.pvalue.item() == test().pvalue and not any(name.startswith("_") for name in cube.data_vars)


def test_a_scipy_result_with_arrays_may_be_one_of_the_outputs(run):
    cube = run(lambda: {"a": stats.describe(A), "b": stats.chi2_contingency([[1, 2], [3, 4]])})
    assert cube["a.mean"] == A.mean() and cube["b.dof"] == 1


def decay(rate):
    time = np.linspace(0, 2, 5)
    return {"id": 7 + rate, "time": time, "left": np.exp(-rate * time), "gone": 1 - np.exp(-rate * time)}


def test_series_can_share_a_time_axis(run):
    cube = run(sweep.model(dims="time")(lambda rate: decay(rate)), {"rate": [1]})
    assert cube.left.dims == cube.gone.dims == ("rate", "replication", "time") and cube.left.sel(time=1) == np.exp(-1)


@pytest.mark.parametrize(
    ("model", "lead"), [(decay, "left"), (lambda rate: solve_ivp(lambda _, y: -rate * y, (0, 9), [1]), "y")]
)
def test_a_report_leads_with_neither_time_nor_an_index(run, model, lead):
    from sweep.analysis._reading.layout import Layout
    from sweep.analysis._report._digest import Digest

    assert Digest(Layout(run(model, {"rate": [1, 2]})), None).lead.sample().output == lead


def test_too_many_outputs_are_refused_at_the_first_result(run, project):
    calls = []
    with pytest.raises(sweep.SweepError, match="20,001 outputs, and a cube holds 20,000 at most"):
        run(lambda x: calls.append(x) or dict.fromkeys(map(str, range(20_001)), 1.0), {"x": [1, 2]}, store="c.zarr")
    assert len(calls) == 1 and not (project.path / "c.zarr").exists()
