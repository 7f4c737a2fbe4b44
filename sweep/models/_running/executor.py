"""Call a model for a block of runs, and notice if one run changes state that the next one sees."""

import subprocess
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._core.record import Seeding
from sweep._core.results import BAD_OUTPUT, Block, are_close
from sweep._core.task import Task
from sweep.models._fingerprints.live import LiveFingerprint
from sweep.models._fingerprints.outline import Outline
from sweep.models._inputs import streams
from sweep.models._inputs.arguments import Arguments
from sweep.models._kinds.runnable import Runnable
from sweep.models._outputs.collector import BadOutput, Collector, one_of_batch
from sweep.models._running.capture import LowLevelOutput, RunWarnings

BLOCK_BYTES = 16 * 2**20
_LARGEST_SLICE = 4096  # runs prepared at a time
_BATCH_SECONDS = 0.1  # a batch call cannot be cut short, so it aims well below a block's time
_LONGEST_FAILURE = 8000  # characters
_QUICKEST_PROGRAM = 2e-4  # seconds; a quicker run cannot have started a program
_LONGEST_WALK = 0.25  # seconds; a model that holds more is not walked again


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


@dataclass
class _Outcome:
    results: Collector
    count: int = 0
    failures: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, str] = field(default_factory=dict)


class Executor:
    """A loaded model."""

    def __init__(
        self,
        model: Runnable,
        files: Mapping[str, Path],
        arguments: Arguments,
        seeding: Seeding,
        original_paths: Callable[[str], str],
    ) -> None:
        signature = model.signature
        self._function = model.caller(files, arguments.fixed)
        self._options = model.options
        self._random = signature.random
        self._given, self._seeding, self._original_paths = arguments, seeding, original_paths
        self._stream = streams.Stream()
        self._warnings = RunWarnings()
        self.printed = LowLevelOutput()
        self._uses_globals = signature.random in ((), ("seed",))
        self._drew_from_globals = False  # looked for only if the model takes no seed or generator
        self._batch_pace = (np.inf, np.inf)  # seconds and bytes for each run of the last batch
        self._batch_verified = False
        reseeds = "seed" in signature.random or "seeds" in signature.random
        self.watch = StateWatcher(model.original, arguments.objects, reseeds=reseeds)
        if self._uses_globals:
            import numba  # noqa: F401  A model may import it in mid-run, too late for its generators to be seeded.

    def __call__(self, task: Task, seconds: float) -> Block:
        """Compute the task's runs in order, stopping early once `seconds` have passed or the results are large."""
        start = time.perf_counter()
        block = Block()
        held = 0  # bytes of results
        size = 1  # runs in the next slice
        runs = self._prepare(task)
        with self._warnings.collected():
            while block.count < len(runs) and held < BLOCK_BYTES:
                waiting = runs[block.count :]
                part = self._next_batch(waiting) if self._options.batch else waiting[:size]
                outcome = self._run_reproducibly(part, start + seconds)
                block.count += outcome.count
                block.groups += outcome.results.groups()
                block.failures |= outcome.failures
                block.warnings |= outcome.warnings
                held += outcome.results.size
                size = min(16 * size, _LARGEST_SLICE)
                if time.perf_counter() >= start + seconds:
                    break
        block.seconds = time.perf_counter() - start
        block.observed.used_global_generators = self._drew_from_globals
        self.watch.after_block()
        return block

    def replay(self, task: Task) -> Any:
        """What the model returns for a task of one run. Its exceptions pass through, for a debugger to catch."""
        run = self._prepare(task)
        if self._options.batch:
            return one_of_batch(self._call_batch(run), 0, 1, self._options)
        return self._function(**next(self._arguments(run, seed_globals=True)))

    def _prepare(self, task: Task) -> _Runs:
        points, replications = task.places()
        keys = streams.task_keys(self._seeding, task, points[-1] + 1)
        return _Runs(task.runs, replications, points, keys, self._given.at(task.values))

    def _run_reproducibly(self, runs: _Runs, deadline: float) -> _Outcome:
        if self._options.batch:
            return self._run_batch(runs)
        # Seeding the global generators costs more than a quick run does. So for a model that takes `rng` it is
        # skipped until the model is seen to use them as well, say through scipy.stats; then those runs are redone.
        if len(runs) > 1 and not self._uses_globals:
            before = streams.global_states()
            outcome = self._run_each(runs, deadline, seed_globals=False)
            if streams.global_states() == before:
                return outcome
            self._uses_globals = True
        outcome = self._run_each(runs, deadline, seed_globals=True)
        if not self._random and not self._drew_from_globals:
            last = runs[outcome.count - 1 : outcome.count]
            (seed,) = streams.narrow_seeds(last.keys[last.points], last.replications).tolist()
            self._drew_from_globals = streams.globals_used_since(seed)
        return outcome

    def _run_each(self, runs: _Runs, deadline: float, *, seed_globals: bool) -> _Outcome:
        outcome = _Outcome(Collector(self._options))
        results = outcome.results
        # Local names make the loop faster.
        function, collect = self._function, results.add
        warned, clock = self._warnings, time.perf_counter
        count = 0
        started = clock()
        for run, arguments in zip(runs.numbers.tolist(), self._arguments(runs, seed_globals), strict=True):
            try:
                collect(run, function(**arguments))
            except (Exception, SystemExit) as error:
                outcome.failures[run] = self._describe(error)
            if warned.lines:
                outcome.warnings[run] = warned.take()
            count += 1
            ended = clock()
            if ended - started > _QUICKEST_PROGRAM:
                self.printed.mark()
            if ended >= deadline or results.size >= BLOCK_BYTES:
                break
            started = ended
        outcome.count = count
        return outcome

    def _arguments(self, runs: _Runs, seed_globals: bool) -> Iterator[dict[str, Any]]:
        """Each run's arguments, with the generators moved to that run. One dict is reused."""
        points, replications = runs.points, runs.replications
        takes_rng = "rng" in self._random
        takes_seed = "seed" in self._random
        seeds: Iterable[int] = repeat(0)
        if seed_globals or takes_seed:
            seeds = streams.narrow_seeds(runs.keys[points], replications).tolist()
        among = slice(points[0], points[-1] + 1)
        values = [(name, iter(levels[among].tolist())) for name, levels in runs.arguments.items()]
        words = iter(runs.keys[among].ravel().tolist())
        arguments = dict(self._given.fixed)
        if takes_rng:
            arguments["rng"] = self._stream.rng
        key, move_to = self._stream.key, self._stream.move_to
        mutable = list(self._given.copiers.items())
        originals = dict(self._given.fixed)
        last = -1
        for point, replication, seed in zip(points.tolist(), replications.tolist(), seeds, strict=False):
            if point != last:
                last = point
                key[0], key[1] = next(words), next(words)
                for name, levels in values:
                    arguments[name] = next(levels)
                    if mutable:
                        originals[name] = arguments[name]
            for name, copy in mutable:
                arguments[name] = copy(originals[name])
            if takes_rng:
                move_to(replication)
            if takes_seed:
                arguments["seed"] = seed
            if seed_globals:
                streams.seed_globals(seed)
            yield arguments

    def _next_batch(self, runs: _Runs) -> _Runs:
        """As many runs of the first point as suit one call."""
        width = self._options.batch
        seconds, size = self._batch_pace
        count = int(min(_BATCH_SECONDS / max(seconds, 1e-9), BLOCK_BYTES / max(size, 1), 65536))
        if runs.replications[0] == 0 and seconds > 1e-5:  # a new point may cost far more than the last
            count //= 8
        runs = runs[: max(width, count - count % width)]
        return runs[: np.searchsorted(runs.points, runs.points[0], "right")]

    def _run_batch(self, runs: _Runs) -> _Outcome:
        outcome = _Outcome(Collector(self._options), len(runs))
        start = time.perf_counter()
        self.printed.mark()
        try:
            outcome.results.add_batch(runs.numbers, self._call_batch(runs))
        except (Exception, SystemExit):
            self._warnings.take()
            return self._run_batch_singly(runs)
        seconds = time.perf_counter() - start
        if self._warnings.lines:  # which of them warned is not known
            outcome.warnings = dict.fromkeys(runs.numbers.tolist(), self._warnings.take())
        self._batch_pace = seconds / len(runs), outcome.results.size / len(runs)
        if not self._batch_verified and len(runs) > 1 and seconds < 1:
            self._verify_batch(outcome.results, runs[-1:])
            self._warnings.take()
        return outcome

    def _run_batch_singly(self, runs: _Runs) -> _Outcome:
        """Call the batch model for one run at a time, to find which runs fail."""
        outcome = _Outcome(Collector(self._options), len(runs))
        for place, number in enumerate(runs.numbers.tolist()):
            run = runs[place : place + 1]
            self.printed.mark()
            try:
                outcome.results.add_batch(run.numbers, self._call_batch(run))
            except (Exception, SystemExit) as error:
                outcome.failures[number] = self._describe(error)
            if self._warnings.lines:
                outcome.warnings[number] = self._warnings.take()
        return outcome

    def _call_batch(self, runs: _Runs) -> Any:
        point = runs.points[:1]
        varying = {name: levels[point].tolist()[0] for name, levels in runs.arguments.items()}
        arguments = self._given.fixed | varying
        arguments |= {name: copy(arguments[name]) for name, copy in self._given.copiers.items()}
        return self._function(seeds=streams.wide_seeds(runs.keys[point], runs.replications), **arguments)

    def _verify_batch(self, together: Collector, run: _Runs) -> None:
        """Refuse a batch model whose numbers depend on how runs are batched: it would be silently irreproducible."""
        self._batch_verified = True
        alone = Collector(self._options)
        alone.add_batch(run.numbers, self._call_batch(run))
        group = next(group for group in together.groups() if run.numbers[0] in group.runs)
        row = group.runs == run.numbers[0]
        for name, column in alone.groups()[0].columns.items():
            batch = group.columns[name].values if name in group.columns else np.empty((len(row), 0))
            if column.kind == "text" or batch[row].shape != column.values.shape:
                same = np.array_equal(batch[row], column.values)
            else:  # a matrix product rounds one row differently from several
                same = bool(are_close(batch[row], column.values, 1e-9, among=batch).all())
            if not same:
                raise SweepError(
                    f"The batch model's output {name!r} differs when a seed is run alone, so its numbers would "
                    "depend on block sizes. Draw each row from its own entry of `seeds` only, or drop `batch`. "
                    "If the output is nothing but rounding error, round it."
                )

    def _describe(self, error: BaseException) -> str:
        """A line with the message, and then the traceback."""
        if isinstance(error, BadOutput):
            lines = [f"{BAD_OUTPUT}: {error}", *getattr(error, "__notes__", ())]
            return "\n".join(lines).encode(errors="backslashreplace").decode()
        words = f"{type(error).__name__}: {error}".split()
        message = " ".join(words)[:500].removesuffix(":")
        model_frames = error.__traceback__.tb_next if error.__traceback__ else None
        lines = traceback.format_exception(type(error), error, model_frames)
        trace = self._original_paths("".join(lines))
        if error_output := self._program_error_output(error):
            message += f" It said: {error_output.splitlines()[-1].strip()[:200]}"
            trace += f"The end of the program's error output:\n{error_output}\n"
        return f"{message}\n{trace[-_LONGEST_FAILURE:]}".encode(errors="backslashreplace").decode()

    def _program_error_output(self, error: BaseException) -> str:
        """The end of what a program wrote to standard error, whether or not the model had that captured."""
        cause: Any = error
        for _ in range(5):
            if isinstance(cause, subprocess.SubprocessError):
                break
            cause = cause and (cause.__cause__ or cause.__context__)
        printed = self.printed.since_mark(_LONGEST_FAILURE // 2)
        said = getattr(cause, "stderr", None) or printed or getattr(cause, "output", None) or ""
        if isinstance(said, bytes):
            said = said.decode(errors="replace")
        return said[-_LONGEST_FAILURE // 2 :].strip()


class StateWatcher:
    """Notices what copying each run's arguments cannot prevent."""

    def __init__(self, function: Callable[..., Any], objects: Sequence[tuple[str, Any]], *, reseeds: bool) -> None:
        start = time.process_time()
        self._whole = function, objects
        walk = LiveFingerprint(self._whole)
        self.names = walk.names
        self.uses_sets = walk.has_sets or not walk.names.isdisjoint(("set", "frozenset", "hash"))
        is_small = time.process_time() - start < _LONGEST_WALK
        self._at_first = walk.value if is_small else None
        given = {name: partial(_values_of, name, objects) for name, _ in objects}
        variables = walk.variables | given if is_small else {}
        self._variables = {name: (get, LiveFingerprint(get()).value) for name, get in variables.items()}
        self._generators = [] if reseeds else walk.generators
        self._states = LiveFingerprint(self._generators).value
        shared: dict[str, list[Any]] = {}
        for name, value in objects:
            shared.setdefault(f"the value of its parameter {name!r}", []).append(value)
        is_function = isinstance(function, FunctionType) or hasattr(function, "py_func")
        if hasattr(function, "__self__") or not is_function:
            shared["the object that it belongs to"] = [getattr(function, "__self__", function)]
        self._shared = {label: (value, Outline(value).value) for label, value in shared.items()}

    def after_block(self) -> None:
        if self._generators and LiveFingerprint(self._generators).value != self._states:
            raise SweepError(
                "The model draws from a random generator that outlives the run, so workers would repeat one another's "
                "numbers. Give the model a parameter `rng` and draw from that."
            )
        while self._shared:  # once only, as it may be large
            label, (value, before) = self._shared.popitem()
            if Outline(value).value != before:  # a library's object may only fill a cache, so the audit judges it
                warnings.warn(
                    f"The model changes {label}, and later runs see the change. Unless each run resets it, the "
                    "results depend on the number of workers and on where a sweep was resumed.",
                    stacklevel=1,
                )

    def changed_state(self) -> list[str] | None:
        """None if the model is as it was loaded, and otherwise those changed variables whose names are known."""
        if self._at_first is None or LiveFingerprint(self._whole).value == self._at_first:
            return None
        return [name for name, (get, before) in self._variables.items() if LiveFingerprint(get()).value != before]


def _values_of(name: str, objects: Sequence[tuple[str, Any]]) -> list[Any]:
    return [value for each, value in objects if each == name]
