"""Each mistake gets one clear message and exit status 2, before Ray starts, and nothing is written."""

import sys

import pytest

from sweep import SweepError
from sweep._cli import main

MODEL = """
    from pathlib import Path
    from typing import Literal
    import sweep

    def model(rng, x=1.0, steps: int = 3, rule: Literal["near", "far"] = "near", data: Path | None = None):
        return {"y": x}

    def needy(x, z): return x
    def silent(x=1): pass
    def echo(x=1): return {"x": x}
    def slashed(x=1): return {"a/b": x}
    def numbered(replication=1): return 1
    declared = sweep.model(outputs={"x": "the same"})(lambda x: {"x": x})
    constant = 3
"""
OWN = 'model = "model.py:model"\n'


@pytest.fixture
def refused(project, monkeypatch, capsys):
    project.write("model.py", MODEL)
    project.write("broken.py", "import no_such_package")
    project.write("typo.py", "def model(:")
    project.write("eager.py", "import sweep\ndef model(): return 1\nsweep.run(model, workers=0)")
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("warnings.showwarning", sys.modules["warnings"].showwarning)
    monkeypatch.setattr("sweep.cluster._start.embedded", lambda *_: pytest.fail("Ray was started"))

    def attempt(*arguments):
        before = set(project.path.rglob("*"))
        monkeypatch.setattr(sys, "argv", ["sweep", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        assert (ending.value.code, out) == (2, "") and err.startswith("Error: ") and err.count("\n") == 1, err
        assert set(project.path.rglob("*")) == before
        return err

    return attempt


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OWN + "factors.stpes = [1]", "no parameter 'stpes'. Did you mean 'steps'?"),
        (OWN + "factors.x = {low = 2, high = 1, steps = 3}", "low"),
        (OWN + "factors.x = {low = nan, high = 1, steps = 3}", "nan"),
        (OWN + "factors.x = [1, 1.0]", "'x'"),
        (OWN + "factors.x = []", "'x'"),
        (OWN + "factors.steps = [1, 2.5]", "2.5"),
        (OWN + "factors.x = [1]\nfixed.x = 2", "both a factor and under [fixed]"),
        (OWN + "factors.rule = ['naer']", "Did you mean 'near'?"),
        (OWN + "fixed.steps = 'many'", "must be a whole number, not 'many'"),
        (OWN + "fixed.data = 'absent.csv'", "absent.csv is not a file"),
        (OWN + "factors.seed = [1, 2]", "the sweep gives each run its own"),
        (OWN + "replicatons = 2", "no key 'replicatons'. Did you mean 'replications'?"),
        (OWN + "[fixed]\nreplications = 2", "belongs at the top"),
        (OWN + "[design]\nreplications = 2", "belongs at the top"),
        (OWN + "kind = 'nolh'", "belongs under [design]"),
        (OWN + "design.kind = 'nohl'", "Did you mean 'nolh'?"),
        (OWN + "design = 'nolh'", "design should be a table"),
        (OWN + "factors = [1]", "factors should be a table"),
        (OWN + "replications = 0", "replications should be greater than or equal to 1, not 0"),
        (OWN + "replications = 2.5", "replications should be a valid integer"),
        (OWN + "replications = true", "replications should be a number"),
        (OWN + "seed = -1", "seed should be greater"),
        (OWN + "seed = 1\nSeed = 2", "'seed' twice"),
        (OWN + "time_limit = 0", "time_limit should be greater than 0"),
        (OWN + "precision = {output = 'y', max_replications = 9}", "'precision.half_width' is missing"),
        (OWN + "replications = 1000000000\nfactors.x = [1, 2]", "runs that one cube holds"),
        (OWN + "common_random_numbers = True", "lower case"),
        (OWN + "fixed.x = 0,5", "decimals with a point"),
        (OWN + "fixed.x = " + "[" * 5000 + "]" * 5000, "deep"),
        ("model = “regret”", "straight quotes"),
        ("model = regret", 'in "quotes"'),
        ('{"model": "regret", "model": "regret"}', "'model' twice"),
        ("", "names no model"),
        ("model = 'modle.py:model'", "does not exist. Did you mean 'model.py'?"),
        ("model = 'model.py'", "no function in it"),
        ("model = 'model.py:modle'", "no function 'modle'. Did you mean 'model'?"),
        ("model = 'model.py:constant'", "of type int"),
        ("model = 'no_such.module:f'", "is not installed"),
        ("model = 'broken.py:model'", "No module named 'no_such_package' (line 1 of broken.py)"),
        ("model = 'typo.py:model'", "SyntaxError"),
        ("model = 'eager.py:model'", "if __name__ == '__main__'"),
        ("model = 'model.py:needy'\nfactors.x = [1]", "needs a value for z"),
        ("model = 'model.py:numbered'\nfactors.replication = [1]", "cannot be named 'replication'"),
        ("model = 'model.py:declared'\nfactors.x = [1]", "The output 'x' has the name of a factor"),
    ],
    ids=lambda value: value.removeprefix(OWN)[:40],
)
def test_in_a_sweep_file(project, refused, text, message):
    project.write("s.toml", text)
    assert message in refused("run", "s.toml")


@pytest.mark.parametrize(
    ("function", "message"),
    [("silent", "returned nothing"), ("echo", "name of a factor"), ("slashed", "slash")],
)
def test_that_only_a_first_run_can_show(refused, function, message):
    assert message in refused("run", f"model.py:{function}", "--set", "x=1,2", "--workers", "0", "--replications", "99")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run model.py", "model.py:FUNCTION"),
        ("run .", "neither a sweep file nor a study"),
        ("run model.py:model --set x", "NAME=VALUE"),
        ("run model.py:model --workers -1", "0 or more"),
        ("run model.py:model --workers 100000", "too many"),
        ("run model.py:model --workers 0 --address 127.0.0.1:1", "Drop one"),
        ("run model.py:model --address nowhere", "HOST:PORT"),
        ("run model.py:model -o model.py", "is a file"),
        ("run model.py:model -o model.py/c.zarr", "cannot be written"),
        ("run model.py:model -o unknown://bucket/c.zarr", "cannot be reached"),
        ("status absent.zarr", "There is no cube"),
        ("summary .", "is not a cube"),
        ("check model.py", "is a file"),
        ("init", "model.py exists already"),
    ],
)
def test_on_the_command_line(refused, command, message):
    assert message in refused(*command.split())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("replay c.zarr", "2 points match"),
        ("replay c.zarr --at x=3", "no x = 3. It has 1, 2"),
        ("replay c.zarr --at X=1", "Did you mean 'x'?"),
        ("replay c.zarr --at x=1 --replication 1", "no replication = 1"),
        ("check c.zarr", "not of a study"),
        ("run model.py:model -o c.zarr --set x=1,2 --seed 4", "seed was 0 and is now 4"),
    ],
)
def test_about_a_cube(refused, run, command, message):
    run("model.py:model", {"x": [1, 2]}, store="c.zarr")
    assert message in refused(*command.split())


def test_python_callers_are_told_of_arguments_and_not_of_flags(project, run):
    run(lambda: 1, store="c.zarr")
    with pytest.raises(SweepError, match=r"store=\.\.\..*overwrite=True.*accept_code_change=True") as refusal:
        run(lambda: 2, store="c.zarr")
    assert "--" not in str(refusal.value) and "--overwrite" in refusal.value.for_command


def test_only_the_cubes_own_errors_are_blamed_on_it(project, run, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device", "/cache/file")

    monkeypatch.setattr("sweep.models._running.job.Job.loaded", full)
    with pytest.raises(SweepError, match=r"No space left on device \(/cache/file\). The cube is not the cause"):
        run(lambda: 1, store="c.zarr")
