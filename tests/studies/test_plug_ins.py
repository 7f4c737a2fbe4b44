"""Studies are plug-ins: ours could be anybody's, and anybody's work as ours do."""

import ast
import importlib
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import sweep
from sweep.studies._catalogue import models

PACKAGE = Path(sweep.__file__).parent
FOLDERS = sorted(file.parent.name for file in PACKAGE.glob("studies/[!_]*/__init__.py"))
PUBLIC = ("sweep", "sweep.analysis", "sweep.analysis.plots", "sweep.designs", "sweep.studies")

COINS = {
    "pyproject.toml": """
        [build-system]
        requires = ["hatchling"]
        build-backend = "hatchling.build"

        [project]
        name = "coins"
        version = "1"
        entry-points."sweep.studies".coins = "coins"
        entry-points."sweep.models".die = "coins.dice:roll"
    """,
    "coins/__init__.py": """
        from coins._model import toss

        __all__ = ["toss"]
    """,
    "coins/_model.py": """
        def toss(rng, chance: float = 0.5, coins: int = 100):
            return {"heads": rng.binomial(coins, chance)}
    """,
    "coins/dice.py": """
        def roll(rng):
            return rng.integers(1, 7)
    """,
    "coins/fair.toml": """
        study = "fair"
        title = "A fair coin"
        model = "toss"
        replications = 400
    """,
    "coins/published/fair.toml": "heads = 50",
    "coins/_study_fair.py": """
        from sweep.analysis.plots import label, panels
        from sweep.studies import Check, View, published

        def checks(cube):
            yield Check("Mean heads", published(__package__, "fair")["heads"], float(cube.heads.mean()), tolerance=1)

        def views(cube):
            figure, (ax,) = panels()
            ax.hist(cube.heads.values)
            label(ax, x="heads")
            yield View("All the tosses", figure=figure, finding="The coin looks fair.")
    """,
}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder into which pip has installed the package `coins`."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("target")
    for name, text in COINS.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_text(textwrap.dedent(text))
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", target, source], check=True, capture_output=True)
    return target


@pytest.fixture
def site(installed, project, monkeypatch):
    """A copy of it that a test may edit."""
    site = shutil.copytree(installed, project.path / "site-packages")
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    return site


@pytest.mark.slow
def test_an_installed_package_adds_a_study_and_models(project, site):
    listed = project.sweep("list").stdout
    assert "A fair coin" in listed and {"toss", "die"} <= set(listed.replace(",", " ").split())
    project.sweep("run", "fair", "--workers", 1)
    assert "The coin looks fair." in (project.path / "fair.html").read_text()
    assert "1 met" in project.sweep("check", "fair.zarr").stderr
    assert "The same" in project.sweep("replay", "fair.zarr", "--replication", 7).stderr

    quickly = ("--workers", 0, "--no-report")
    project.sweep("run", "fair", "--set", "chance=0.6", "-o", "bent.zarr", *quickly)
    assert "chance = 0.6" in project.sweep("check", "bent.zarr", status=1).stdout
    project.sweep("run", "die", "--replications", 99, *quickly)
    assert set(sweep.open("die.zarr").value.values) == {1, 2, 3, 4, 5, 6}

    model = site / "coins/_model.py"
    model.write_text(model.read_text().replace("(coins, chance)", "(coins, chance / 2)"))
    assert "code has changed" in project.sweep("run", "fair", *quickly, status=2).stderr


@pytest.mark.slow
def test_a_revision_refuses_an_older_cube_unless_its_former_defaults_are_given(project, site):
    def release(revisions):
        text = "from coins._model import toss\nfrom sweep.studies import Revision\n__all__ = ['toss']\n"
        (site / "coins/__init__.py").write_text(f"{text}REVISIONS = {{'toss': [{revisions}]}}")

    run = ("run", "toss", "--workers", 0, "--no-report")
    release("")
    project.sweep(*run)
    model = site / "coins/_model.py"
    model.write_text(model.read_text().replace("int = 100", "int = 1000"))
    release("Revision('it tosses more coins', {'coins': 100})")
    refusal = project.sweep(*run, "--accept-code-change", status=2).stderr
    assert "numbers of toss have changed since it was made (it tosses more coins)" in refusal
    assert "The same" in project.sweep("replay", "toss.zarr").stderr
    project.sweep(*run, "--set", "coins=100", "--replications", 5)
    assert sweep.open("toss.zarr").heads.max() <= 100

    release("Revision('more', {'coins': 100}), Revision('the coin is fair at last')")
    assert "fair at last" in project.sweep(*run, "--set", "coins=100", status=2).stderr
    release("")
    assert "later revision" in project.sweep(*run, "--set", "coins=100", status=2).stderr


def test_our_studies_import_only_what_is_public():
    for file in PACKAGE.glob("studies/*/**/*.py"):
        assert "__sweep__" not in file.read_text(), file
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("sweep.") for alias in node.names), file
            elif isinstance(node, ast.ImportFrom) and node.module in PUBLIC:
                assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__), file
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("sweep."):
                assert node.module.split(".")[1:3] in [["studies", each] for each in (*FOLDERS, "_shared")], file


@pytest.mark.slow
def test_without_any_one_folder_the_rest_works(project):
    """One process tries them all, since importing the libraries takes far longer than importing the package."""
    shutil.copytree(PACKAGE, "sweep")
    code = """if True:
        import importlib, os, sys
        for folder in sys.argv[1:]:
            os.rename(f"sweep/studies/{folder}", "removed")
            importlib.invalidate_caches()
            from sweep.studies._catalogue import models, studies
            assert all(study.module() for study in studies().values() if not study.name.startswith("race")), folder
            print(*models())
            for name in [name for name in sys.modules if name.partition(".")[0] == "sweep"]:
                del sys.modules[name]
            os.rename("removed", f"sweep/studies/{folder}")
    """
    done = subprocess.run([sys.executable, "-c", code, *FOLDERS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for folder, found in zip(FOLDERS, done.stdout.splitlines(), strict=True):
        others = {name for name, each in models().items() if each.package != f"sweep.studies.{folder}"}
        assert set(found.split()) - {"race"} == others - {"race"}
