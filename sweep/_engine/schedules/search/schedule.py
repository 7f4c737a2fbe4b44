"""The rounds of a search, within its budget.

Each round is logged in the cube together with its points. A search that resumes repeats the logged rounds, and fits
nothing until it has reached their end. So it does not depend on the last bits of a fit being the same again.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sweep._core.errors import SweepError
from sweep._core.points import Points
from sweep._engine.schedules.schedule import Results, Round
from sweep._engine.schedules.search.explore import Explore
from sweep._engine.schedules.search.goal import Goal, Situation
from sweep._engine.schedules.search.match import Match
from sweep._engine.schedules.search.observations import PointMeans, by_group
from sweep._engine.schedules.search.optimise import Optimise
from sweep._engine.schedules.search.scout import Scout
from sweep._engine.schedules.search.targets import Targets
from sweep._engine.sweep_file.search import SearchTable
from sweep.cube._format.arrays import POINT
from sweep.designs._unit_cube import UnitCube

_GOALS: dict[str, Any] = {"minimise": Optimise, "maximise": Optimise, "match": Match, "explore": Explore}
_ROUNDS = 20  # about so many, unless the user sets their size
_MOST_AT_ONCE = 48  # places; a larger round gives each more replications, or, without noise, is chosen in parts
_FEWEST_CONFIRMING, _MOST_CONFIRMING = 5, 200


class SearchSchedule:
    """`points` are the first design's or, with the `log` of a stored search, all of the cube's."""

    spends_all = True

    def __init__(
        self,
        table: SearchTable,
        cube: UnitCube,
        points: Points,
        replications: int,
        seed: int,
        log: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        self.most_runs, self._table, self._cube = table.runs, table, cube
        self._replications, self._seed, self._values = replications, seed, points.factors
        self._group = 1 if table.statistic == "mean" else replications  # the runs that make one observation
        self._log = list(log) or [self._first_entry()]
        self._number, self._runs = -1, np.zeros(0, np.int32)  # the current round, and each point's runs up to its end
        if len(self._log) == 1:
            self._check_budget()

    def first_round(self) -> Round:
        self._number, self._runs = -1, np.zeros(0, np.int32)
        return self._advance()

    def next_round(self, last: Round, results: Results) -> Round | None:
        left = self.most_runs - int(self._runs.sum())
        logged_ahead = self._log[self._number + 1 :]
        if logged_ahead and sum(logged_ahead[0]["runs"]) <= left:
            return self._advance()
        latest = self._log[-1]
        if latest.get("budget", 0) > self.most_runs:
            results.warn(f"the cube holds a search of {latest['budget']:,} runs. Set `runs` to that or more to go on.")
            return None
        with threadpool_limits(1):  # sums must not depend on the number of cores
            situation = self._situation(results)
            goal: Goal = _GOALS[self._table.goal](situation)
            if self._has_ended(left) or not self._plan_round(goal, situation, left):
                results.conclude(self._conclusion(goal, situation))
                return None
        return self._advance()

    def _check_budget(self) -> None:
        first_design = sum(self._log[0]["runs"])
        least = first_design + self._confirming() + self._replications
        if self.most_runs < least:
            raise SweepError(
                f"runs = {self.most_runs:,} leaves nothing to search with: the first design takes {first_design:,}. "
                f"Raise it to well over {least:,}, or lower `points` or `replications`."
            )

    def _has_ended(self, runs_left: int) -> bool:
        """Whether an answer has been confirmed, and the budget has not since been raised by enough to go on."""
        latest = self._log[-1]
        if not latest.get("confirms"):
            return False
        return latest["budget"] == self.most_runs or runs_left < self._confirming(fewest=True)

    def _first_entry(self) -> dict[str, Any]:
        """A few points are observed twice, which tells noise from roughness."""
        feasible = np.flatnonzero(self._cube.holds(self._values))
        runs = np.full(len(feasible), self._replications)
        if self._group == self._replications:
            repeated = np.linspace(0, len(runs) - 1, max(len(runs) // 8, 3)).astype(int)
            runs[repeated] = 2 * self._group
        return {"size": len(self._values[self._cube.names[0]]), "points": feasible.tolist(), "runs": runs.tolist()}

    def _advance(self) -> Round:
        self._number += 1
        entry = self._log[self._number]
        start = np.pad(self._runs, (0, entry["size"] - len(self._runs)))
        self._runs = start.copy()
        self._runs[entry["points"]] += np.array(entry["runs"], np.int32)
        points = Points({POINT: {name: values[: entry["size"]] for name, values in self._values.items()}})
        return Round(points, np.where(self._runs > start, self._runs, 0), start, log=tuple(self._log))

    def _confirming(self, *, fewest: bool = False) -> int:
        """The runs that are kept back for the last round."""
        if self._table.goal == "explore":
            return 0
        wanted = 0 if fewest else self.most_runs // 15
        runs = min(max(wanted, _FEWEST_CONFIRMING), _MOST_CONFIRMING)
        return math.ceil(runs / self._group) * self._group

    def _plan_round(self, goal: Goal, situation: Situation, left: int) -> bool:
        """Log the next round, if there is to be one."""
        entry = self._next_entry(goal, situation, left)
        if entry is None:
            return False
        memory = goal.memory()
        if situation.scout.risk:
            memory["risk"] = situation.scout.risk.parameters
        progress = memory["progress"] = goal.progress()
        *earlier, latest = self._log
        latest = {key: value for key, value in latest.items() if key != "memory"}  # only the last round needs it
        self._log = [*earlier, latest | {"progress": progress}, entry | {"budget": self.most_runs, "memory": memory}]
        return True

    def _next_entry(self, goal: Goal, situation: Situation, left: int) -> dict[str, Any] | None:
        """A round of points that the goal chooses, or else the round that confirms its answer."""
        confirming = self._confirming(fewest=situation.exact)
        usual_size = self._table.runs_per_round or max(self.most_runs // _ROUNDS, 4 * self._replications)
        size = min(usual_size, left - confirming)
        runs_per_place = self._replications
        if not situation.exact:
            runs_per_place *= max(math.ceil(size // runs_per_place / _MOST_AT_ONCE), 1)
        places = size // runs_per_place
        parts = [min(_MOST_AT_ONCE, places - start) for start in range(0, places, _MOST_AT_ONCE)]
        chosen = [goal.choose(count, runs_per_place // self._group) for count in parts]
        if any(len(part) for part in chosen):
            return self._entry(np.vstack(chosen), runs_per_place, once=situation.exact)

        answer = goal.answer()
        if answer is None:
            return None
        if not situation.exact and not parts:  # the few runs that are too few for a round confirm too
            confirming = left // self._group * self._group
        return self._entry(answer[None], min(confirming, left), once=False) | {"confirms": True}

    def _entry(self, places: np.ndarray, runs: int, *, once: bool) -> dict[str, Any]:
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
        return {"size": size + len(added), "points": list(uses), "runs": list(uses.values())}

    def _situation(self, results: Results) -> Situation:
        places, values = self._cube.places(self._values), self._observed(results)
        asked = np.arange(values.shape[1]) < self._runs[:, None] // self._group
        usable = asked & np.isfinite(values).all(axis=2)
        if not usable.any():
            raise SweepError(f"No run has given a finite value of {', '.join(self._outputs)}. Correct the model.")
        values = np.where(usable[:, :, None], values, np.nan)
        memory = self._log[-1].get("memory", {})
        random = np.random.default_rng([self._seed, self._number])
        failures = PointMeans.of(places, np.where(asked, ~usable, np.nan))
        scout = Scout(self._cube, failures, random, memory.get("risk"), memory.get("leader"))
        moments = [PointMeans.of(places, each) for each in np.moveaxis(values, 2, 0)]
        exact = any(each.look_exact for each in moments) and not any(each.squares.any() for each in moments)
        return Situation(self._table, scout, places, values, memory, self._runs.sum() / self.most_runs, exact)

    def _observed(self, results: Results) -> np.ndarray:
        """[point, observation, quantity]"""
        table, width = self._table, self._runs.max()
        if table.goal == "match":
            targets = Targets.of(table)
            self._outputs = list(targets.shapes)
            return np.dstack([targets.flattened(name, results.numbers(name)[:, :width]) for name in self._outputs])
        self._outputs = [table.output or results.leading_output()]
        values = results.numbers(self._outputs[0])[:, :width]
        if values.ndim > 2:
            raise SweepError(f"[search] needs one number per run, and {self._outputs[0]!r} is an array. Set `output`.")
        values = np.where(np.isfinite(values), values, np.nan)
        if self._group > 1:
            values = by_group(values, table.statistic, self._group)
        return values[:, :, None]

    def _conclusion(self, goal: Goal, situation: Situation) -> dict[str, Any]:
        latest = self._log[-1]
        found = {"outputs": self._outputs, "progress": goal.progress()}
        if not latest.get("confirms"):
            return found | goal.conclusion(situation.values[0, :0])
        point = latest["points"][0]
        stop = int(self._runs[point])
        start = stop - latest["runs"][0]
        confirming = situation.values[point, start // self._group : stop // self._group]
        usable = np.isfinite(confirming).all(axis=1)
        conclusion = goal.conclusion(confirming[usable])
        if not usable.all():
            conclusion["warnings"].append(
                f"{1 - usable.mean():.0%} of the confirming runs gave no value. The result holds for those that do."
            )
        at = Points({POINT: self._values}).at(point)
        return found | {"at": at, "replications": [start, stop]} | conclusion
