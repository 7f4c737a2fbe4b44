"""Factors that follow a probability distribution, and shares that sum to one."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep.designs._factors.scalars import kind_of, show, steps_and_decimals
from sweep.designs._factors.types import Distribution

_TABULATED = 1024  # quantiles that record a distribution which has no name in scipy.stats


def is_frozen(value: Any) -> bool:
    """Whether it is one of SciPy's distributions, of the older kind or the newer."""
    return not isinstance(value, type) and hasattr(value, "cdf") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def parse_distribution(name: str, spec: Mapping[str, Any], integer: bool) -> Distribution:
    """`spec["distribution"]` is a name or a frozen distribution. `low` and `high` truncate it, unless it takes them."""
    given = {key: value for key, value in spec.items() if key not in ("distribution", "steps", "decimals")}
    steps, decimals = steps_and_decimals(name, spec, most_decimals=0 if integer else 15)
    if integer:
        decimals = 0
    if is_frozen(spec["distribution"]):
        frozen, described = spec["distribution"], _described(name, spec["distribution"])
    else:
        family = str(spec["distribution"]).strip().lower()
        frozen, arguments = _named(name, family, given)
        described = {"distribution": family, **arguments}
        given = {key: value for key, value in given.items() if key not in arguments}
    if unknown := [key for key in given if key not in ("low", "high")]:
        known = [key for key in described if key != "distribution"]
        hint = suggest(unknown[0], [*known, "low", "high", "steps"])
        raise SweepError(f"Factor {name!r}: this distribution has no argument {unknown[0]!r}. {hint}")
    ends = {key: _number(name, key, value) for key, value in given.items()}
    factor = Distribution(name, frozen, described | ends, ends.get("low"), ends.get("high"), steps, decimals)
    with np.errstate(all="ignore"):
        quartiles = factor.quantiles(np.array([0.25, 0.75])) if factor.mass > 0 else None
    if quartiles is None and not math.isnan(factor.mass):
        raise SweepError(f"Factor {name!r}: the distribution has no probability between low and high. Widen them.")
    if quartiles is None or not np.isfinite(quartiles).all():
        raise SweepError(
            f"Factor {name!r}: {described} is no distribution. Check the signs and order of its arguments."
        )
    return factor


def parse_shares(name: str, spec: Mapping[str, Any]) -> list[Distribution]:
    """One factor for each of the parameters under `shares`. Together they follow a Dirichlet distribution."""
    from scipy import stats

    names, alpha = spec["shares"], spec.get("alpha", 1)
    if unknown := [key for key in spec if key not in ("shares", "alpha")]:
        raise SweepError(f"Factor {name!r} has `shares`, which take only `alpha` beside them, not {unknown[0]!r}.")
    listed = isinstance(names, list | tuple) and all(isinstance(each, str) for each in names)
    if not listed or len(set(names)) < max(len(names), 2):
        raise SweepError(
            f'Factor {name!r}: `shares` names two or more parameters, as in ["a", "b"], not {show(names)}.'
        )
    alphas = alpha if np.ndim(alpha) else [alpha] * len(names)
    alpha = [_number(name, "alpha", each) for each in alphas]
    if len(alpha) != len(names) or min(alpha) <= 0:
        raise SweepError(
            f"Factor {name!r}: alpha must be a number above 0, or one for each of the {len(names)} shares."
        )
    whole = {"shares": list(names), "alpha": alpha}
    return [
        Distribution(share, stats.beta(weight, sum(alpha) - weight), whole, part_of=name)
        for share, weight in zip(names, alpha, strict=True)
    ]


def breaks(shares: Sequence[Distribution]) -> list[Distribution]:
    """Independent factors for a design, by stick-breaking: the part of the remainder that each share takes.

    The last share takes all that is left, so it has no factor.
    """
    from scipy import stats

    alpha = shares[0].described["alpha"]
    factors = []
    for place, share in enumerate(shares[:-1]):
        a, b = alpha[place], sum(alpha[place + 1 :])
        factors.append(Distribution(share.name, stats.beta(a, b), {"distribution": "beta", "a": a, "b": b}))
    return factors


def from_breaks(shares: Sequence[Distribution], parts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The shares' values, from those of their `breaks`."""
    left = np.ones(len(parts[shares[0].name]))
    values = {}
    for share in shares[:-1]:
        values[share.name] = left * parts[share.name]
        left = left - values[share.name]
    return values | {shares[-1].name: left}


def _ours() -> dict[str, Callable[..., Any]]:
    """The distributions that are known by their usual arguments, not by SciPy's."""
    from scipy import stats

    def triangular(low: float, mode: float, high: float) -> Any:
        width = high - low
        return stats.triang((mode - low) / (width or math.nan), low, width)

    def tabulated(quantiles: list[float]) -> Any:
        edges = np.unique(quantiles)
        counts, _ = np.histogram(quantiles[1:], np.nextafter(edges, np.inf))
        return stats.rv_histogram((counts, edges), density=False)

    return {
        "normal": lambda mean=0, sd=1: stats.norm(mean, sd),
        "lognormal": lambda median, sigma: stats.lognorm(sigma, scale=median),
        "triangular": triangular,
        "uniform": lambda low, high: stats.uniform(low, high - low),
        "loguniform": lambda low, high: stats.loguniform(low, high),
        "exponential": lambda mean: stats.expon(scale=mean),
        "tabulated": tabulated,
    }


def _named(name: str, family: str, given: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The frozen distribution, and those of `given` that are its arguments."""
    from scipy import stats

    ours, theirs = _ours(), getattr(stats, family, None)
    in_scipy = isinstance(theirs, stats.rv_continuous | stats.rv_discrete)
    if family in ours and not (in_scipy and given.keys() & {"loc", "scale", "a", "b"}):
        make = ours[family]
        taken = {key: each.default is each.empty for key, each in inspect.signature(make).parameters.items()}
    elif in_scipy:
        make, taken = theirs, _arguments_of(theirs)  # type: ignore[assignment]
    else:
        known = [
            each for each in dir(stats) if isinstance(getattr(stats, each), stats.rv_continuous | stats.rv_discrete)
        ]
        raise SweepError(f"Factor {name!r}: there is no distribution {family!r}. {suggest(family, [*ours, *known])}")
    if unknown := [key for key in given if key not in (*taken, "low", "high")]:
        raise SweepError(f"Factor {name!r}: {family} has no argument {unknown[0]!r}. It takes {', '.join(taken)}.")
    if missing := [key for key, required in taken.items() if required and key not in given]:
        raise SweepError(f"Factor {name!r}: {family} needs {missing[0]!r}. It takes {', '.join(taken)}.")
    arguments = {
        key: given[key] if key == "quantiles" else _number(name, key, given[key]) for key in taken if key in given
    }
    return make(**arguments), arguments


def _arguments_of(family: Any) -> dict[str, bool]:
    """Each argument's name in SciPy's order, and whether it is required."""
    shapes = (family.shapes or "").replace(",", " ").split()
    optional = ("loc", "scale") if hasattr(family, "pdf") else ("loc",)
    return dict.fromkeys(shapes, True) | dict.fromkeys(optional, False)


def _described(name: str, frozen: Any) -> dict[str, Any]:
    """A frozen distribution as a sweep file would write it."""
    from scipy import stats

    family: Any = getattr(frozen, "dist", None)
    family_name = getattr(family, "name", "")
    if family_name and type(getattr(stats, family_name, None)) is type(family):
        arguments = dict(zip(_arguments_of(family), frozen.args, strict=False)) | frozen.kwds
        return {"distribution": family_name, **{key: _number(name, key, value) for key, value in arguments.items()}}
    try:
        inverse_cdf = getattr(frozen, "ppf", None) or frozen.icdf
        quantiles = inverse_cdf((np.arange(_TABULATED) + 0.5) / _TABULATED)
    except (TypeError, ValueError) as error:
        raise SweepError(
            f"Factor {name!r}: give the distribution its arguments, as in stats.gamma(2, scale=3)."
        ) from error
    return {"distribution": "tabulated", "quantiles": np.asarray(quantiles, float).tolist()}


def _number(name: str, key: str, value: Any) -> float:
    if kind_of(type(value), float) is not float or math.isnan(value):
        raise SweepError(f"Factor {name!r}: {key} must be a number, not {show(value)}.")
    return int(value) if kind_of(type(value)) is int else float(value)
