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

from sweep._errors import SweepError
from sweep._points import Points
from sweep._results import MISUSE, Block
from sweep.models import _streams
from sweep.models._contract import Options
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
    """All that a worker needs to compute any run of a sweep. Run n is replication n % R of point n // R."""

    parcel: Parcel
    options: Options
    signature: Signature
    points: Points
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


class Executor:
    """A loaded model."""

    def __init__(self, job: Job, function: Callable[..., Any]) -> None:
        self._job, self._function = job, function
        self._keys = _streams.Keys(job.points, job.seed, job.common_random_numbers)
        self._stream = _streams.Stream()
        self._factors = {name: self._levels(name, values) for name, values in job.points.factors.items()}
        self._fixed = {name: self._argument(name, value) for name, value in job.fixed.items()}
        self._mutable = [name for name, value in self._fixed.items() if is_copied(value)]
        self._uses_globals = job.signature.random in ((), ("seed",))
        self._batch_pace = (np.inf, np.inf)  # seconds and bytes for each run of the last batch
        self._batch_verified = False
        self._watch = Watch(function, self._fixed, reseeds=not {"seed", "seeds"}.isdisjoint(job.signature.random))
        if self._uses_globals:
            import numba  # noqa: F401  A model may import it in mid-run, too late for its generators to be seeded.

    def __call__(self, runs: np.ndarray, replications: int, seconds: float) -> Block:
        """Compute `runs` in order, stopping early once `seconds` have passed or the results are large."""
        start, block, held, size = time.perf_counter(), Block(), 0, 1
        while block.count < len(runs) and held < BLOCK_BYTES:
            waiting = runs[block.count :]
            part = self._next_batch(waiting, replications) if self._job.options.batch else waiting[:size]
            count, collector, failures = self._run_reproducibly(part, replications, start + seconds)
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

    def replay(self, run: int, replications: int) -> Any:
        """What the model returns for one run. Its exceptions pass through, for a debugger to catch."""
        if self._job.options.batch:
            batch = as_mapping(self._call_batch(np.array([run]), replications))
            labels = self._job.options.dimensions
            return {name: value if name in labels else value[0] for name, value in batch.items()}
        return self._function(**next(self._arguments(np.array([run]), replications, seed_globals=True)))

    def _run_reproducibly(
        self, runs: np.ndarray, replications: int, deadline: float
    ) -> tuple[int, Collector, dict[int, str]]:
        if self._job.options.batch:
            return len(runs), *self._run_batch(runs, replications)
        # Seeding the global generators costs more than a quick run does. So for a model that takes `rng` it is
        # skipped until the model is seen to use them as well, say through scipy.stats; then those runs are redone.
        if len(runs) > 1 and not self._uses_globals:
            before = _streams.global_states()
            outcome = self._run_each(runs, replications, deadline, seed_globals=False)
            if _streams.global_states() == before:
                return outcome
            self._uses_globals = True
        return self._run_each(runs, replications, deadline, seed_globals=True)

    def _run_each(
        self, runs: np.ndarray, replications: int, deadline: float, *, seed_globals: bool
    ) -> tuple[int, Collector, dict[int, str]]:
        collector, failures, count = Collector(self._job.options), {}, 0
        function, collect, clock = self._function, collector.add, time.perf_counter
        for run, arguments in zip(runs.tolist(), self._arguments(runs, replications, seed_globals), strict=True):
            try:
                collect(run, function(**arguments))
            except (Exception, SystemExit) as error:
                failures[run] = self._describe(error)
            count += 1
            if clock() >= deadline or collector.size >= BLOCK_BYTES:
                break
        return count, collector, failures

    def _arguments(self, runs: np.ndarray, replications: int, seed_globals: bool) -> Iterator[dict[str, Any]]:
        """Each run's arguments, with the generators moved to that run. One dict is reused."""
        points, numbers = np.divmod(runs, replications)
        positions = self._job.points.positions(points)
        keys = self._keys.of(positions, len(runs))
        takes_rng, takes_seed = "rng" in self._job.signature.random, "seed" in self._job.signature.random
        seeds = _streams.narrow_seeds(keys, numbers).tolist() if seed_globals or takes_seed else repeat(0)
        firsts = np.flatnonzero(np.diff(points, prepend=-1))  # where each point's runs begin
        values = [(name, iter(self._factors[name][index[firsts]].tolist())) for name, index in positions.items()]
        words = iter(keys[firsts].ravel().tolist())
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

    def _next_batch(self, runs: np.ndarray, replications: int) -> np.ndarray:
        """As many runs of the first point as suit one call."""
        width, (seconds, size) = self._job.options.batch, self._batch_pace
        count = int(min(_BATCH_SECONDS / max(seconds, 1e-9), BLOCK_BYTES / max(size, 1), 65536))
        if runs[0] % replications == 0 and seconds > 1e-5:  # a new point may cost far more than the last
            count //= 8
        runs = runs[: max(width, count - count % width)]
        return runs[: np.searchsorted(runs, (runs[0] // replications + 1) * replications)]

    def _run_batch(self, runs: np.ndarray, replications: int) -> tuple[Collector, dict[int, str]]:
        collector, failures, start = Collector(self._job.options), {}, time.perf_counter()
        try:
            collector.add_batch(runs, self._call_batch(runs, replications))
        except (Exception, SystemExit):
            for run in runs.tolist():  # find which of them fail
                try:
                    collector.add_batch(np.array([run]), self._call_batch(np.array([run]), replications))
                except (Exception, SystemExit) as error:
                    failures[run] = self._describe(error)
            return collector, failures
        seconds = time.perf_counter() - start
        self._batch_pace = seconds / len(runs), collector.size / len(runs)
        if not self._batch_verified and len(runs) > 1 and seconds < 1:
            self._verify_batch(collector, runs[-1:], replications)
        return collector, failures

    def _call_batch(self, runs: np.ndarray, replications: int) -> Any:
        points, numbers = np.divmod(runs, replications)
        positions = self._job.points.positions(points[:1])
        values = {name: self._factors[name][index].tolist()[0] for name, index in positions.items()}
        values |= {name: fresh(self._fixed[name]) for name in self._mutable}
        return self._function(seeds=_streams.wide_seeds(self._keys.of(positions, 1), numbers), **self._fixed | values)

    def _verify_batch(self, together: Collector, run: np.ndarray, replications: int) -> None:
        """Refuse a batch model whose numbers depend on how runs are batched: it would be silently irreproducible."""
        self._batch_verified = True
        alone = Collector(self._job.options)
        alone.add_batch(run, self._call_batch(run, replications))
        group = next(group for group in together.groups() if run[0] in group.runs)
        for name, column in alone.groups()[0].columns.items():
            among = group.columns[name].values[group.runs == run[0]] if name in group.columns else np.empty(0)
            if not np.array_equal(among, column.values, equal_nan=column.kind != "text"):
                raise SweepError(
                    f"The batch model's output {name!r} differs when a seed is run alone, so its numbers would "
                    "depend on block sizes. Draw each row from its own entry of `seeds` only, or drop `batch`."
                )

    def _levels(self, name: str, values: np.ndarray) -> np.ndarray:
        parameter = self._job.signature.parameter(name)
        if parameter.type is Path:  # the cube may hold files that this sweep does not ask for
            located = {path: self._argument(name, path) for path in self._job.data_files}
            return np.array([located.get(path) for path in values.tolist()], dtype=object)
        return values.astype(parameter.type) if parameter.type in (int, float, bool) else values

    def _argument(self, name: str, value: Any) -> Any:
        if value is not None and self._job.signature.parameter(name).type is Path:
            return self._job.parcel.locate(self._job.data_files[value])
        return fresh(value)

    def _describe(self, error: BaseException) -> str:
        if isinstance(error, BadOutput):
            return f"{MISUSE}: {error}"
        message = " ".join(f"{type(error).__name__}: {error}".split())[:500].removesuffix(":")
        below_us = error.__traceback__.tb_next if error.__traceback__ else None
        trace = self._job.parcel.original_paths("".join(traceback.format_exception(type(error), error, below_us)))
        return f"{message}\n{trace[-_LONGEST_FAILURE:]}".encode(errors="backslashreplace").decode()
