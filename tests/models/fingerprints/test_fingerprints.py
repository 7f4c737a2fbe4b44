"""Every edit that can change a number is noticed, and nothing else is."""

import os
import subprocess
import sys
import time
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import sweep
from sweep._core.machine.cache import cache_folder
from sweep.models._fingerprints.live import LiveFingerprint
from sweep.models._shipping.bundle import Bundle, File
from sweep.models._shipping.pickling import dumps

SCRIPT = """
    import collections, dataclasses, enum, functools, typing
    import numba, numpy as np, pandas as pd, pydantic
    from numba.experimental import jitclass
    from numpy.random import normal
    import rules
    from sweep.models._fingerprints.live import LiveFingerprint

    @jitclass([("x", numba.float64)])
    class Compiled:
        def __init__(self): self.x = {0}
    class Settings(pydantic.BaseModel):
        beta: float = {1}
    class Colour(enum.Enum):
        RED, GREEN, BLUE = {2}, 20, 30
    class Pair(typing.NamedTuple):
        a: int
        def total(self): return self.a + {3}
    @dataclasses.dataclass
    class Agent:
        wealth: float = {4}
    @functools.cache
    def cached(): return {5}
    COLOURS, PAIR, TABLE = set(Colour), Pair(1), pd.DataFrame(dict(w=[{6}], name=["a"]))
    COUNTS = collections.defaultdict(lambda: {7})
    exec("def greedy(): return {8}", vars(rules))

    parts = [
        lambda: Compiled(), lambda: Settings(), lambda: COLOURS, lambda: PAIR, lambda: Agent(), lambda: cached(),
        lambda: TABLE, lambda: COUNTS, lambda rule: getattr(rules, rule)(),
        lambda x: normal() * (x in {{"a", "b", "c"}}),
    ]
    print(*(LiveFingerprint(part).value for part in parts))
"""


@pytest.mark.slow
def test_a_script_has_the_same_fingerprint_in_every_process_until_it_is_edited(project):
    def fingerprints(value, hash_seed):
        script = project.write("script.py", SCRIPT.format(*[value] * 9))
        ran = subprocess.run(
            [sys.executable, script], capture_output=True, env={**os.environ, "PYTHONHASHSEED": hash_seed}
        )
        assert not ran.returncode, ran.stderr.decode()
        return np.array(ran.stdout.split())

    project.write("rules.py", "")
    first = fingerprints(1, "1")
    assert (first == fingerprints(1, "2")).all()
    assert (first != fingerprints(2, "1")).tolist() == [True] * 9 + [False]


@pytest.mark.slow
def test_linked_and_deep_objects_are_walked_whole_and_once():
    class Node:
        pass

    nodes = [Node() for _ in range(5000)]
    for place, node in enumerate(nodes):
        node.links, node.value = nodes[place - 3 : place + 3], 0
    start, before = time.process_time(), LiveFingerprint(nodes[3]).value
    nodes[-1].value = 1
    assert LiveFingerprint(nodes[3]).value != before and time.process_time() - start < 20


def test_helpers_elsewhere_on_the_path_count_and_are_never_stale(project, run, monkeypatch):
    project.write(
        "study/model.py",
        f"""
        import sys
        sys.path.insert(0, "{project.path}/lib")
        import sweep
        from calibration import BETA
        from compiled import inner

        @sweep.kernel
        def outer(): return inner()

        def model():
            import lazy
            return [BETA, outer(), lazy.VALUE]
        """,
    )
    for value in (1, 22):
        project.write("lib/calibration.py", f"BETA = {value}")
        project.write("lib/compiled.py", f"import numba\n@numba.njit\ndef inner(): return {value}")
        project.write("lib/lazy.py", f"VALUE = {value}")
        if value == 22:
            with pytest.raises(sweep.SweepError, match=r"calibration has changed.*compiled has.*lazy has"):
                run("study/model.py:model", store="c.zarr")
        assert (run("study/model.py:model", store="c.zarr", overwrite=True).value == value).all()


@pytest.mark.parametrize("statement", ["from .helper import X", "from kit.helper import X"])
def test_a_model_in_a_package_finds_its_neighbours(project, run, statement):
    project.write("kit/__init__.py", "")
    project.write("kit/model.py", f"{statement}\ndef model(): return X")
    for value, name in ((1, "kit/model.py:model"), (22, "kit/model.py:model"), (333, "kit.model:model")):
        project.write("kit/helper.py", f"X = {value}")
        assert run(name).value == value


def test_a_helper_module_sent_by_value_is_still_its_functions_globals(project, monkeypatch):
    import pickle

    project.write("legacy.py", "BETA = 0.5\ndef simulate(): return BETA + len([])")
    monkeypatch.syspath_prepend(project.path)
    legacy = __import__("legacy")

    def model(beta):
        legacy.BETA = beta
        return legacy.simulate()

    assert pickle.loads(dumps(model, LiveFingerprint(model).modules)[0])(3) == 3 and legacy.BETA == 0.5


def test_fixed_values_are_fresh_for_each_run_and_their_draws_are_seeded(run):
    def model(rng, settings, table):
        table["w"] *= 2
        return {"draw": settings["prior"].rvs(), "w": settings["library"].sum(table["w"])}

    fixed = {"settings": {"prior": scipy.stats.norm(), "library": np}, "table": pd.DataFrame({"w": [1]})}
    cube = run(model, fixed=fixed, replications=40)
    assert len(np.unique(cube.draw)) == 40 and (cube.w == 2).all()
    with pytest.raises(sweep.SweepError, match="'settings' was a Python object"):
        sweep.replay(cube, model=model)
    assert sweep.replay(cube, replication=7, model=model, fixed=fixed)["draw"] == cube.draw[7]


def test_a_model_that_changes_its_own_object_is_warned_about(run):
    class Simulation:
        count = 0

        def step(self):
            self.count += 1
            return self.count

    with (
        pytest.warns(UserWarning, match="changes the object that it belongs to"),
        pytest.warns(UserWarning, match="keeps state"),
    ):
        run(Simulation().step, replications=3)


@pytest.mark.parametrize("path", ["C:\\Users\\me\\data.csv", "\\\\server\\share\\me\\data.csv", "/home/me/data.csv"])
def test_a_travelling_file_is_put_into_the_cache_whatever_system_named_it(path):
    copy = Bundle(files={path: File(b"1")}).locate(path)
    assert copy.parts[-2:] == ("me", "data.csv") and copy.is_relative_to(cache_folder("files"))
    assert not PureWindowsPath(*copy.relative_to(cache_folder("files")).parts[1:]).drive
