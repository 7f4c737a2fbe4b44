"""Sobol indices of a metamodel, for hypercubes, classical designs and tables of points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from sweep._core.errors import SweepError
from sweep.analysis._intervals import student
from sweep.analysis._responses import Responses
from sweep.analysis._sensitivity._aliases import confounding
from sweep.analysis._sensitivity._gaussian_process import GaussianProcess
from sweep.analysis._sensitivity._regression import Regression, all_terms, estimable, expand
from sweep.analysis._sensitivity._result import Result, index_table
from sweep.analysis._sensitivity._space import Space
from sweep.analysis._words import percent

CLASSICAL = ("fractional", "plackett_burman", "box_behnken", "central_composite")  # each made for one regression
FOLDS = 5
MOST_POINTS = 20_000
TRUSTED = 0.7  # the least share of the variance that is not noise which a metamodel must predict
Metamodel = Regression | GaussianProcess


@dataclass(frozen=True)
class _Fit:
    name: str
    model: Metamodel
    variants: list[Metamodel]  # fitted to other parts of the data, or to other noise
    held_out: np.ndarray
    r2: float


def from_metamodel(responses: Responses, confidence: float) -> Result:
    layout = responses.layout
    points = np.random.default_rng(0).permutation(np.flatnonzero(responses.usable))[:MOST_POINTS]
    if len(points) < 4 or not any(np.ptp(each.codes[points]) for each in layout.factors.values()):
        raise SweepError(
            f"A metamodel needs at least 4 different points with a finite {responses.output!r}. Use a larger design."
        )
    space, means = Space(layout, points), responses.mean[points]
    centre, scale = means.mean(), means.std() or 1.0
    x, y, noise = space.encode(space.codes), (means - centre) / scale, responses.noise[points] / scale
    ceiling = max(1 - float(noise.var(axis=0).sum()), 0)  # the R² of the true expected outcome
    with threadpool_limits(1):  # on matrices this small, threads only wait for each other
        if layout.kind in CLASSICAL:
            fits = [_planned(layout.kind, x, y, noise if responses.replicated else noise[:, :0])]
        else:
            folds = _folds(space)
            fits = [_validated("second-order regression", Regression.fit, x, y, folds)]
            if fits[0].r2 < 0.98 * ceiling and len(y) >= 10:
                fits.append(_validated("Gaussian process", GaussianProcess.fit, x, y, folds))
        best = fits[-1] if fits[-1].r2 > fits[0].r2 else fits[0]
        uniform = qmc.Sobol(2 * len(space.factors), seed=0).random(4096 if len(space.factors) <= 12 else 1024)
        a, b = (space.encode(space.draw(half)) for half in np.hsplit(uniform, 2))
        indices = _indices(best.model, space, a, b)
        half_width = _half_width(best, space, a[:512], b[:512], layout.kind in CLASSICAL, confidence)
        curves = _main_effects(best.model, space, a[:64])
    result = Result(best.name, index_table(space.names, indices, indices - half_width, indices + half_width))
    result.fit, result.held_out = best.r2, (means, centre + scale * best.held_out)
    result.curves = {name: (levels, centre + scale * curve) for name, (levels, curve) in curves.items()}
    _judge(result, fits, ceiling)
    if not best.variants:
        result.notes.append("Intervals would need replications.")
    if layout.record.where or (responses.wanted & ~responses.usable).any():
        result.notes.append("The indices cover the factors' whole ranges, so the metamodel fills in missing regions.")
    regression = fits[0].model
    assert isinstance(regression, Regression)
    large = (abs(regression.coefficients[1:]) * expand(x, regression.terms).std(axis=0)) ** 2 > 0.02
    warnings, notes = confounding(space, x, regression.terms[large])
    result.warnings += warnings
    result.notes += notes
    return result


def _folds(space: Space) -> np.ndarray:
    """Each point's fold. Points that differ only in cross factors stay together, or they would give each other away."""
    design = [index for index, each in enumerate(space.factors) if not each.crossed]
    first, inverse = np.unique(space.codes[:, design], axis=0, return_index=True, return_inverse=True)[1:]
    if len(first) < 2 * FOLDS:
        return np.arange(len(space.codes)) % FOLDS
    return np.argsort(np.argsort(first))[inverse.ravel()] % FOLDS


def _validated(
    name: str, fit: Callable[[np.ndarray, np.ndarray], Metamodel], x: np.ndarray, y: np.ndarray, folds: np.ndarray
) -> _Fit:
    """Terms and length scales are chosen anew without each fold; otherwise even pure noise would seem to fit."""
    held_out, variants = np.empty(len(y)), []
    for fold in np.unique(folds):
        variants.append(fit(x[folds != fold], y[folds != fold]))
        held_out[folds == fold] = variants[-1].predict(x[folds == fold])
    return _Fit(name, fit(x, y), variants, held_out, 1 - float(np.mean((y - held_out) ** 2)))


def _planned(kind: str, x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> _Fit:
    """The regression that a classical design was made for, with one of each set of aliased terms."""
    terms = all_terms(x.shape[1])
    terms = estimable(x, terms[: x.shape[1]] if kind == "plackett_burman" else terms)
    model = Regression.fit(x, y, terms)
    variants: list[Metamodel] = [Regression.fit(x, y + each, terms) for each in noise.T]
    held_out = model.leave_one_out(x, y)
    if np.isnan(held_out).any():  # no point to spare: test the terms that matter, which is somewhat optimistic
        spared = replace(model, terms=terms[abs(model.coefficients[1:]) * expand(x, terms).std(axis=0) > 0.1])
        held_out = Regression.fit(x, y, spared.terms).leave_one_out(x, y)
    name = "second-order regression" if (terms[:, 1] >= 0).any() else "main-effects regression"
    return _Fit(name, model, variants, held_out, 1 - float(np.mean((y - held_out) ** 2)))


def _indices(model: Metamodel, space: Space, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """First-order and total indices by the estimators of Saltelli et al. (2010), on quasi-random points."""
    at_a, at_b = model.predict(a), model.predict(b)
    both = np.r_[at_a, at_b]
    if both.var() < 1e-12:
        return np.zeros((2, len(space.factors)))
    changes = np.array([model.predict(np.where(space.owner == i, b, a)) - at_a for i in range(len(space.factors))])
    first, total = changes @ (at_b - both.mean()) / len(a), np.mean(changes**2, axis=1) / 2
    return np.array([np.minimum(first, total), total]) / both.var()


def _half_width(fit: _Fit, space: Space, a: np.ndarray, b: np.ndarray, planned: bool, confidence: float) -> np.ndarray:
    """By the jackknife over folds or, for a planned regression, from the replications' noise."""
    if not fit.variants:
        return np.full((2, len(space.factors)), np.nan)
    others = np.array([_indices(each, space, a, b) for each in fit.variants])
    variance = others.var(axis=0) * (len(others) if planned else len(others) - 1)
    return np.sqrt(variance) * student(np.array([len(others) - 1]), confidence)


def _main_effects(model: Metamodel, space: Space, others: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The prediction along each numeric factor, averaged over the other factors."""
    codes = space.draw(np.linspace(0, 1 - 1e-9, 25)[:, None].repeat(len(space.factors), axis=1))
    along, curves = space.encode(codes), {}
    for index, factor in enumerate(space.factors):
        if factor.numeric:
            x = np.where(space.owner == index, along[:, None], others).reshape(-1, along.shape[1])
            curves[factor.name] = factor.levels[codes[:, index]], model.predict(x).reshape(len(along), -1).mean(axis=1)
    return curves


def _judge(result: Result, fits: list[_Fit], ceiling: float) -> None:
    if math.isnan(result.fit):
        result.notes.append("The design has no points to spare, so the fit cannot be cross-validated.")
        return
    scores = "; ".join(f"{each.name} {each.r2:.3f}" for each in fits)
    limit = f" Noise allows at most about {ceiling:.3f}." if ceiling < 0.9995 else ""
    result.notes.append(f"Cross-validated R²: {scores}.{limit}")
    if result.fit < max(TRUSTED * ceiling, 0.25):
        result.distrust(
            f"The fit is too poor to trust: the metamodel predicts {percent(max(result.fit, 0))} of the variance at "
            "points that it has not seen. Use more points or replications, or a saltelli design."
        )
