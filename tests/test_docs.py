"""Run the commands and snippets of the README and the manual, page by page, each page in a folder of its own.

Built-in models run at a reduced size, and all models in this process. A block with a `title` is saved as that file.
A report takes longer than most of these sweeps, so `sweep run` writes one only in the tutorial, and figures are built
but not rendered. tests/analysis/report renders them.
"""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
import warnings
from contextlib import nullcontext
from pathlib import Path

import pytest
import typer.main

import sweep._cli
import sweep._engine.api
import sweep._engine.planning.plan
import sweep._engine.running.runner
import sweep.analysis._report._page
from sweep._engine.planning.request import with_keys
from sweep._engine.sweep_file.spec import validate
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
    "regret": {"periods": 310},
}
NOT_RUN = (SET_UP + '"', "python3 -m venv .venv && source ", "pip ", "python benchmarks/", "python -m benchmarks.")


@pytest.fixture
def reduced(monkeypatch):
    make_plan, start = sweep._engine.planning.plan.make_plan, sweep._engine.running.runner.start

    def make_small_plan(request):
        spec = request.spec
        model = spec.model or getattr(request.function, "__name__", None)
        if model in models():
            fixed = {name: value for name, value in REDUCED.get(model, {}).items() if name not in spec.factors}
            request = with_keys(request, fixed=fixed, replications=min(spec.replications, 2))
        elif spec.replications >= 100:
            request = with_keys(request, replications=spec.replications // 20)
        return make_plan(request)

    for module in (sweep._engine.planning.plan, sweep._engine.api):
        monkeypatch.setattr(module, "make_plan", make_small_plan)
    monkeypatch.setattr(
        sweep._engine.running.runner, "start", lambda *given, **options: start(*given, **options | {"workers": 0})
    )
    monkeypatch.setattr(sweep.analysis._report._page, "encode", lambda figure, format: b"")
    monkeypatch.setattr(sweep._cli.signal, "signal", lambda *_: None)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)


def command(line, monkeypatch, report=False):
    words = shlex.split(line.removeprefix(SET_UP + ". && .venv/bin/"), comments=True)
    if not words or line.startswith(NOT_RUN):
        return  # `.ci/run` installs and tests, and benchmarks are not for a timed test
    assert words[0] in ("sweep", "python"), line
    if words[:2] == ["sweep", "run"] and not report:
        words.append("--no-report")
    monkeypatch.setattr(sys, "argv", words if words[0] == "sweep" else words[1:])
    try:
        sweep._cli.main() if words[0] == "sweep" else runpy.run_path(words[1], run_name="__main__")
    except SystemExit as ending:
        assert ending.code in ((0, 1) if words[1] == "check" else (0,)), line  # a reduced study may miss its figures


def follow(page, project, monkeypatch):
    for folder in ("models", "designs", "analysis"):
        shutil.copytree(REPOSITORY / folder, folder)
    monkeypatch.syspath_prepend(project.path)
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
                command(line, monkeypatch, report=page.name == "tutorial.md" and line == "sweep run shop.toml")


RUN_HERE = [page for page in PAGES if BLOCK.search(page.read_text()) and page.name not in ("recipes.md", "tutorial.md")]
QUICK = ("README.md", "analysis.md", "audit.md", "precision.md")


@pytest.mark.filterwarnings("ignore:.* is too skewed for this many runs")  # as a few normal runs may look
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=() if page.name in QUICK else pytest.mark.slow) for page in RUN_HERE],
)
def test_commands_and_snippets(page, project, reduced, monkeypatch):
    with pytest.warns(UserWarning, match="runs cannot be repeated") if page.name == "audit.md" else nullcontext():
        follow(page, project, monkeypatch)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:For all that these runs can show")  # a q90 of 50 runs is noisy
def test_the_tutorial_prints_about_what_it_shows(project, reduced, monkeypatch, capsys):
    page = REPOSITORY / "docs/tutorial.md"
    follow(page, project, monkeypatch)
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    tables = [text for _, _, text in BLOCK.findall(page.read_text()) if text.startswith("factor ")]
    assert len(tables) == 2 and Path("shop.html").exists()
    for table in tables:
        header, *rows = map(str.split, table.splitlines())
        for shown, actual in zip(rows, printed[printed.index(header) + 1 :], strict=False):
            assert shown[0] == actual[0]
            assert float(shown[1]) == pytest.approx(float(actual[1]), abs=0.1)


@pytest.mark.slow
def test_the_examples_in_the_commands_help(project, reduced, monkeypatch):
    texts = [each.help for each in typer.main.get_command(sweep._cli.app).commands.values()]
    examples = re.findall(r"Example: `(.+)`", "\n".join(texts))
    assert len(examples) > 5
    for line in ("sweep init", "sweep run sweep.toml", *examples):
        command(line, monkeypatch)


@pytest.mark.parametrize("page", [*PAGES, REPOSITORY / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", file.read_text(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in anchors + re.findall(r'<a id="(.+?)">', file.read_text())


def test_the_citation_names_this_version():
    assert f"version: {sweep.__version__}" in (REPOSITORY / "CITATION.cff").read_text().splitlines()


def test_ci_runs_the_readmes_test_command_and_the_slow_tier():
    (line,) = [line for line in PAGES[0].read_text().splitlines() if line.startswith(SET_UP + '".[test]"')]
    quick = line.rpartition(" && ")[2]
    assert {quick, f"{quick} -m slow"} <= set((REPOSITORY / ".ci/run").read_text().splitlines())
