"""A regression or a Gaussian process through the points' means, and how far it can be trusted.

Given its terms or length scales, either is linear in the data. So it smooths each column of replication noise along
with the means, and those columns say how much of any prediction is noise: under common random numbers too, where
noise can be as smooth as an effect.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from sweep._core.errors import SweepError
from sweep.analysis._metamodel._domain import CLASSICAL, Domain
from sweep.analysis._metamodel._gaussian_process import GaussianProcess
from sweep.analysis._metamodel._regression import Regression, all_terms, estimable, expand
from sweep.analysis._metamodel._space import Space
from sweep.analysis._responses import Responses
from sweep.analysis._words import counted, percent

FOLDS = 5
MOST_POINTS = 20_000
TRUSTED = 0.7  # the least share of the variance that is not noise which a metamodel must predict
POINTS_PER_FACTOR = 5
Smoother = Regression | GaussianProcess
_controller = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """On matrices this small, threads only wait for each other."""
    return _controller().limit(limits=1)


@dataclass(frozen=True)
class Candidate:
    name: str
    model: Smoother
    variants: list[Smoother]  # each fitted without one fold of the points
    errors: np.ndarray  # of each point's layers, predicted from other points
    typical_variance: float  # what `model.variance` said of such predictions

    @property
    def r2(self) -> float:
        return 1 - float(np.mean(self.errors[:, 0] ** 2))

    def unexplained(self) -> tuple[float, float]:
        """The mean squared error at new points that is not replication noise, and the standard error of that."""
        own, noise = self.errors[:, 0], self.errors[:, 1:]
        excess = own**2 - np.sum(noise**2, axis=1)
        shared = 2 * own @ noise / len(own)  # noise that all points have in common does not average out
        return float(excess.mean()), math.sqrt(max(excess.var(ddof=1) / len(own), shared @ shared))


class Fit:
    """Values are in units of the standard deviation of the points' means, about their mean."""

    def __init__(self, responses: Responses, most_points: int = MOST_POINTS) -> None:
        responses.require_values()
        layout, responses = responses.layout, responses.once()
        points = np.random.default_rng(0).permutation(np.flatnonzero(responses.usable))[:most_points]
        if len(points) < 4 or not any(np.ptp(each.codes[points]) for each in layout.factors.values()):
            raise SweepError(
                f"A metamodel needs at least 4 different points with a finite {responses.output!r}. Run more points."
            )
        self.responses, self.space = responses, Space(layout, points)
        self.domain = Domain(layout, self.space, responses.wanted)
        self.means = responses.mean[points]
        self.centre, self.scale = self.means.mean(), self.means.std() or 1.0
        self._positions = self.space.positions(points)
        self.x = self.space.encode(self._positions)
        noise = responses.noise[points] if responses.run_variance > 0 else np.empty((len(points), 0))
        y = np.column_stack([self.means - self.centre, noise]) / self.scale
        self.ceiling = max(1 - float(y[:, 1:].var(axis=0).sum()), 0)  # the R² of the true expected outcome
        known = responses.run_variance > 0 and not layout.common_random_numbers
        variances = responses.run_variance / responses.n[points] / self.scale**2 if known else np.zeros(len(points))
        with one_thread():
            self.candidates = (
                [_planned(layout.kind, self.x, y)] if layout.kind in CLASSICAL else self._tried(y, variances)
            )
        self.best = self.candidates[-1] if self.candidates[-1].r2 > self.candidates[0].r2 else self.candidates[0]

    def most_unexplained(self, multiple: float) -> float:
        """An upper bound on the mean squared error of the best candidate's form; NaN with no points to test it on."""
        unexplained, error = self.best.unexplained()
        return float(np.maximum(unexplained, 0) + multiple * error)

    @property
    def note(self) -> str:
        if math.isnan(self.best.r2):
            return "The design has no points to spare, so the fit cannot be cross-validated."
        scores = "; ".join(f"{each.name} {each.r2:.3f}" for each in self.candidates)
        limit = f" Noise allows at most about {self.ceiling:.3f}." if self.ceiling < 0.9995 else ""
        return f"Cross-validated R²: {scores}.{limit}"

    def objections(self) -> list[str]:
        """Reasons to doubt all that the metamodel says, the weightiest first."""
        texts, r2, factors = [], self.best.r2, len(self.space.axes)
        if r2 < max(TRUSTED * self.ceiling, 0.25):
            texts.append(
                f"The fit is too poor to trust: the metamodel predicts {percent(max(r2, 0))} of the variance at "
                "points that it has not seen. Use more points or replications, or a saltelli design."
            )
        if self.best.variants and len(self.x) < POINTS_PER_FACTOR * factors and r2 < 0.99:
            texts.append(
                f"{len(self.x)} points are too few for {counted(factors, 'factor')}: effects can be missed, or put "
                f"down to the wrong one. Use at least {POINTS_PER_FACTOR * factors}, and better twice that."
            )
        return texts

    def _tried(self, y: np.ndarray, variances: np.ndarray) -> list[Candidate]:
        x, folds = self.x, self._folds()
        tried = [_validated("second-order regression", lambda kept: Regression.fit(x[kept], y[kept]), x, y, folds)]
        unexplained, error = tried[0].unexplained()
        if unexplained > max(0.002, 1.5 * error) and len(y) >= 10:

            def process(kept: np.ndarray) -> GaussianProcess:
                return GaussianProcess.fit(x[kept], y[kept], variances[kept], self.space.owner)

            tried.append(_validated("Gaussian process", process, x, y, folds))
        return tried

    def _folds(self) -> np.ndarray:
        """Points that differ only in cross factors stay in one fold, or they would give each other away."""
        design = [index for index, axis in enumerate(self.space.axes) if not axis.factor.crossed]
        first, inverse = np.unique(self._positions[:, design], axis=0, return_index=True, return_inverse=True)[1:]
        if len(first) < 2 * FOLDS:
            return np.arange(len(self.x)) % FOLDS
        return np.argsort(np.argsort(first))[inverse.ravel()] % FOLDS


def _validated(
    name: str, fit: Callable[[np.ndarray], Smoother], x: np.ndarray, y: np.ndarray, folds: np.ndarray
) -> Candidate:
    """Terms and length scales are chosen anew without each fold; otherwise even pure noise would seem to fit."""
    errors, variants, variances = np.empty(y.shape), [], []
    for fold in np.unique(folds):
        left_out = folds == fold
        variants.append(fit(~left_out))
        errors[left_out] = y[left_out] - variants[-1].predict(x[left_out])
        variances.append(variants[-1].variance(x[left_out][:200]))
    return Candidate(name, fit(np.ones(len(y), bool)), variants, errors, float(np.concatenate(variances).mean()))


def _planned(kind: str, x: np.ndarray, y: np.ndarray) -> Candidate:
    """The regression that a classical design was made for, with one of each set of aliased terms."""
    terms = all_terms(x.shape[1])
    terms = estimable(x, terms[: x.shape[1]] if kind == "plackett_burman" else terms)
    model = Regression.fit(x, y, terms)
    held_out = model.leave_one_out(x, y)
    if np.isnan(held_out).any():  # no point to spare: test the terms that matter, which is somewhat optimistic
        spared = replace(model, terms=terms[abs(model.coefficients[1:, 0]) * expand(x, terms).std(axis=0) > 0.1])
        held_out = Regression.fit(x, y, spared.terms).leave_one_out(x, y)
    name = "second-order regression" if (terms[:, 1] >= 0).any() else "main-effects regression"
    return Candidate(name, model, [], y - held_out, float(model.variance(x).mean()))
