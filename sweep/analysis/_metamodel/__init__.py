"""An output's expected value at points that were not run."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._core.errors import SweepError, suggest
from sweep._core.words import counted, level, listed
from sweep._estimators.intervals import check_confidence
from sweep._estimators.statistic import Statistic
from sweep.analysis._metamodel._fit import Fit
from sweep.analysis._metamodel._space import Axis
from sweep.analysis._output.frames import with_labels, with_warnings
from sweep.analysis._reading.derived import layout_with
from sweep.analysis._reading.matching import level_code
from sweep.analysis._reading.sample import Sample
from sweep.analysis._reading.searched import crowds_near_an_answer
from sweep.analysis._reading.window import Last, Window
from sweep.analysis._statistics.responses import Responses


def metamodel(
    cube: xr.Dataset, *, output: str | None = None, statistic: str = "mean", last: Last = None, window: Window = None
) -> "Metamodel":
    """Fit a metamodel, which predicts an output at points that were not run.

    The candidates are a second-order regression and a Gaussian process. The one that does better in cross-validation
    is kept.

    Args:
        cube: A cube from `sweep.run` or `sweep.open`, or a selection from one.
        output: The output's name, or a condition on outputs such as `"peak < 0.8"`. By default the first
            numeric output.
        statistic: The statistic of each point's replications: `"mean"`, `"sd"` or a quantile such as `"q90"`.
        last: For an array output, average only the last so many entries of each run. By default all are averaged.
        window: For an array output, average only these labels, such as `{"period": (100, 200)}`.

    Returns:
        The fitted metamodel. Call its `predict`.

    Examples:
        >>> import sweep
        >>> cube = sweep.run(lambda a, b: a * b, {"a": [1, 2, 3, 4], "b": [1, 2, 3, 4]}, workers=0, progress=False)
        >>> sweep.analysis.metamodel(cube).predict({"a": 1.5, "b": 3})["mean"].round(2).item()
        4.5
    """
    sample = Sample(layout_with(cube, output), output, last=last, window=window, averaged=True).require_one_step()
    fitted = Metamodel(Fit(Responses.of(sample, Statistic.parse(statistic))))
    for text in fitted.warnings:
        warnings.warn(text, stacklevel=2)
    return fitted


class Metamodel:
    """A fitted approximation of an output as a function of the factors. Get one from `metamodel`.

    Attributes:
        outcome: What it predicts, in words.
        factors: The names of the factors that it needs.
        method: `"second-order regression"`, `"main-effects regression"` or `"Gaussian process"`.
        fit: Its cross-validated R².
        warnings: Reasons not to trust it.

    Examples:
        >>> import sweep
        >>> cube = sweep.run(lambda x: x**2, {"x": list(range(10))}, workers=0, progress=False)
        >>> fitted = sweep.analysis.metamodel(cube)
        >>> fitted.factors, round(float(fitted.fit), 2)
        (['x'], 1.0)
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        responses, layout = fit.responses, fit.responses.layout
        self.outcome = responses.name
        self.factors = list(fit.space.names)
        self.method = fit.best.name
        self.fit = fit.best.r2
        self.warnings = [*responses.lost_run_warnings(), *fit.objections(), *responses.noise_warnings(pooled=3)]
        if crowds_near_an_answer(layout):
            self.warnings.append("The points crowd near a search's answer. Far from it, R² overstates the fit.")
        if np.isnan(self.fit):
            self.warnings.append(f"{fit.note} Predictions have no intervals.")
        if layout.is_random and not responses.replicated:
            self.warnings.append("With one replication, the metamodel may be following noise. Run more replications.")

    def __repr__(self) -> str:
        return f"<Metamodel of {self.outcome} on {listed(self.factors)}: {self.method}, R² {self.fit:.3f}>"

    def predict(
        self, frame: pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]], *, confidence: float = 0.95
    ) -> pd.DataFrame:
        """Predict the expected outcome at new points, with a warning if any of them lies outside the design.

        Args:
            frame: A table with a row for each point and a column for each factor, or a mapping or list of mappings
                from which pandas can make one.
            confidence: The confidence level of the intervals.

        Returns:
            The factors, `mean`, `mean_low` and `mean_high`. The interval is for the expected outcome, not for one run.
            It allows for replication noise, and for the error that cross-validation found.

        Examples:
            >>> import sweep
            >>> cube = sweep.run(lambda x: x**2, {"x": list(range(10))}, workers=0, progress=False)
            >>> sweep.analysis.metamodel(cube).predict({"x": [2.5, 4.5]})["mean"].round(2).tolist()
            [6.25, 20.25]
        """
        check_confidence(confidence)
        fit, frame = self._fit, self._points(frame)
        positions = np.column_stack([_positions(axis, frame[axis.name]) for axis in fit.space.axes])
        with np.errstate(all="ignore"):
            x = fit.space.encode(positions)
        if not np.isfinite(x).all():
            column = np.argwhere(~np.isfinite(x))[0, 1]
            name = fit.space.names[fit.space.owner[column]]
            raise SweepError(f"{name} must be a finite number at every point, and above 0 on a log scale.")
        mean, half_width = fit.predict(x, confidence)
        table = pd.DataFrame({"mean": mean, "mean_low": mean - half_width, "mean_high": mean + half_width})
        if fit.responses.binary:
            table = table.clip(0, 1)
        elif fit.responses.statistic.name == "sd":
            table = table.clip(lower=0)
        table = with_labels(frame[self.factors], table, fit.responses.output)
        table.index, table.attrs["outcome"] = frame.index, self.outcome
        return with_warnings(table, self._extrapolation_warnings(frame, positions))

    def _points(self, given: Any) -> pd.DataFrame:
        lone = isinstance(given, Mapping) and all(np.ndim(each) == 0 for each in given.values())
        try:
            frame = pd.DataFrame([given] if lone else given)
        except (TypeError, ValueError) as error:
            raise SweepError(f"The points must be a table with a column for each factor: {error}.") from None
        if absent := [name for name in self.factors if name not in frame]:
            found = listed([str(name) for name in frame.columns]) or "no column"
            raise SweepError(f"The points need a value for {listed(absent)}, and they have {found}.")
        if frame.empty:
            raise SweepError("There are no points to predict at. Give at least one row.")
        return frame

    def _extrapolation_warnings(self, frame: pd.DataFrame, positions: np.ndarray) -> list[str]:
        """Warnings on points that lie outside what was run."""
        fit, texts = self._fit, []
        for axis, column in zip(fit.space.axes, positions.T, strict=True):
            if not axis.numeric:
                continue
            outside = int(np.sum(abs(axis.unit(column) - 0.5) > 0.5 + 1e-9))
            if outside:
                texts.append(
                    f"At {counted(outside, 'point')} {axis.name} is outside the range that was run, "
                    f"{level(axis.low)} to {level(axis.high)}, so neither prediction nor interval can be trusted."
                )
        excluded = int(np.sum(~fit.domain.allows(positions)))
        if excluded:
            where = fit.responses.layout.record.where
            texts.append(f"Only points where {where} were run, so {counted(excluded, 'prediction')} cannot be trusted.")
        if tied := [listed([self.factors[index] for index in each]) for each in fit.domain.tied]:
            texts.append(f"{'; '.join(tied)} move together among the points. Trust predictions only where they do so.")
        layout = fit.responses.layout
        constants = {**layout.record.fixed, **layout.at(int(fit.responses.usable.argmax()))}
        for name, constant in constants.items():
            if name in self.factors or name not in frame:
                continue
            if any(level(value) != level(constant) for value in frame[name].tolist()):
                texts.append(f"{name} was {level(constant)} in every run, so its other values are ignored.")
        return texts


def _positions(axis: Axis, column: pd.Series) -> np.ndarray:
    if axis.numeric:
        return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    codes = {value: level_code(axis.factor, value) for value in column.unique().tolist()}
    for value, code in codes.items():
        if code not in axis.distinct:
            known = map(level, axis.values(axis.distinct))
            raise SweepError(f"No run with {axis.name} = {value} gave a value. {suggest('', known)}")
    return column.map(codes).to_numpy(float)
