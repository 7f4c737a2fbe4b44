"""Models that are not what they seem draw a warning that says what to change. Sound ones draw none."""

import random
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep._core.results import Block
from sweep._engine.audit import _other_process
from sweep._engine.repeats import failed


@pytest.fixture
def audited(project, run):
    def findings(*arguments, **keys):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            run(*arguments, **{"factors": {"x": [1, 2, 3]}, "replications": 10} | keys)
        return " ".join(str(each.message) for each in caught)

    return findings


def counting():
    calls = []
    return lambda rng, x: calls.append(x) or len(calls) + rng.random()


def stale_cache():
    cache = {}
    return lambda rng, x: cache.setdefault("solution", x) + rng.random()


def sound_cache():
    cache = {}
    return lambda rng, x: cache.setdefault(x, 2 * x) + rng.random()


def timed(rng, x):
    start = time.perf_counter()
    return {"y": rng.random(), "elapsed": time.perf_counter() - start}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda x: np.random.default_rng().random(), "does not seed"),
        (lambda rng, x: {"y": rng.random(), "waiting_time": 1 + random.Random().random()}, "differs in waiting_time"),
        (sweep.model(batch=True)(lambda seeds, x: np.full(len(seeds), 2.5)), "identical"),
        (lambda x, random_state=0: np.random.default_rng(random_state).random(3), "identical"),
        (lambda seed, x: {"name": f"x{x}", "count": 7}, "identical"),
        (lambda rng, x, seen=[]: seen.append(x) or len(seen), "in a default value of <lambda>"),
        (counting(), "keeps state from one run to the next, in calls"),
        (stale_cache(), "keeps state from one run to the next, in cache"),
    ],
)
def test_an_unsound_model_is_told_what_is_wrong(audited, model, words):
    assert words in audited(model)


@pytest.mark.parametrize(
    "model",
    [
        lambda rng, x: {"path": rng.random(rng.integers(1, 5)), "name": "a", "missing": np.nan},
        lambda x: np.random.random() + random.random(),
        lambda rng, x: rng.random() < 1e-9,
        lambda rng, x: rng.normal(0, x - 1),
        sound_cache(),
        timed,
    ],
)
def test_a_sound_model_draws_no_warning(audited, model):
    assert not audited(model)


def test_a_new_copy_of_the_model_leaves_the_callers_classes_alone(audited):
    seen = []

    class Agent:
        def act(self):
            seen.append(1)

    assert not audited(lambda rng, x: Agent().act() or rng.random())
    count = len(seen)
    Agent().act()
    assert len(seen) == count + 1


@pytest.mark.slow
def test_the_warning_is_kept_and_shown_again_unless_the_audit_is_off(audited, project):
    project.write("m.py", "import random\ndef f(x): return random.Random().random()")
    assert not audited("m.py:f", audit=False)
    assert all("cannot be repeated" in audited("m.py:f", store="c.zarr") for _ in range(2))
    assert "cannot be repeated" in project.sweep("status", "c.zarr").stdout


@pytest.mark.slow
def test_it_keeps_to_its_time(audited):
    calls = []
    audited(lambda rng: calls.append(time.sleep(0.3)) or rng.random(), factors={}, replications=2)
    assert 2 < len(calls) <= 5
    calls.clear()
    audited(lambda rng: calls.append(time.sleep(1.1)) or rng.random(), factors={}, replications=1)
    assert len(calls) == 1


def test_a_change_that_no_fingerprint_sees_is_found_when_the_cube_grows(audited, project):
    def model(rng, x):
        return float(Path("rate.txt").read_text()) * rng.random()

    project.write("rate.txt", "1")
    assert not audited(model, store="c.zarr") and not audited(model, store="c.zarr", factors={"x": [0, 1, 2, 3]})
    project.write("rate.txt", "2")
    assert "mixes two versions" in audited(model, store="c.zarr", replications=20)


@pytest.mark.slow
def test_the_order_of_a_set_is_fixed_for_the_command_and_warned_of_in_python(audited, project, monkeypatch):
    project.write(
        "m.py", "def f(rng, x=1):\n return [len(name) + rng.random() for name in {k * 'a' for k in range(12)}]"
    )
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    monkeypatch.setattr(_other_process, "TIMEOUT_SECONDS", 60)
    assert sys.flags.hash_randomization == 0 or "order of a set" in audited("m.py:f")
    project.sweep("run", "m.py:f", "--workers", 0, "--no-report")
    code = "import sweep; sweep.run('m.py:f', store='w.zarr', workers=1)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert sweep.open("f.zarr").value.equals(sweep.open("w.zarr").value)


def test_a_repeat_that_loses_its_node_says_nothing_about_the_model():
    assert not failed(Block(1, failures={0: "NodeLost: 3 nodes went down"}))
    assert failed(Block(1, failures={0: "ValueError: no root"}))


def in_a_frame(rng, x):
    start = time.monotonic_ns()
    return pd.DataFrame({"score": rng.random(3), "cost": time.monotonic_ns() - start})


def test_a_timing_is_known_by_evidence_and_not_by_its_name(audited):
    def fixed_seed(rng, x):
        start = time.perf_counter()
        return {"y": x + 0.5, "effort": time.perf_counter() - start}

    assert not audited(in_a_frame, store="c.zarr") and not audited(in_a_frame, store="c.zarr", replications=12)
    assert audited(fixed_seed).startswith("All replications of each point are identical")
    tiny = audited(lambda rng, x: {"y": rng.random(), "wall_seconds": 1e-7 * random.Random().random()})
    assert "differs in wall_seconds" in tiny


def test_an_output_that_earlier_runs_lack_is_no_change(audited):
    assert not audited(lambda rng, x: {"y": rng.random()}, store="c.zarr")
    keys = {"store": "c.zarr", "accept_code_change": True, "replications": 12}
    assert not audited(lambda rng, x: {"y": rng.random(), "z": x}, **keys)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_batch_may_round_differently_from_a_single_run(audited, precision):
    def model(seeds, x):
        values = np.array([np.random.default_rng(seed).normal(size=5) for seed in seeds], precision)
        return np.nextafter(values, precision(9)) if len(seeds) > 1 else values

    assert not audited(sweep.model(batch=4)(model))


@pytest.mark.slow
def test_the_first_calls_compiling_is_left_out_and_a_skip_is_told(audited, project, capsys):
    project.write(
        "m.py",
        """
        import functools, pathlib, time
        compile = functools.cache(lambda: time.sleep(1.1))
        def f(rng, x=1): return compile() or float(pathlib.Path("rate.txt").read_text()) + rng.random()
        """,
    )
    project.write("rate.txt", "1")
    assert not audited("m.py:f", store="c.zarr", factors={"x": [1]}, replications=1)
    assert "The audit repeated no run" in capsys.readouterr().err
    project.write("rate.txt", "2")
    assert "mixes two versions" in audited("m.py:f", store="c.zarr")
