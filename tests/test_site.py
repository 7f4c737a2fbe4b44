"""The built manual has its generated references, and loads nothing from other hosts."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import sweep
from sweep._cli import app

pytest.importorskip("mkdocstrings", reason="the docs extra is not installed")


@pytest.mark.slow
def test_the_site_is_complete_and_self_contained(tmp_path):
    build = [sys.executable, "-P", "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True)
    pages = {file.relative_to(tmp_path).as_posix(): file.read_text() for file in tmp_path.rglob("*.html")}

    for module in (sweep, sweep.designs, sweep.analysis, sweep.analysis.plots):
        for name in module.__all__:
            assert not callable(getattr(module, name)) or f'id="{module.__name__}.{name}"' in pages["api.html"]
    assert "sweep.studies.regret.regret" in pages["api.html"] and "coarse_sacrifice" in pages["api.html"]
    for name, command in typer.main.get_command(app).commands.items():
        section = pages["commands.html"].split(f'<h2 id="sweep-{name}">')[1].split("<h2")[0]
        assert all(flag in section for each in command.params for flag in each.opts if flag.startswith("--"))

    outside = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["']?(?:https?:)?//""")
    assert not [name for name, page in pages.items() if outside.search(page)]
