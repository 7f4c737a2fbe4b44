"""Run the commands and snippets of the README and the manual, page by page, each page in a folder of its own.

Built-in models run at a reduced size, and all models in this process. A block with a `title` is saved as that file.
"""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
import warnings
from pathlib import Path

import pytest

import sweep._cli
import sweep._engine.api
import sweep._engine.plan
import sweep._engine.runner
from sweep._engine.request import with_keys
from sweep._engine.spec import validate
from sweep.studies._catalogue import models

REPOSITORY = Path(__file__).parents[1]
PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
SET_UP = "python3 -m venv .venv && .venv/bin/pip install "
REDUCED = {
    "euler": {"periods": 50, "record_at": "0, 50", "agents": 3},
    "evolution": {"periods": 20, "agents": 6, "window": 5},
    "gradient_life_cycle": {"epochs": 4},
    "krusell_smith": {"periods": 1000, "test_periods": 100},
    "life_cycle": {"households": 200},
    "life_cycle_estimate": {"households": 200, "max_evaluations": 5},
    "race": {"periods": 200, "agents": 3},
    "regret": {"periods": 700},
}
MADE_ELSEWHERE = {  # what a page takes the reader to have already
    "analysis.md": [
        "sweep run regret --no-report",
        "sweep init",
        "sweep run sweep.toml --no-report -o before.zarr",
        "sweep run sweep.toml --no-report -o after.zarr --set periods=50",
    ],
}


@pytest.fixture
def reduced(monkeypatch):
    make_plan, start = sweep._engine.plan.make_plan, sweep._engine.runner.start

    def make_small_plan(request):
        spec, small = request.spec, REDUCED.get(request.spec.model, {})
        if spec.model in models():
            fixed = {name: value for name, value in small.items() if name not in spec.factors}
            request = with_keys(request, fixed=fixed, replications=min(spec.replications, 4))
        return make_plan(request)

    for module in (sweep._engine.plan, sweep._engine.api):
        monkeypatch.setattr(module, "make_plan", make_small_plan)
    monkeypatch.setattr(
        sweep._engine.runner, "start", lambda *given, **options: start(*given, **options | {"workers": 0})
    )
    monkeypatch.setattr(sweep._cli.signal, "signal", lambda *_: None)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)


def command(line, monkeypatch):
    words = shlex.split(line.removeprefix(SET_UP + ". && .venv/bin/"), comments=True)
    if not words or line.startswith((SET_UP + '"', "pip ")) or words[1].startswith("benchmarks/"):
        return  # `.ci/run` installs and tests, and benchmarks are not for a timed test
    assert words[0] in ("sweep", "python"), line
    monkeypatch.setattr(sys, "argv", words if words[0] == "sweep" else words[1:])
    try:
        sweep._cli.main() if words[0] == "sweep" else runpy.run_path(words[1], run_name="__main__")
    except SystemExit as ending:
        assert ending.code in ((0, 1) if words[1] == "check" else (0,)), line  # a reduced study may miss its figures


RUN_HERE = [page for page in PAGES if BLOCK.search(page.read_text()) and page.name != "recipes.md"]  # see test_recipes


@pytest.mark.parametrize("page", RUN_HERE, ids=lambda page: page.name)
def test_commands_and_snippets(page, project, reduced, monkeypatch):
    for folder in ("models", "designs", "analysis"):
        shutil.copytree(REPOSITORY / folder, folder)
    monkeypatch.syspath_prepend(project.path)
    for line in MADE_ELSEWHERE.get(page.name, ()):
        command(line, monkeypatch)
    scope = {"__name__": "__main__"}
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            project.write(title, text)
        elif language == "python":
            exec(text, scope)
        elif language == "toml":
            validate(tomllib.loads(text))
        elif language != "text":
            assert language == "sh", f"a block of {language!r}"
            for line in text.splitlines():
                command(line, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_ci_runs_the_readmes_test_command():
    (line,) = [line for line in PAGES[0].read_text().splitlines() if line.startswith(SET_UP + '".[test]"')]
    assert line.rpartition(" && ")[2] in (REPOSITORY / ".ci/run").read_text().splitlines()
