"""The rounds of a search, within its budget.

Each round is logged in the cube together with its points. A search that resumes repeats the logged rounds, and fits
nothing until it has reached their end. So it does not depend on the last bits of a fit being the same again.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sweep._core.errors import SweepError, suggest
from sweep._core.points import Points
from sweep._core.record import ROUND, Record
from sweep._core.search_log import LoggedRound, SearchResult
from sweep._core.words import counted, listed
from sweep._engine.schedules.schedule import Experiment, Outputs, Results, Round, Schedule
from sweep._engine.schedules.search.explore import Explore
from sweep._engine.schedules.search.goal import Goal, Observations, Quantity
from sweep._engine.schedules.search.match import Match
from sweep._engine.schedules.search.optimise import Maximise, Minimise
from sweep._engine.schedules.search.region import FeasibleRegion
from sweep._engine.schedules.search.surrogate import PointMeans
from sweep._engine.sweep_file.spec import Spec
from sweep._estimators.statistic import FEWEST_RUNS, Statistic
from sweep.cube._format.arrays import POINT
from sweep.designs._factors.parse import parse_factors
from sweep.designs._factors.types import Levels
from sweep.designs._make import condition_of
from sweep.designs._unit_cube import UnitCube

GOALS: dict[str, type[Goal]] = {"minimise": Minimise, "maximise": Maximise, "match": Match, "explore": Explore}
FIRST_DESIGNS = ("maxpro", "nolh", "lhs", "sobol")
MOST_FACTORS = 50
MOST_CATEGORIES = 100

_ROUNDS = 20  # about so many, unless the user sets their size
_MOST_AT_ONCE = 48  # places; a larger round gives each more replications, or, without noise, is chosen in parts
_FEWEST_CONFIRMING, _MOST_CONFIRMING = 5, 200


class SearchSchedule(Schedule):
    chooses_points = True

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        assert self._spec.search is not None
        self._table, self._goal = self._spec.search, GOALS[self._spec.search.goal]
        self._cube, self._values = _unit_cube(experiment), experiment.points.factors
        self._replications = self._spec.replications
        self._group = 1 if self._table.statistic == "mean" else self._replications  # the runs of one observation
        self._log = list(experiment.log) or [self._first_entry()]
        self._number, self._runs = -1, np.zeros(0, np.int32)  # the current round, and each point's runs up to its end
        if len(self._log) == 1:
            self._check_budget()

    @classmethod
    def prepared(cls, spec: Spec, folder: Path, *, own_points: bool) -> Spec:
        assert spec.search is not None
        kind = spec.design.kind if "kind" in spec.design.model_fields_set else "maxpro"
        if own_points or kind.strip().lower() not in FIRST_DESIGNS:
            raise SweepError(
                f"A search begins with a design of kind {', '.join(FIRST_DESIGNS[:-1])} or {FIRST_DESIGNS[-1]}, "
                f"not with {'points of your own' if own_points else repr(kind)}. Leave the design out to get maxpro."
            )
        if spec.precision:
            raise SweepError("[search] chooses the replications itself. Remove [precision].")
        if spec.cross:
            raise SweepError(f"[search] cannot take [cross]. Move {next(iter(spec.cross))!r} to [factors] or [fixed].")
        if spec.common_random_numbers:
            raise SweepError(
                "With common random numbers a search would fit the luck of the first replications, which all points "
                "share. Set common_random_numbers = false."
            )
        table, goal = spec.search, spec.search.goal.lower().replace("mize", "mise")
        if goal not in GOALS:
            raise SweepError(f"[search] has no goal {table.goal!r}. {suggest(goal, GOALS)}")
        if table.runs_per_round is not None and table.runs_per_round < spec.replications:
            raise SweepError(f"A point gets {spec.replications} replications, so runs_per_round must be at least that.")
        table = table.model_copy(update={"goal": goal, "statistic": _statistic(table.statistic, spec.replications)})
        design = spec.design.model_copy(update={"kind": kind})
        return spec.model_copy(update={"design": design, "search": GOALS[goal].prepared(table, folder)})

    @classmethod
    def usual_points(cls, spec: Spec, integers: Collection[str]) -> int:
        """Ten for each factor, within a quarter of the budget."""
        assert spec.search is not None
        factors = parse_factors(spec.factors, integers, title="factors")
        categories = [factor.count for factor in factors if isinstance(factor, Levels) and factor.is_text]
        affordable = min(10 * len(factors), spec.search.runs // (4 * spec.replications))
        return max(affordable, 2 * len(factors) + 2, *(min(count, MOST_CATEGORIES) for count in categories))

    @classmethod
    def differences(cls, stored: Record, asked: Record) -> dict[str, tuple[Any, Any]]:
        """Only the budget may change. Before the second round, the goal may be corrected too."""
        pairs = {key: (getattr(stored, key), getattr(asked, key)) for key in ("replications", "design", "factors")}
        pairs["order of factors"] = list(stored.factors), list(asked.factors)
        aims = ("goal", "output", "statistic", "targets") if len(stored.search_rounds) > 1 else ("statistic",)
        pairs |= {key: (stored.search.get(key), asked.search.get(key)) for key in aims}
        was, now = pairs.get("targets", (None, None))
        if was and now:  # labels may be added to targets that went by position
            pairs["targets"] = {name: now.get(name, {}) | each for name, each in was.items()}, now
        return {f"the search's {key}": (was, now) for key, (was, now) in pairs.items() if was != now}

    @property
    def most_runs(self) -> int:
        return self._table.runs

    def check(self, outputs: Outputs) -> None:
        self._goal.quantities(self._table, outputs)

    def first_round(self) -> Round:
        self._number, self._runs = -1, np.zeros(0, np.int32)
        return self._advance()

    def next_round(self, last: Round, results: Results) -> Round | None:
        left = self.most_runs - int(self._runs.sum())
        logged_ahead = self._log[self._number + 1 :]
        if logged_ahead and sum(logged_ahead[0].runs) <= left:
            return self._advance()
        if (budget := self._log[-1].budget) > self.most_runs:
            results.warn(f"the cube holds a search of {budget:,} runs. Set `runs` to that or more to go on.")
            return None
        quantities = self._goal.quantities(self._table, results.outputs())
        values = self._observations(quantities, results)
        with threadpool_limits(1):  # sums must not depend on the number of cores
            # The model's check may be slow. So it is asked of every candidate only once it has refused a chosen one.
            for screened in (self._log[-1].memory.get("screened", False), True):
                observed = self._observed(quantities, values, screened=screened)
                goal = self._goal(observed)
                chosen = None if self._has_ended(left) else self._choose(goal, left, exact=observed.exact)
                if chosen is None:
                    results.conclude(_with_doubts(self._conclusion(goal, observed), quantities, values))
                    return None
                places, runs, confirms = chosen
                if screened or self._experiment.admits(self._cube.values(places)).all():
                    break
            risk = observed.region.risk
            memory = goal.memory() | {"screened": screened, "risk": risk and risk.parameters}
            self._log[-1] = replace(self._log[-1], memory={}, progress=goal.progress())
        entry = self._entry(places, runs, once=observed.exact and not confirms)
        known = int(np.isfinite(observed.values[:, :, 0]).sum())
        self._log.append(replace(entry, budget=self.most_runs, confirms=confirms, known=known, memory=memory))
        return self._advance()

    def _check_budget(self) -> None:
        first_design = sum(self._log[0].runs)
        least = first_design + self._confirming() + self._replications
        if self.most_runs < least:
            raise SweepError(
                f"runs = {self.most_runs:,} leaves nothing to search with: the first design takes {first_design:,}. "
                f"Raise it to well over {least:,}, or lower `points` or `replications`."
            )

    def _has_ended(self, runs_left: int) -> bool:
        """Whether an answer has been confirmed, and the budget has not since been raised by enough to go on."""
        latest = self._log[-1]
        return latest.confirms and (latest.budget == self.most_runs or runs_left < self._confirming(fewest=True))

    def _first_entry(self) -> LoggedRound:
        """A few points are observed twice, which tells noise from roughness."""
        feasible = np.flatnonzero(self._cube.holds(self._values))
        runs = np.full(len(feasible), self._replications)
        if self._group == self._replications:
            repeated = np.linspace(0, len(runs) - 1, max(len(runs) // 8, 3)).astype(int)
            runs[repeated] = 2 * self._group
        return LoggedRound(self._experiment.points.size, feasible.tolist(), runs.tolist())

    def _advance(self) -> Round:
        self._number += 1
        entry = self._log[self._number]
        start = np.pad(self._runs, (0, entry.size - len(self._runs)))
        self._runs = start.copy()
        self._runs[entry.points] += np.array(entry.runs, np.int32)
        points = Points({POINT: {name: values[: entry.size] for name, values in self._values.items()}})
        return Round(points, np.where(self._runs > start, self._runs, 0), start, log=tuple(self._log))

    def _confirming(self, *, fewest: bool = False) -> int:
        """The runs that are kept back for the last round."""
        if not self._goal.has_answer:
            return 0
        wanted = 0 if fewest else self.most_runs // 15
        runs = min(max(wanted, _FEWEST_CONFIRMING), _MOST_CONFIRMING)
        return math.ceil(runs / self._group) * self._group

    def _choose(self, goal: Goal, left: int, *, exact: bool) -> tuple[np.ndarray, int, bool] | None:
        """The places that the goal chooses, or else its answer; the runs for each; and whether they confirm."""
        confirming = self._confirming(fewest=exact)
        usual_size = self._table.runs_per_round or max(self.most_runs // _ROUNDS, 4 * self._replications)
        size = min(usual_size, left - confirming)
        runs_per_place = self._replications
        if not exact:
            runs_per_place *= max(math.ceil(size // runs_per_place / _MOST_AT_ONCE), 1)
        places = size // runs_per_place
        parts = [min(_MOST_AT_ONCE, places - start) for start in range(0, places, _MOST_AT_ONCE)]
        chosen = [goal.choose(count, runs_per_place // self._group) for count in parts]
        if any(len(part) for part in chosen):
            return np.vstack(chosen), runs_per_place, False
        if not goal.has_answer:
            return None
        if not exact and not parts:  # the few runs that are too few for a round confirm too
            confirming = left // self._group * self._group
        return goal.answer()[None], min(confirming, left), True

    def _entry(self, places: np.ndarray, runs: int, *, once: bool) -> LoggedRound:
        """Give `runs` to the point at each place, and add the points that are new.

        A place that comes several times gets `runs` each time, unless it is to be run only `once`.
        """
        size, values = len(self._runs), self._cube.values(places)
        numbers = {row.tobytes(): number for number, row in enumerate(self._cube.places(self._values).round(9))}
        added: list[int] = []
        uses: dict[int, int] = {}
        for index, row in enumerate(self._cube.places(values).round(9)):
            next_number = size + len(added)
            number = numbers.setdefault(row.tobytes(), next_number)
            if number == next_number:
                added.append(index)
            uses[number] = runs if once else runs + uses.get(number, 0)
        self._values = {name: np.concatenate([old, values[name][added]]) for name, old in self._values.items()}
        return LoggedRound(size + len(added), list(uses), list(uses.values()))

    def _observations(self, quantities: list[Quantity], results: Results) -> np.ndarray:
        """[point, observation, quantity]. A group of runs gives none if under half of them have a value."""
        width = self._runs.max() // self._group * self._group
        outputs = {name: results.values(name)[:, :width] for name in {each.output for each in quantities}}
        values = np.dstack([outputs[each.output][each.selection] for each in quantities])
        if self._group > 1:
            groups = values.transpose(0, 2, 1).reshape(-1, self._group)
            enough = 2 * np.sum(~np.isnan(groups), axis=1) >= self._group
            found = np.where(enough, Statistic.parse(self._table.statistic).of_rows(groups), np.nan)
            values = found.reshape(len(values), len(quantities), -1).transpose(0, 2, 1)
        return values

    def _observed(self, quantities: list[Quantity], values: np.ndarray, *, screened: bool) -> Observations:
        places, memory = self._cube.places(self._values), self._log[-1].memory
        asked = np.arange(values.shape[1]) < self._runs[:, None] // self._group
        usable = asked & np.isfinite(values).all(axis=2)
        if not usable.any():
            names = listed([each.name for each in quantities])
            raise SweepError(f"No run has given a finite value of {names}. Correct the model.")
        random = np.random.default_rng([self._spec.seed, self._number])
        failures = PointMeans.of(places, np.where(asked, ~usable, np.nan))
        admits = self._experiment.admits if screened else None
        region = FeasibleRegion(self._cube, failures, random, memory.get("risk"), memory.get("leader"), admits)
        values, spent = np.where(usable[:, :, None], values, np.nan), self._runs.sum() / self.most_runs
        return Observations(self._table, quantities, region, places, values, memory, spent)

    def _conclusion(self, goal: Goal, observed: Observations) -> SearchResult:
        latest = self._log[-1]
        result = SearchResult(list(dict.fromkeys(each.output for each in observed.quantities)), goal.progress())
        if not latest.confirms:
            return goal.conclusion(result, observed.values[0, :0], result.progress)
        point = latest.points[0]
        stop = int(self._runs[point])
        start = stop - latest.runs[0]
        confirming = observed.values[point, start // self._group : stop // self._group]
        usable = np.isfinite(confirming[:, 0])
        result = replace(result, at=Points({POINT: self._values}).at(point), replications=[start, stop])
        result = goal.conclusion(result, confirming[usable], self._log[-2].progress or result.progress)
        warnings = list(result.warnings)
        if not usable.all():
            warnings.append(
                f"{1 - usable.mean():.0%} of the confirming runs gave no value. The result holds for those that do."
            )
        if latest.known and (later := np.isfinite(observed.values[:, :, 0]).sum() - usable.sum() - latest.known):
            warnings.append(
                f"The search chose its points before failed runs were retried, and so without {later:,} values "
                "that the cube now has. Its answer may be wrong. Raise `runs` to go on."
            )
        return replace(result, warnings=warnings)


def _with_doubts(result: SearchResult, quantities: list[Quantity], values: np.ndarray) -> SearchResult:
    doubts = list(dict.fromkeys(each.doubt for each in quantities if each.doubt))
    if infinite := int(np.isinf(values).any(axis=2).sum()):
        doubts.append(
            f"The search met {counted(infinite, 'infinite value')}, and avoided such places as if their runs had "
            "failed. If infinity is a good result, return a large number in its place."
        )
    return replace(result, warnings=[*doubts, *result.warnings])


def _statistic(text: str, replications: int) -> str:
    statistic = Statistic.parse(text)
    if statistic.is_mean:
        return "mean"
    tail = 1 if statistic.level is None else min(statistic.level, 1 - statistic.level)
    fewest = max(FEWEST_RUNS, math.ceil(round(2 / tail, 6)))  # two runs lie beyond a quantile
    if replications < fewest:
        raise SweepError(
            f"A search measures the {statistic.name} among a point's replications, and {replications} are too few. "
            f"Set replications = {fewest} or more."
        )
    return statistic.name


def _unit_cube(experiment: Experiment) -> UnitCube:
    spec, design = experiment.spec, experiment.design
    factors = parse_factors(spec.factors, experiment.integers, title="factors")
    if ROUND in design.values:
        raise SweepError(f"A search numbers its rounds as {ROUND!r}, so no factor can have that name. Rename it.")
    if len(factors) > MOST_FACTORS:
        raise SweepError(f"A search takes at most {MOST_FACTORS} factors. Screen them first with a morris design.")
    for factor in factors:
        if isinstance(factor, Levels) and factor.is_text and factor.count > min(design.shape[0], MOST_CATEGORIES):
            raise SweepError(
                f"Factor {factor.name!r} has {factor.count:,} categories. A search takes at most {MOST_CATEGORIES}, "
                "and its first design needs a point for each. Raise `points`, or list fewer."
            )
    return UnitCube(factors, condition_of(spec.design.where, design, factors, experiment.constants))
