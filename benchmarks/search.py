"""[search] beside its rivals: python -m benchmarks.search [optimise|match|explore|speed]. Exits with 1 on a miss.

The schedule is driven in memory, without a cube or workers. The rivals need the `benchmarks` extra.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from benchmarks.search_problems import FEATURES, INCOME_FACTORS, INCOME_TRUTH, UNIT, income, problems
from sweep._engine.planning.plan import points_of
from sweep._engine.planning.request import SweepRequest, lay_out, prepared
from sweep._engine.schedules.schedule import Experiment
from sweep._engine.schedules.search.schedule import SearchSchedule
from sweep._engine.sweep_file.spec import validate
from sweep.analysis._metamodel._process import FittedProcess
from sweep.designs import make

SEEDS = range(10)
MATCH_SEEDS = range(60)  # coverage needs more
RUNS = 300
SAMPLERS = {"TPE": "TPESampler", "CMA-ES": "CmaEsSampler", "GP": "GPSampler"}


class InMemory:
    """Carries out a search of `run(rng, **factors)`, and keeps its results as the runner would."""

    def __init__(self, run, factors, seed, design=None, **search):
        spec = validate({"factors": factors, "seed": seed, "search": search, "design": design or {}})
        request = prepared(SweepRequest(spec, Path(), "benchmark"))
        first = lay_out(request, None, {})
        self.schedule = SearchSchedule(Experiment(request.spec, first, points_of(first), (), {}, lambda _: np.True_))
        self._run, self._rng, self.runs = run, np.random.default_rng([seed, 2**20]), []

    def carry_out(self, current):
        self.points = current.points
        self.runs += [[] for _ in range(self.points.size - len(self.runs))]
        for point in np.flatnonzero(current.stop):
            at, runs = self.points.at(point), self.runs[point]
            runs += [self._run(self._rng, **at) for _ in range(current.stop[point] - len(runs))]
        return current

    def finish(self):
        current = self.schedule.first_round()
        while current:
            current = self.schedule.next_round(self.carry_out(current), self)
        return self

    def values(self, output):
        values = np.full((len(self.runs), max(map(len, self.runs)), *np.shape(self.runs[0][0])), np.nan)
        for point, runs in enumerate(self.runs):
            values[point, : len(runs)] = runs
        return values

    def outputs(self):
        return {"value": {axis: np.arange(length) for axis, length in enumerate(np.shape(self.runs[0][0]))}}

    def conclude(self, result):
        self.result = result


def ours(problem, seed):
    search = InMemory(problem.run, problem.factors, seed, goal="minimise", runs=RUNS).finish()
    return problem.mean(**search.result.at) - problem.lowest


def rival(problem, seed, sampler):
    """The true excess cost of the best trial, and of the middle of the last 20, which is less a matter of luck."""
    import optuna
    import torch

    def suggest(trial, name, spec):
        if isinstance(spec, list):
            return trial.suggest_categorical(name, spec)
        draw = trial.suggest_int if "decimals" in spec else trial.suggest_float
        return draw(name, spec["low"], spec["high"], log="scale" in spec)

    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", module="optuna")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng, factors = np.random.default_rng([seed, 2**20]), problem.factors
    study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))
    study.optimize(lambda trial: problem.run(rng, **{n: suggest(trial, n, s) for n, s in factors.items()}), RUNS)
    last = {name: [trial.params[name] for trial in study.trials[-20:]] for name in factors}
    middle = {
        n: max(factors[n], key=v.count) if isinstance(factors[n], list) else sorted(v)[10] for n, v in last.items()
    }
    return [problem.mean(**at) - problem.lowest for at in (study.best_params, middle)]


def excesses(number, seed):
    """Ours, and then each sampler's two."""
    problem = problems()[number]
    return [ours(problem, seed), *(each for sampler in SAMPLERS.values() for each in rival(problem, seed, sampler))]


def optimise():
    """One row for each method. The last column is its excess over ours, in geometric mean over the problems."""
    names = [problem.name for problem in problems()]
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(excesses, *zip(*product(range(len(names)), SEEDS), strict=True)))
    table = np.median(np.reshape(found, (len(names), len(SEEDS), -1)), axis=1).T
    methods = ["sweep", *(f"{name}, {answer}" for name, answer in product(SAMPLERS, ("best trial", "last 20")))]
    print(f"| Method | {' | '.join(names)} | Over sweep's |\n" + "| --- " * (len(names) + 2) + "|")
    for method, row in [*zip(methods, table, strict=True), ("The best of Optuna's", table[1:].min(axis=0))]:
        ratio = np.exp(np.log(row / table[0]).mean())
        print(f"| {method} | {' | '.join(f'{each:.2g}' for each in (*row, ratio))} |")
    return bool(np.all(table[0] <= table[1::2]))


def match(seeds=MATCH_SEEDS, runs=150):
    """The data are one run's panel. An error is the gap to what endless runs would estimate, in standard errors."""
    names, truth = list(INCOME_TRUTH), np.array(list(INCOME_TRUTH.values()))
    rng = np.random.default_rng(2**21)
    se = np.std([income(rng, **INCOME_TRUTH) for _ in range(2000)], axis=0)
    bounds = [(INCOME_FACTORS[name]["low"], INCOME_FACTORS[name]["high"]) for name in names]

    def exact(p):
        return p[1] ** 2 / (1 - p[0] ** 2) * p[0] ** np.arange(4) + p[2] ** 2 * (np.arange(4) == 0)

    def nelder_mead(data, seed, budget, averaged):
        """With the same random numbers at every point, as is usual; an evaluation averages several runs."""

        def misfit(p):
            common = np.random.default_rng([seed, 2**22])
            return np.sum(((np.mean([income(common, *p) for _ in range(averaged)], axis=0) - data) / se) ** 2)

        options = {"maxfev": budget // averaged, "xatol": 1e-4, "fatol": 1e-3}
        return optimize.minimize(
            misfit, np.mean(bounds, axis=1), method="Nelder-Mead", bounds=bounds, options=options
        ).x

    covered, found, ideal, warned = [], [], [], 0
    rivals = {averaged: [] for averaged in (1, 2, 4)}
    for seed in seeds:
        data = income(np.random.default_rng([seed, 2**23]), **INCOME_TRUTH)
        ideal.append(optimize.least_squares(lambda p, data=data: (exact(p) - data) / se, truth).x)
        targets = {"value": {"value": data.tolist(), "se": se.tolist()}}
        result = InMemory(income, INCOME_FACTORS, seed, goal="match", runs=runs, targets=targets).finish().result
        rows, warned = result.estimates, warned + bool(result.warnings)
        found.append([row["estimate"] for row in rows])
        covered.append(
            ["low" in row and row["low"] <= true <= row["high"] for row, true in zip(rows, truth, strict=True)]
        )
        for averaged, estimates in rivals.items():
            estimates.append(nelder_mead(data, seed, 2 * runs, averaged))

    def error(estimates):
        return np.median(np.sqrt(np.mean(((np.array(estimates) - ideal) / np.std(ideal, axis=0)) ** 2, axis=1)))

    print(f"Truth {truth}; mean estimate {np.mean(found, axis=0).round(3)}; warnings in {warned} of {len(seeds)}")
    print(f"Intervals cover {np.sum(covered)} of {np.size(covered)}. Median error at {runs} runs: {error(found):.2f}")
    for averaged, estimates in rivals.items():
        print(f"Nelder-Mead, {2 * runs} runs, {averaged} to an evaluation: {error(estimates):.2f}")
    return np.mean(covered) >= 0.9 and error(found) <= min(map(error, rivals.values()))


def explore():
    """Both designs are judged by the analysis's own Gaussian process, which the search does not use."""
    print("| Feature | Factors | Runs | Noise | Error after `explore` | After one `maxpro` design | Ratio |")
    print("| --- " * 7 + "|")
    ratios = []
    for feature, sd in product(FEATURES, (0, 0.01)):
        own, other = np.median([prediction_errors(feature, sd, seed) for seed in SEEDS], axis=0)
        ratios.append(own / other)
        cells = feature.name, feature.factors, feature.runs, sd, f"{own:.4f}", f"{other:.4f}", f"{own / other:.2f}"
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    overall = np.exp(np.mean(np.log(ratios)))
    print(f"Geometric mean of the ratios: {overall:.2f}")
    return overall <= 0.5


def prediction_errors(feature, sd, seed):
    """After exploring, and after one design of the same cost."""
    factors = {f"x{index}": UNIT for index in range(feature.factors)}
    test = qmc.Sobol(feature.factors, rng=1).random(4096)

    def run(rng, **at):
        return feature.mean(*at.values()) + sd * rng.normal(size=np.shape(at["x0"]))

    def error(points, values):
        process = FittedProcess.fit(2 * np.column_stack(list(points.values())) - 1, values)
        return np.sqrt(np.mean((process.predict(2 * test - 1) - feature.mean(*test.T)) ** 2))

    search = InMemory(run, factors, seed, goal="explore", runs=feature.runs).finish()
    once = make(factors, kind="maxpro", points=feature.runs, seed=seed).values
    explored = error(search.points.factors, np.nanmean(search.values("value"), axis=1))
    return explored, error(once, run(np.random.default_rng(seed), **once))


def speed():
    """The second round's, which is the slowest: it has no earlier fit to start from."""
    factors, met = {f"x{index}": UNIT for index in range(10)}, True

    def run(rng, **at):
        x = np.array(list(at.values()))
        return np.sum((x - 0.3) ** 2) + np.sin(5 * x[0] * x[1]) + 0.1 * rng.normal()

    def moments(rng, **at):
        return np.cumsum(list(at.values())) ** 1.5 + 0.1 * rng.normal(size=10)

    goals = {"minimise": (run, {}), "explore": (run, {}), "match": (moments, {"targets": {"value": [*range(1, 11)]}})}
    for points in (1000, 10_000):
        for goal, (model, more) in goals.items():
            design = {"kind": "lhs", "points": points}
            search = InMemory(model, factors, 0, design, goal=goal, runs=2 * points, **more)
            first = search.carry_out(search.schedule.first_round())
            start = time.process_time()
            search.schedule.next_round(first, search)
            seconds = time.process_time() - start
            print(f"{goal}, {points:,} points: {seconds:.2f} s")
            met &= seconds < (2 if points == 1000 else 4)
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (optimise, match, explore, speed)}
    sys.exit(0 if all([parts[name]() for name in sys.argv[1:] or parts]) else 1)
