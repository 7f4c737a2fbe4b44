import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from sweep import SweepError
from sweep.analysis import export, render
from sweep.analysis._output import tables
from sweep.analysis._reading import stream

LEVELS = ["<script>", "=1+1", "$x_1$", "50% & more"]
FRAME = pd.DataFrame({"my_rule": LEVELS, "mean": [-1 / 3, np.nan, 12345.678, 2e-7]})


def test_csv_keeps_digits_and_defuses_formulas():
    rows = list(csv.reader(io.StringIO(render(FRAME, "csv"))))
    assert [row[0] for row in rows[1:]] == ["<script>", "'=1+1", "$x_1$", "50% & more"]
    assert float(rows[1][1]) == -1 / 3


def test_latex_escapes_what_it_would_act_on():
    lines = [" ".join(line.split()) for line in render(FRAME, "latex").splitlines()]
    assert lines[:3] == [r"\begin{tabular}{lr}", r"\toprule", r"my\_rule & mean \\"]
    assert lines[4:8] == [
        r"\textless{}script\textgreater{} & -0.3333 \\",
        r"=1+1 & \\",
        r"\$x\_1\$ & 12346 \\",
        r"50\% \& more & 2e-07 \\",
    ]


def test_markdown_renders_back_to_the_same_text():
    from html import escape

    from markdown_it import MarkdownIt  # comes with rich

    texts = [*LEVELS, "a|b", "*bold*", "_x_", "[a](b)", "back\\slash"]
    page = MarkdownIt().enable("table").render(render(pd.DataFrame({"rule": texts}), "markdown"))
    assert all(f"<td>{escape(text)}</td>" in page for text in texts)


@pytest.mark.parametrize("format", tables.SUFFIXES)
def test_a_table_is_the_same_in_blocks(monkeypatch, format):
    frame = pd.DataFrame({"text": list("abcde"), "x": range(5)})
    whole = render(frame, format)
    monkeypatch.setattr(tables, "BLOCK", 2)
    assert render(frame, format) == whole


def test_json_is_strict_and_text_is_inert():
    assert json.loads(render(FRAME, "json"))[1] == {"my_rule": "=1+1", "mean": None}
    assert render(pd.DataFrame({"a": ["\x1b[2J\n"]})) == "a\n\\x1b[2J\\n\n"
    with pytest.raises(SweepError, match="Did you mean 'latex'"):
        render(FRAME, "latexx")


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_export_is_tidy(make_cube, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(stream, "SLAB_RUNS", 1)
    path = [[[1, np.nan, 3], [4, np.nan, np.nan]], [[9, 9, 9], [9, 9, 9]]]
    outputs = {"count": [[1, 2], [9, 9]], "end": [["up", "né"], ["", ""]], "path": path}
    cube = make_cube(outputs, grid={"rule": ["a", "b"]}, status=[[1, 1], [2, 3]], own={"path": ["t"]})
    read = pd.read_csv if suffix == ".csv" else pd.read_parquet

    def rows(**options):
        frame = read(export(cube, tmp_path / f"runs{suffix}", **options))
        return [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]

    assert rows() == [
        ["rule", "replication", "status", "count", "end"],
        ["a", 0, "done", 1, "up"],
        ["a", 1, "done", 2, "né"],
        ["b", 0, "failed", None, None],
    ]
    assert [row[-2:] for row in rows(outputs="path")] == [["t", "path"], [0, 1], [1, None], [2, 3], [0, 4], [None] * 2]
    with pytest.raises(SweepError, match=r"\.csv or \.parquet"):
        export(cube, tmp_path / "runs.xlsx")


def test_latex_spells_out_what_pdflatex_cannot_read():
    row = render(pd.DataFrame({"a": ['κλΛ−"']}), "latex").splitlines()[4]
    assert row == r"$\kappa$$\lambda$$\Lambda$$-$\texttt{\char34} \\"
