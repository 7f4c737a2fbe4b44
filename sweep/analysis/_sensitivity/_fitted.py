"""Sobol indices of a metamodel, for hypercubes, classical designs and tables of points."""

from itertools import combinations

import numpy as np

from sweep._core.words import listed, percent
from sweep._estimators.intervals import critical_t
from sweep.analysis._metamodel._domain import basis
from sweep.analysis._metamodel._fit import Fit, Smoother, one_thread
from sweep.analysis._metamodel._regression import Regression, all_terms, expand
from sweep.analysis._metamodel._space import Space
from sweep.analysis._sensitivity._result import Result, leading
from sweep.analysis._sensitivity._shares import products, shares, widened, without_noise

Pairs = list[tuple[int, int]]
ALIASED = 0.9  # correlation between two effects' columns
PARTLY_ALIASED = 0.3

_BATCHES = 8


def from_metamodel(fit: Fit, confidence: float) -> Result:
    space, best = fit.space, fit.best
    with one_thread():
        points, others = fit.domain.draw(2048)
        fine = _Integrals(fit, points, others)
        rough = _Integrals(fit, points[:512], others[:512])
        totals = rough.estimates(best.model, [])[len(fine.groups) :]
        pairs = list(combinations(leading(totals), 2))
        parts, whole = fine.products(best.model, pairs)
        found = shares(parts, whole, fit.responses.fold_dof, confidence)
        error = _estimation_error(fit, rough, pairs, found[0], confidence)
        if fit.domain.condition or fit.domain.tied:
            error = np.hypot(error, _redrawing_error(fit, points, others, pairs, confidence))
        curves = _main_effects(fit, points)
    explained = max(float(without_noise(whole)), 0)
    found, least, most = _with_unexplained(fit, widened(found, error, error), explained, confidence)
    if np.isnan(best.r2) and not fit.responses.replicated:
        found[1:] = np.nan
    result = Result.of(best.name, list(fine.groups), found, pairs)
    result.fit, result.curves = best.r2, curves
    result.held_out = fit.means, fit.means - fit.scale * best.errors[:, 0]
    result.unexplained = 1 - best.r2
    result.notes.append(fit.note)
    for text in fit.objections():
        result.distrust(text)
    if least > 0.1 and not result.objection:
        result.warnings.append(
            f"The metamodel leaves over {percent(least)} of the variance unexplained, and any factor may cause it. "
            "Use more points, or a saltelli design."
        )
    if most >= 0.01:
        result.notes.append(f"The intervals allow for up to {percent(most)} of the variance that the metamodel misses.")
    _describe_domain(fit, result)
    regression = fit.candidates[0].model
    assert isinstance(regression, Regression)
    effects = regression.coefficients[1:, 0] * expand(fit.x, regression.terms).std(axis=0)
    warnings, notes = confounding(space, fit.x, regression.terms[effects**2 > 0.02])
    result.warnings += warnings
    result.notes += notes
    return result


class _Integrals:
    """Parts of a metamodel's variance over points that can occur. The factors need not be independent."""

    def __init__(self, fit: Fit, points: np.ndarray, others: np.ndarray) -> None:
        self.groups = fit.responses.layout.groups(fit.space.names)
        self._members = list(self.groups.values())
        # All of a point drawn again: factors that move together come from one other point.
        tied = [factor for members in fit.domain.tied for factor in members]
        anew = others.copy()
        anew[:, tied] = np.random.default_rng(0).permutation(points)[:, tied]
        grouped = [factor for members in self._members if len(members) > 1 for factor in members]
        others = np.where(np.isin(np.arange(points.shape[1]), grouped), anew, others)
        self._fit = fit
        self._points, self._others = points, others
        self._x = fit.space.encode(points)
        self._other_x = fit.space.encode(others)
        self._anew_x = fit.space.encode(anew)
        self._bases = [basis(axis, points[:, i], fit.domain.degree(i)) for i, axis in enumerate(fit.space.axes)]

    def products(self, model: Smoother, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """Matrices of products for each first-order part, each total and each pair; and for the whole variance.

        First order is Var(E[y | factor]), by projection. Total is half the mean squared change when the factor alone
        is drawn again. A pair's is a quarter of the mean square of what drawing both adds to their two changes.
        """
        at = model.predict(self._x)
        centred = at - at.mean(axis=0)
        changes = [self._redrawn(model, members) - at for members in self._members]
        parts = [self._first_order(model, members, at, centred) for members in self._members]
        parts += [products(change) / 2 for change in changes]
        for one, other in pairs:
            pair = self._members[one] + self._members[other]
            both = self._points.copy()
            both[:, pair] = self._others[:, pair]
            joint = self._redrawn(model, pair) - at - changes[one] - changes[other]
            parts.append(products(joint * self._fit.domain.allows(both)[:, None]) / 4)
        return np.array(parts), products(centred)

    def estimates(self, model: Smoother, pairs: Pairs) -> np.ndarray:
        return shares(*self.products(model, pairs), 1, 0.5)[0]

    def _first_order(self, model: Smoother, members: list[int], at: np.ndarray, centred: np.ndarray) -> np.ndarray:
        """For a group, this is the whole variance minus the total effect of all the other factors."""
        if len(members) == 1:
            projected = self._bases[members[0]].T @ centred
            return projected.T @ projected / len(at)
        rest_redrawn = model.predict(np.where(np.isin(self._fit.space.owner, members), self._x, self._anew_x))
        return products(centred) - products(rest_redrawn - at) / 2

    def _redrawn(self, model: Smoother, factors: list[int]) -> np.ndarray:
        return model.predict(np.where(np.isin(self._fit.space.owner, factors), self._other_x, self._x))


def _estimation_error(fit: Fit, rough: _Integrals, pairs: Pairs, estimate: np.ndarray, confidence: float) -> np.ndarray:
    """The half-width that numerical integration adds to each index, with that of the design's choice of points."""
    integration = abs(rough.estimates(fit.best.model, pairs) - estimate) + 0.005 * np.sqrt(estimate)
    if not fit.best.variants:
        return integration
    folds = len(fit.best.variants)
    variants = np.array([rough.estimates(each, pairs) for each in fit.best.variants])
    jackknife_error = np.sqrt(variants.var(axis=0) * (folds - 1))
    return np.hypot(integration, jackknife_error * critical_t(folds - 1, confidence))


def _redrawing_error(fit: Fit, points: np.ndarray, others: np.ndarray, pairs: Pairs, confidence: float) -> np.ndarray:
    """A further half-width, where factors are drawn again at random and not from the even sequence."""
    batches = zip(np.array_split(points, _BATCHES), np.array_split(others, _BATCHES), strict=True)
    estimates = np.array([_Integrals(fit, *batch).estimates(fit.best.model, pairs) for batch in batches])
    return estimates.std(axis=0, ddof=1) / np.sqrt(_BATCHES) * critical_t(_BATCHES - 1, confidence)


def _with_unexplained(
    fit: Fit, found: np.ndarray, explained: float, confidence: float
) -> tuple[np.ndarray, float, float]:
    """Rescale shares of the metamodel's variance to shares of all. Also give bounds on the share that it misses.

    What it misses may be due to any factor, wholly or not at all.
    """
    multiple = critical_t(len(fit.x) - 1, confidence)
    unexplained, error = fit.best.unexplained()
    bounds = np.nan_to_num([max(unexplained - multiple * error, 0), fit.most_unexplained(multiple)])
    # By chance, some of what it misses can pass for an effect.
    least_explained = max(np.sqrt(explained) - multiple * np.sqrt(bounds[0] / len(fit.x)), 0) ** 2
    least, most = bounds / np.maximum(bounds + np.array([explained, least_explained]), 1e-300)
    if not fit.responses.replicated and fit.responses.layout.is_random is not False:
        least = 0.0  # it may all be noise
    estimate, low, high = found
    if not (fit.domain.condition or fit.domain.tied):  # then only an integral's error can put first order over total
        count = len(fit.responses.layout.groups(fit.space.names))
        for row in (estimate, low, high):
            row[:count] = np.minimum(row[:count], row[count : 2 * count])
    rescaled = [estimate * (1 - least), low * (1 - most), high + (1 - high) * most]
    return np.array(rescaled), least, most


def _describe_domain(fit: Fit, result: Result) -> None:
    responses, domain = fit.responses, fit.domain
    overlap = "first-order shares can overlap, and a factor's total can be below its first-order share."
    if domain.as_declared and domain.condition:
        result.notes.append(f"The indices describe the points where {domain.condition.text}. There, {overlap}")
    groups = [set(each) for each in responses.layout.groups(fit.space.names).values() if len(each) > 1]
    if groups and domain.condition:
        result.warnings.append("The indices of groups are approximate, because they ignore `where`.")
    for members in domain.tied:
        if any(group.issuperset(members) for group in groups):
            continue
        result.warnings.append(
            f"{listed([fit.space.names[each] for each in members])} move together among the points, so their indices "
            f"are approximate: {overlap}"
        )
    if (responses.wanted & ~responses.usable).any():
        result.notes.append("The metamodel fills in the points that have no value.")


def _main_effects(fit: Fit, points: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The prediction along each numeric factor, averaged over the other factors where they can occur with it."""
    curves = {}
    tied = {factor for members in fit.domain.tied for factor in members}
    for index, axis in enumerate(fit.space.axes):
        if axis.numeric and index not in tied:
            along = np.unique(np.quantile(points[:, index], np.linspace(0, 1, 25), method="nearest"))
            grid = np.tile(points[:64], (len(along), 1))
            grid[:, index] = along.repeat(64)
            predicted = fit.best.model.predict(fit.space.encode(grid))
            values = predicted[:, 0].reshape(len(along), -1)
            allowed = fit.domain.allows(grid).reshape(values.shape)
            seen = allowed.any(axis=1)
            average = values[seen].mean(axis=1, where=allowed[seen])
            curves[axis.name] = along[seen], fit.centre + fit.scale * average
    return curves


def confounding(space: Space, x: np.ndarray, active: np.ndarray) -> tuple[list[str], list[str]]:
    """Warnings and notes on main effects, and on the `active` terms, that look like other terms in this design."""
    terms = all_terms(x.shape[1])
    owners = np.append(space.owner, -1)[terms]  # each term's two factors; the second is -1 for a main effect
    curved = np.array([each.numeric and len(each.distinct) > 2 for each in space.axes])
    meaningful = (owners[:, 0] != owners[:, 1]) | curved[owners[:, 0]]  # categories and two levels have no square
    terms, owners = terms[meaningful], owners[meaningful]
    columns = expand(x[: max(500, 2_000_000 // len(terms))], terms)
    columns -= columns.mean(axis=0)
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-9)

    main = terms[:, 1] < 0
    in_model = {tuple(term) for term in active.tolist()}
    rows = np.flatnonzero(main | [tuple(term) in in_model for term in terms.tolist()])
    correlation = abs(columns[:, rows].T @ columns)
    same_factors = (owners[rows, None] == owners).all(axis=2)
    correlation[same_factors] = 0
    correlation[np.ix_(main[rows], main)] *= np.tri(main.sum(), k=-1).T  # each pair of factors once

    def pairs(mask: np.ndarray) -> list[str]:
        found: dict[frozenset[str], str] = {}
        for row, column in np.argwhere(mask):
            first, second = owners[rows[row]], owners[column]
            if set(first) - {-1} != set(second) - {-1}:  # not merely a factor and its own square
                one, other = _name(space, first), _name(space, second)
                found.setdefault(frozenset((one, other)), f"{one} from {other}")
        return list(found.values())

    warnings, notes = [], []
    if aliased := pairs(correlation > ALIASED):
        warnings.append(f"The design cannot tell {listed(aliased, 'or', most=6)}: either may be the cause.")
    partial = (correlation > PARTLY_ALIASED) & (correlation <= ALIASED) & main[rows, None]
    if related := pairs(partial & main):
        notes.append(f"Correlated factors make it harder to tell {listed(related, 'or', most=4)}.")
    elif partial.any() and not curved.any():
        notes.append("Main effects are partly confounded with interactions, which this design assumes to be small.")
    return warnings, notes


def _name(space: Space, owners: np.ndarray) -> str:
    first, second = owners
    if second < 0 or first == second:
        return space.names[first] + ("²" if first == second else "")
    return f"{space.names[first]} × {space.names[second]}"
