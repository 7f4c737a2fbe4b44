"""A regression or a Gaussian process through the points' means, and how far it can be trusted.

Given its terms or length scales, either is linear in the data. So it smooths each column of replication noise along
with the means, and those columns say how much of any prediction is noise: under common random numbers too, where
noise can be as smooth as an effect.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from sweep._core.errors import SweepError
from sweep._core.words import counted, percent
from sweep._estimators.intervals import critical_t
from sweep.analysis._metamodel._domain import CLASSICAL, Domain
from sweep.analysis._metamodel._process import FittedProcess
from sweep.analysis._metamodel._regression import Regression, all_terms, estimable, expand
from sweep.analysis._metamodel._space import Space
from sweep.analysis._statistics.responses import Responses

FOLDS = 5
MOST_POINTS = 20_000
TRUSTED = 0.7  # a metamodel must predict this share of the variance that is not noise
POINTS_PER_FACTOR = 5
Smoother = Regression | FittedProcess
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
        variance = max(excess.var(ddof=1) / len(own), shared @ shared)
        return float(excess.mean()), math.sqrt(variance)


class Fit:
    """Values are in units of the standard deviation of the points' means, about their mean."""

    def __init__(self, responses: Responses, most_points: int = MOST_POINTS) -> None:
        responses.require_values()
        layout, responses = responses.layout, responses.without_repeats()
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
        noise_share = float(y[:, 1:].var(axis=0).sum())
        self.ceiling = max(1 - noise_share, 0)  # the R² of the true expected outcome
        variances = np.zeros(len(points))  # of the means, where their noise is known and independent
        if responses.run_variance > 0 and not layout.common_random_numbers:
            variances = responses.run_variance / responses.n[points] / self.scale**2
        with one_thread():
            if layout.kind in CLASSICAL:
                self.candidates = [_classical_regression(layout.kind, self.x, y)]
            else:
                self.candidates = self._candidates(y, variances)
        self.best = max(self.candidates, key=lambda each: each.r2)

    def predict(self, x: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        """The expected outcome at encoded points, and its interval's half-width, in the outcome's own units."""
        model = self.best.model
        layers = model.predict(x)
        t_of_fit = critical_t(len(self.x) - 1, confidence)
        t_of_noise = critical_t(self.responses.fold_dof or 1, confidence)
        lack_of_fit = self.most_unexplained(t_of_fit) * model.variance(x) / (self.best.typical_variance or 1)
        noise = np.sum(layers[:, 1:] ** 2, axis=1)
        half_width = np.sqrt(t_of_fit**2 * lack_of_fit + t_of_noise**2 * noise)
        return self.centre + self.scale * layers[:, 0], self.scale * half_width

    def most_unexplained(self, multiple: float) -> float:
        """An upper bound on the best candidate's squared lack of fit; NaN with no points to test it on."""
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
        texts = []
        r2 = self.best.r2
        factors = len(self.space.axes)
        if r2 < max(TRUSTED * self.ceiling, 0.25):
            texts.append(
                f"The fit is too poor to trust: the metamodel predicts {percent(max(r2, 0))} of the variance at "
                "points that it has not seen. Use more points or replications, or a saltelli design."
            )
        if self.best.variants and len(self.x) < POINTS_PER_FACTOR * factors and r2 < 0.99:
            texts.append(
                f"{len(self.x)} points are too few for {counted(factors, 'factor')}: effects can be missed, or "
                f"attributed to the wrong factor. Use at least {POINTS_PER_FACTOR * factors}, and better twice that."
            )
        return texts

    def _candidates(self, y: np.ndarray, variances: np.ndarray) -> list[Candidate]:
        x, folds = self.x, self._folds()
        tried = [
            _cross_validated("second-order regression", lambda kept: Regression.fit(x[kept], y[kept]), x, y, folds)
        ]
        unexplained, error = tried[0].unexplained()
        if unexplained > max(0.002, 1.5 * error) and len(y) >= 10:

            def process(kept: np.ndarray) -> FittedProcess:
                return FittedProcess.fit(x[kept], y[kept], variances[kept], self.space.owner)

            tried.append(_cross_validated("Gaussian process", process, x, y, folds))
        return tried

    def _folds(self) -> np.ndarray:
        """Points that differ only in cross factors stay in one fold, or cross-validation would be optimistic."""
        design = [index for index, axis in enumerate(self.space.axes) if not axis.factor.crossed]
        first, inverse = np.unique(self._positions[:, design], axis=0, return_index=True, return_inverse=True)[1:]
        if len(first) < 2 * FOLDS:
            return np.arange(len(self.x)) % FOLDS
        return np.argsort(np.argsort(first))[inverse.ravel()] % FOLDS


def _cross_validated(
    name: str, fit: Callable[[np.ndarray], Smoother], x: np.ndarray, y: np.ndarray, folds: np.ndarray
) -> Candidate:
    """Terms and length scales are chosen anew without each fold; otherwise even pure noise would seem to fit."""
    errors = np.empty(y.shape)
    variants, variances = [], []
    for fold in np.unique(folds):
        left_out = folds == fold
        variants.append(fit(~left_out))
        errors[left_out] = y[left_out] - variants[-1].predict(x[left_out])
        variances.append(variants[-1].variance(x[left_out][:200]))
    model = fit(np.ones(len(y), bool))
    return Candidate(name, model, variants, errors, float(np.concatenate(variances).mean()))


def _classical_regression(kind: str, x: np.ndarray, y: np.ndarray) -> Candidate:
    """The regression that a classical design was made for, with one of each set of aliased terms."""
    terms = all_terms(x.shape[1])
    terms = estimable(x, terms[: x.shape[1]] if kind == "plackett_burman" else terms)
    model = Regression.fit(x, y, terms)
    held_out = model.leave_one_out(x, y)
    if np.isnan(held_out).any():  # no point to spare: test the terms that matter, which is somewhat optimistic
        effects = abs(model.coefficients[1:, 0]) * expand(x, terms).std(axis=0)
        held_out = Regression.fit(x, y, terms[effects > 0.1]).leave_one_out(x, y)
    name = "second-order regression" if (terms[:, 1] >= 0).any() else "main-effects regression"
    return Candidate(name, model, [], y - held_out, float(model.variance(x).mean()))
