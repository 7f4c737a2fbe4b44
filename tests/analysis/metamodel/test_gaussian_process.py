"""The metamodel's Gaussian process, against textbook formulas and functions that are easily misread."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import qmc

from sweep._estimators.gaussian_process import matern, squared_exponential
from sweep.analysis._metamodel._process import FittedProcess, _Likelihood

TEXTBOOK = {
    squared_exponential: lambda r: np.exp(-(r**2) / 2),
    matern: lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("function", "sd", "kernel"),
    [(lambda x: np.sin(3 * x), 0.2, squared_exponential), (abs, 0.002, matern)],
)
def test_it_agrees_with_the_textbook_formulas(function, sd, kernel, rng):
    x, new = rng.uniform(-1, 1, (60, 2)), rng.uniform(-1, 1, (5, 2))
    noise = sd**2 * rng.uniform(0.5, 2, 60)
    y = function(x[:, 0]) + rng.normal(0, np.sqrt(noise))
    fitted = FittedProcess.fit(x, y, noise)
    assert fitted.process.kernel is kernel and np.ptp(fitted.process.noise * fitted.signal - noise) < 1e-9

    def prior(a, b):
        return fitted.signal * TEXTBOOK[kernel](np.linalg.norm((a[:, None] - b) / fitted.process.lengths, axis=-1))

    weights = np.linalg.solve(prior(x, x) + np.diag(fitted.process.noise * fitted.signal), prior(x, new))
    assert fitted.predict(new) == pytest.approx(y.mean() + (y - y.mean()) @ weights)
    assert fitted.variance(new) == pytest.approx(fitted.signal - np.sum(prior(x, new) * weights, axis=0), rel=1e-4)


@pytest.mark.parametrize("kernel", TEXTBOOK)
@pytest.mark.parametrize(("noise", "owner"), [(0.05, [0, 1]), (0, [0, 0])])
def test_the_gradient_of_the_likelihood(kernel, noise, owner, rng):
    x, y = rng.uniform(-1, 1, (25, 2)), rng.normal(size=25)
    likelihood = _Likelihood(x, y, noise * rng.random(25), np.array(owner), kernel)
    logs = rng.normal(size=likelihood.inputs + 2)
    numeric = approx_fprime(logs, lambda at: likelihood.misfit(at, gradient=False)[0])
    assert likelihood.misfit(logs)[1] == pytest.approx(numeric, abs=1e-4)


def test_a_fast_wave_among_idle_inputs_is_not_taken_for_noise():
    def ishigami(x):
        a, b, c = np.pi * x.T[:3]
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    new = 2 * qmc.Sobol(8, rng=0).random(256) - 1
    for seed in range(3):
        x = 2 * qmc.LatinHypercube(8, rng=seed).random(129) - 1
        errors = FittedProcess.fit(x, ishigami(x)).predict(new) - ishigami(new)
        assert np.mean(errors**2) < 0.25 * ishigami(new).var()  # the wave alone is 44% of the variance
