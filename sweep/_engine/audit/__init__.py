"""Check that a model's runs are reproducible and independent: watch them as they finish, and repeat a few alone."""

import math
import random
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from sweep._core.results import Block, Group
from sweep._core.task import Task
from sweep._engine.audit import _findings as findings
from sweep._engine.audit._detectors import IdenticalReplications, SharedFiles
from sweep._engine.audit._other_process import in_another_process
from sweep._engine.planning.plan import Plan
from sweep._engine.repeats import Repeater, run_name

SHARE = 0.02  # the repeats may take this share of the sweep's time,
LEAST_SECONDS = 1.0  # or this long if that is more
_MOST_SAMPLES = 16
_MOST_BYTES = 2**26
_FROM_EACH_BLOCK = 4
_MOST_FRESH_COPIES = MOST_STORED = 3


@dataclass(frozen=True)
class _Sample:
    task: Task
    result: Group
    seconds: float  # that a repeat is expected to take
    is_first: bool  # it is from a worker's first block, so its seconds may be mostly compilation


class Audit:
    def __init__(self, plan: Plan, *, expects_noise: bool) -> None:
        self._plan, self._expects_noise = plan, expects_noise
        self._started = time.monotonic()
        self._samples: list[_Sample] = []
        self._offered = 0  # runs that were candidates for the sample
        self._random = random.Random(0)
        self._warm_up = 0.0  # the longest first block of a worker, which pays for compilation
        self._workers: set[tuple[str, int]] = set()
        self._identical = IdenticalReplications(takes_randomness=bool(plan.model.signature.random))
        self._files = SharedFiles()
        self.left_out = ""  # what there was no time for

    def observe(self, block: Block, replications: int, task_of: Callable[[int], Task]) -> None:
        if not block.groups:
            return
        if is_first := block.observed.worker not in self._workers:
            self._workers.add(block.observed.worker)
            self._warm_up = max(self._warm_up, block.seconds)
        self._identical.observe(block, replications)
        self._files.observe(block.observed)
        options = self._plan.model.options
        seconds = block.seconds if options.batch or options.setup else block.seconds / block.count
        for group, row in self._picks(block):
            self._offered += 1
            # Reservoir sampling, with a smaller reservoir if the results are large.
            is_full = len(self._samples) >= _MOST_SAMPLES
            place = self._random.randrange(self._offered) if is_full else len(self._samples)
            size = sum(column.values[row : row + 1].nbytes for column in group.columns.values())
            affordable = max(_MOST_BYTES // max(size, 1), 1)
            if place < min(_MOST_SAMPLES, affordable):
                run = int(group.runs[row])
                sample = _Sample(task_of(run), group.run(run), seconds, is_first)
                self._samples[place : place + 1] = [sample]  # replaces or appends

    def conclude(self, repeater: Repeater, stored: Sequence[tuple[int, int]], *, in_process: bool) -> list[str]:
        """The warnings. `stored` are the points and replications of runs that the cube had before this sweep."""
        self._allowed = max(LEAST_SECONDS, SHARE * (time.monotonic() - self._started))
        self._repeater = repeater
        self._uses_sets = False
        later = max((sample.seconds for sample in self._samples if not sample.is_first), default=math.inf)
        self._samples = [replace(each, seconds=min(each.seconds, later)) for each in self._samples]
        if shared := self._files.shared():
            found = findings.shared_files(shared)
        else:
            found = self._repeat_samples() or self._repeat_stored(stored)
        if not found and in_process and self._uses_sets:
            found = self._repeat_with_another_hash_seed()
        warnings = [found] if found else []
        if self._expects_noise and self._identical.found(set(repeater.timings)):
            warnings.append(findings.IDENTICAL)
        return warnings

    def _picks(self, block: Block) -> list[tuple[Group, int]]:
        """A few random runs. A long block's last run is left out, since it may be far slower than the average."""
        last = max(int(group.runs[-1]) for group in block.groups)
        picks = set()
        for _ in range(_FROM_EACH_BLOCK):
            place = self._random.randrange(len(block.groups))
            row = self._random.randrange(len(block.groups[place].runs))
            if block.count <= _FROM_EACH_BLOCK or block.groups[place].runs[row] != last:
                picks.add((place, row))
        return [(block.groups[place], row) for place, row in sorted(picks)]

    def _fits(self, seconds: float) -> bool:
        return time.monotonic() + 1.25 * seconds < self._deadline

    def _repeat_samples(self) -> str:
        self._deadline = time.monotonic() + self._allowed
        changed: list[str] | None = None
        repeated: list[_Sample] = []
        for sample in sorted(self._samples, key=lambda each: -int(each.task.runs[0])):
            if not self._fits(sample.seconds * (2 if repeated else 1)):  # leaves time for the checks that follow
                continue
            block = self._repeater.run(replace(sample.task, purpose="repeat"))
            self._uses_sets |= block.observed.uses_sets
            if block.observed.changed_state is not None:
                changed = block.observed.changed_state
            if outputs := self._repeater.differences(sample.task, sample.result, block):
                return self._explain(sample, block, outputs)
            repeated.append(sample)
        if self._samples and not repeated:
            self.left_out = findings.no_time(min(sample.seconds for sample in self._samples))
        if changed is None:
            return ""
        # State that the model has kept would give the same wrong result again, so these run in a fresh copy of it.
        for sample in repeated[:: math.ceil(len(repeated) / _MOST_FRESH_COPIES)]:
            start = time.monotonic()
            if self._fits(max(self._warm_up, sample.seconds)):
                block = self._repeater.run(replace(sample.task, purpose="fresh_copy"))
                self._warm_up = time.monotonic() - start
                if block.groups and (outputs := self._repeater.differences(sample.task, sample.result, block)):
                    return findings.unrepeatable(run_name(sample.task), outputs, findings.carried_state(changed))
        return ""

    def _explain(self, sample: _Sample, block: Block, outputs: list[str]) -> str:
        causes = []
        if block.observed.changed_state is not None:
            causes.append(findings.carried_state(block.observed.changed_state))
        files = self._files.rewritten_by_several() or block.observed.rewritten
        if len(self._workers) > 1 and files:
            causes.append(findings.maybe_shared(sorted(files)))
        if self._plan.model.options.setup:
            causes.append(findings.CHANGED_SETUP)
        causes.append(findings.UNSEEDED)
        return findings.unrepeatable(run_name(sample.task), outputs, " Or: ".join(causes))

    def _repeat_stored(self, stored: Sequence[tuple[int, int]]) -> str:
        """The fingerprint cannot see a library's new version, or a file that the model opens by itself."""
        if self.left_out or not self._samples:
            return ""
        self._deadline = time.monotonic() + self._allowed
        seconds = min(sample.seconds for sample in self._samples)
        for count, run in enumerate(stored):
            if count and not self._fits(seconds):
                break
            repeated = self._repeater.stored_run(*run)
            if repeated and repeated.changed:
                return findings.changed_since(repeated.run, repeated.changed)
            if repeated and repeated.varying:
                return findings.unrepeatable(repeated.run, repeated.varying, findings.UNSEEDED)
        return ""

    def _repeat_with_another_hash_seed(self) -> str:
        samples = [sample for sample in self._samples if sample.seconds < LEAST_SECONDS / _MOST_SAMPLES]
        blocks = in_another_process(self._plan.job, [sample.task for sample in samples])
        for sample, block in zip(samples, blocks, strict=False):
            if block.groups and (outputs := self._repeater.differences(sample.task, sample.result, block)):
                return findings.hash_order(run_name(sample.task), outputs)
        return ""
