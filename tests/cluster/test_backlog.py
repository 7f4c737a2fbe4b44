import time
from contextlib import nullcontext

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sweep._core.points import Points
from sweep._core.results import Block
from sweep._core.task import Task
from sweep.cluster._pool import BLOCK_SECONDS, Backlog, InProcess, Needs


@given(st.lists(st.booleans(), min_size=1, max_size=300), st.randoms(use_true_random=False))
def test_every_wanted_run_finishes_exactly_once(wanted, random):
    backlog, finished = Backlog(np.array(wanted), Points({})), []
    backlog.scatter(random.randint(0, 5))
    while backlog:
        task = backlog.take(random.randint(1, 50))
        if not task.crashes and random.random() < 0.2:
            backlog.isolate(task)
        else:
            count = random.randint(1, len(task.runs))
            finished += task.runs[:count].tolist()
            backlog.give_back(task.runs[count:])
    assert sorted(finished) == np.flatnonzero(wanted).tolist()


def test_blocks_adapt_to_the_cost_of_a_run():
    costs = np.repeat([1e-6, 600, 1e-3], [10**6, 5, 10**4])
    offered = []

    def compute(task, seconds):
        runs = task.runs
        spent = np.cumsum(costs[runs])
        count = min(int(np.searchsorted(spent, seconds)) + 1, len(runs))
        offered.append((runs[0], len(runs), spent[count - 1]))
        return Block(count, spent[count - 1])

    list(InProcess(compute, Needs()).blocks(Backlog(np.ones(len(costs), bool), Points({})), nullcontext))
    assert sum(first < 10**6 for first, _, _ in offered) < 15
    assert all(size == 1 for first, size, _ in offered if 10**6 < first < 10**6 + 5)
    assert np.median([spent for first, _, spent in offered if first > 10**6 + 5]) >= 0.9 * BLOCK_SECONDS


def test_a_block_ends_when_its_time_is_up(run):
    from sweep._engine.planning.plan import make_plan
    from sweep._engine.planning.request import find

    plan = make_plan(find(lambda: time.sleep(0.02) or 1))
    with plan.job.loaded() as compute:
        assert 1 <= compute(Task.of(np.arange(10_000), plan.points, 10_000), 0.1).count <= 5
