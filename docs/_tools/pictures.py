"""Draw the pictures in docs/images, by running the pages' own examples: `python docs/_tools/pictures.py`."""

import re
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image

import sweep
from sweep.analysis import plots

DOCS = Path(__file__).resolve().parents[1]
WIDTH = 1100  # pixels, at most


def blocks(page: str) -> list[tuple[str, str]]:
    """The title, if any, and the text of each of a page's Python and TOML blocks."""
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(r'^```(?:python|toml)(?: title="(.+?)")?\n(.*?)^```$', text, re.MULTILINE | re.DOTALL)


def command(line: str) -> None:
    subprocess.run([sys.executable, "-P", "-m", "sweep", *line.split()], check=True, stdout=subprocess.DEVNULL)


def keep(source: str, name: str) -> None:
    """Copy a picture into the manual, scaled down and with few colours so that the file is small."""
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDTH, WIDTH))
    image.quantize(256, method=Image.Quantize.MEDIANCUT).save(DOCS / "images" / f"{name}.png", optimize=True)


def save_files(page: str) -> None:
    for title, text in blocks(page):
        if title:
            Path(title).write_text(text, encoding="utf-8")


def tutorial() -> None:
    save_files("tutorial.md")
    command("design shop.toml --plot design.png")
    keep("design.png", "tutorial-design")
    sweep.analysis.report(sweep.run("shop.toml", workers=0), "shop.html", save="shop", figure_format="png")
    keep("shop/mean_wait-against-each-factor.png", "tutorial-effects")


def designs() -> None:
    figure, axes = plots.panels(3, height=3.1, sharey=True)
    for ax, kind in zip(axes, ("grid", "nolh", "maxpro"), strict=True):
        factor = [0, 0.5, 1] if kind == "grid" else {"low": 0, "high": 1}
        design = sweep.designs.make(dict.fromkeys("abc", factor), kind=kind, points=None if kind == "grid" else 33)
        points = design.to_frame()
        ax.scatter(points.a, points.b, color=plots.BLUE, s=18)
        plots.label(ax, x="first factor", title=f"{kind}, {len(points)} points")
    plots.label(axes[0], y="second factor")
    figure.savefig("designs.png", dpi=200)
    keep("designs.png", "designs")


def analysis() -> None:
    command("init")
    sweep.analysis.report(sweep.run("sweep.toml", workers=0), "walk.html", save="walk", figure_format="png")
    keep("walk/distribution-of-final-by-drift.png", "analysis-distributions")
    keep("walk/path-over-period.png", "analysis-bands")


def sensitivity() -> None:
    _, example = blocks("sensitivity.md")[0]
    scope = {"__name__": "__main__"}
    exec(example.replace("store=", "workers=0, store="), scope)
    sweep.analysis.report(sweep.open("fishery.zarr"), "fishery.html", save="fishery", figure_format="png")
    keep("fishery/sensitivity-of-final.png", "sensitivity-mean")
    keep("fishery/sensitivity-of-the-spread-of-final.png", "sensitivity-spread")


def search() -> None:
    save_files("search.md")
    sweep.analysis.report(sweep.run("stock.toml", workers=0), "stock.html", save="stock", figure_format="png")
    keep("stock/slices-through-the-answer.png", "search-slices")


def race() -> None:
    command("run race --no-report")
    command("report race.zarr --save race --figure-format png")
    keep("race/the-race.png", "race")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for draw in (tutorial, designs, analysis, sensitivity, search, race):
            draw()
