"""Call a model for a block of runs."""

import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.results import MISUSE, Block
from sweep._core.task import Task
from sweep.models import _streams
from sweep.models._contract import ModelOptions
from sweep.models._guards import Watch, fresh, is_copied
from sweep.models._live import LiveFingerprint
from sweep.models._outputs import BadOutput, Collector, as_mapping
from sweep.models._parcel import Parcel
from sweep.models._pickling import dumps
from sweep.models._signature import Signature

BLOCK_BYTES = 16 * 2**20
_LARGEST_SLICE = 4096  # runs prepared at a time
_BATCH_SECONDS = 0.1  # a batch call cannot be cut short, so it aims well below a block's time
_LONGEST_FAILURE = 8000  # characters


@dataclass(frozen=True)
class Job:
    """All that a worker needs to compute any task of a sweep."""

    parcel: Parcel
    options: ModelOptions
    signature: Signature
    fixed: Mapping[str, Any]
    data_files: Mapping[str, str]  # a path as the user wrote it -> the file in the parcel
    seed: int
    common_random_numbers: bool

    def packed(self) -> bytes:
        try:
            if self.parcel.function is not None and not self.parcel.pickled:
                dumps(self.parcel.function, set())  # for the reason why it could not be
            return dumps(self, LiveFingerprint(dict(self.fixed)).modules)[0]
        except Exception as error:
            raise SweepError(
                f"The model or a fixed value cannot be sent to workers: {error}. Create that object inside the model, "
                "or run with 0 workers."
            ) from error

    @contextmanager
    def loaded(self) -> Iterator["Executor"]:
        with ExitStack() as stack:
            stack.enter_context(_streams.globals_preserved())
            yield Executor(self, stack.enter_context(self.parcel.opened()))


@dataclass(frozen=True)
class _Runs:
    """A task made ready for the model, or a slice of one."""

    numbers: np.ndarray
    replications: np.ndarray
    points: np.ndarray  # for each run, its place in the two below
    keys: np.ndarray
    arguments: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, part: slice) -> "_Runs":
        return _Runs(self.numbers[part], self.replications[part], self.points[part], self.keys, self.arguments)


class Executor:
    """A loaded model."""

    def __init__(self, job: Job, function: Callable[..., Any]) -> None:
        self._job, self._function = job, function
        self._stream = _streams.Stream()
        self._files = {written: job.parcel.locate(path) for written, path in job.data_files.items()}
        self._fixed = {name: self._argument(name, value) for name, value in job.fixed.items()}
        self._mutable = [name for name, value in self._fixed.items() if is_copied(value)]
        self._uses_globals = job.signature.random in ((), ("seed",))
        self._batch_pace = (np.inf, np.inf)  # seconds and bytes for each run of the last batch
        self._batch_verified = False
        self._watch = Watch(function, self._fixed, reseeds=not {"seed", "seeds"}.isdisjoint(job.signature.random))
        if self._uses_globals:
            import numba  # noqa: F401  A model may import it in mid-run, too late for its generators to be seeded.

    def __call__(self, task: Task, seconds: float) -> Block:
        """Compute the task's runs in order, stopping early once `seconds` have passed or the results are large."""
        start, block, held, size = time.perf_counter(), Block(), 0, 1
        runs = self._prepare(task)
        while block.count < len(runs) and held < BLOCK_BYTES:
            waiting = runs[block.count :]
            part = self._next_batch(waiting) if self._job.options.batch else waiting[:size]
            count, collector, failures = self._run_reproducibly(part, start + seconds)
            block.count += count
            block.groups += collector.groups()
            block.failures |= failures
            held += collector.size
            size = min(16 * size, _LARGEST_SLICE)
            if time.perf_counter() >= start + seconds:
                break
        self._watch.after_block()
        block.seconds = time.perf_counter() - start
        return block

    def replay(self, task: Task) -> Any:
        """What the model returns for a task of one run. Its exceptions pass through, for a debugger to catch."""
        run = self._prepare(task)
        if self._job.options.batch:
            batch = as_mapping(self._call_batch(run))
            labels = self._job.options.dimensions
            return {name: value if name in labels else value[0] for name, value in batch.items()}
        return self._function(**next(self._arguments(run, seed_globals=True)))

    def _prepare(self, task: Task) -> _Runs:
        job = self._job
        points, replications = task.places()
        keys = _streams.point_keys({} if job.common_random_numbers else task.values, points[-1] + 1, job.seed)
        arguments = {name: self._levels(name, values) for name, values in task.values.items()}
        return _Runs(task.runs, replications, points, keys, arguments)

    def _run_reproducibly(self, runs: _Runs, deadline: float) -> tuple[int, Collector, dict[int, str]]:
        if self._job.options.batch:
            return len(runs), *self._run_batch(runs)
        # Seeding the global generators costs more than a quick run does. So for a model that takes `rng` it is
        # skipped until the model is seen to use them as well, say through scipy.stats; then those runs are redone.
        if len(runs) > 1 and not self._uses_globals:
            before = _streams.global_states()
            outcome = self._run_each(runs, deadline, seed_globals=False)
            if _streams.global_states() == before:
                return outcome
            self._uses_globals = True
        return self._run_each(runs, deadline, seed_globals=True)

    def _run_each(self, runs: _Runs, deadline: float, *, seed_globals: bool) -> tuple[int, Collector, dict[int, str]]:
        collector, failures, count = Collector(self._job.options), {}, 0
        function, collect, clock = self._function, collector.add, time.perf_counter
        for run, arguments in zip(runs.numbers.tolist(), self._arguments(runs, seed_globals), strict=True):
            try:
                collect(run, function(**arguments))
            except (Exception, SystemExit) as error:
                failures[run] = self._describe(error)
            count += 1
            if clock() >= deadline or collector.size >= BLOCK_BYTES:
                break
        return count, collector, failures

    def _arguments(self, runs: _Runs, seed_globals: bool) -> Iterator[dict[str, Any]]:
        """Each run's arguments, with the generators moved to that run. One dict is reused."""
        points, numbers, keys = runs.points, runs.replications, runs.keys[runs.points]
        takes_rng, takes_seed = "rng" in self._job.signature.random, "seed" in self._job.signature.random
        seeds = _streams.narrow_seeds(keys, numbers).tolist() if seed_globals or takes_seed else repeat(0)
        among = slice(points[0], points[-1] + 1)
        values = [(name, iter(levels[among].tolist())) for name, levels in runs.arguments.items()]
        words = iter(runs.keys[among].ravel().tolist())
        arguments = {**self._fixed, **({"rng": self._stream.rng} if takes_rng else {})}
        key, move_to, last, mutable = self._stream.key, self._stream.move_to, -1, self._mutable
        for point, number, seed in zip(points.tolist(), numbers.tolist(), seeds, strict=False):
            if point != last:
                last, key[0], key[1] = point, next(words), next(words)
                for name, levels in values:
                    arguments[name] = next(levels)
            for name in mutable:
                arguments[name] = fresh(self._fixed[name])
            if takes_rng:
                move_to(number)
            if takes_seed:
                arguments["seed"] = seed
            if seed_globals:
                _streams.seed_globals(seed)
            yield arguments

    def _next_batch(self, runs: _Runs) -> _Runs:
        """As many runs of the first point as suit one call."""
        width, (seconds, size) = self._job.options.batch, self._batch_pace
        count = int(min(_BATCH_SECONDS / max(seconds, 1e-9), BLOCK_BYTES / max(size, 1), 65536))
        if runs.replications[0] == 0 and seconds > 1e-5:  # a new point may cost far more than the last
            count //= 8
        runs = runs[: max(width, count - count % width)]
        return runs[: np.searchsorted(runs.points, runs.points[0], "right")]

    def _run_batch(self, runs: _Runs) -> tuple[Collector, dict[int, str]]:
        collector, failures, start = Collector(self._job.options), {}, time.perf_counter()
        try:
            collector.add_batch(runs.numbers, self._call_batch(runs))
        except (Exception, SystemExit):
            for place in range(len(runs)):  # find which of them fail
                run = runs[place : place + 1]
                try:
                    collector.add_batch(run.numbers, self._call_batch(run))
                except (Exception, SystemExit) as error:
                    failures[int(run.numbers[0])] = self._describe(error)
            return collector, failures
        seconds = time.perf_counter() - start
        self._batch_pace = seconds / len(runs), collector.size / len(runs)
        if not self._batch_verified and len(runs) > 1 and seconds < 1:
            self._verify_batch(collector, runs[-1:])
        return collector, failures

    def _call_batch(self, runs: _Runs) -> Any:
        point = runs.points[:1]
        values = {name: levels[point].tolist()[0] for name, levels in runs.arguments.items()}
        values |= {name: fresh(self._fixed[name]) for name in self._mutable}
        return self._function(seeds=_streams.wide_seeds(runs.keys[point], runs.replications), **self._fixed | values)

    def _verify_batch(self, together: Collector, run: _Runs) -> None:
        """Refuse a batch model whose numbers depend on how runs are batched: it would be silently irreproducible."""
        self._batch_verified = True
        alone = Collector(self._job.options)
        alone.add_batch(run.numbers, self._call_batch(run))
        group = next(group for group in together.groups() if run.numbers[0] in group.runs)
        for name, column in alone.groups()[0].columns.items():
            among = group.columns[name].values[group.runs == run.numbers[0]] if name in group.columns else np.empty(0)
            if not np.array_equal(among, column.values, equal_nan=column.kind != "text"):
                raise SweepError(
                    f"The batch model's output {name!r} differs when a seed is run alone, so its numbers would "
                    "depend on block sizes. Draw each row from its own entry of `seeds` only, or drop `batch`."
                )

    def _levels(self, name: str, values: np.ndarray) -> np.ndarray:
        parameter = self._job.signature.parameter(name)
        if parameter.type is Path:
            return np.array([self._files[path] for path in values.tolist()], dtype=object)
        return values.astype(parameter.type) if parameter.type in (int, float, bool) else values

    def _argument(self, name: str, value: Any) -> Any:
        if value is not None and self._job.signature.parameter(name).type is Path:
            return self._files[value]
        return fresh(value)

    def _describe(self, error: BaseException) -> str:
        if isinstance(error, BadOutput):
            return f"{MISUSE}: {error}"
        message = " ".join(f"{type(error).__name__}: {error}".split())[:500].removesuffix(":")
        below_us = error.__traceback__.tb_next if error.__traceback__ else None
        trace = self._job.parcel.original_paths("".join(traceback.format_exception(type(error), error, below_us)))
        return f"{message}\n{trace[-_LONGEST_FAILURE:]}".encode(errors="backslashreplace").decode()
