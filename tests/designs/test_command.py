import pandas as pd
import pytest
from typer.testing import CliRunner

from sweep import SweepError
from sweep._cli import app


@pytest.fixture
def design(tmp_path, monkeypatch):
    def design(text, *options):
        (tmp_path / "s.toml").write_text(text)
        return CliRunner().invoke(app, ["design", "s.toml", *options], catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    return design


def test_a_sweep_file_without_a_model_gives_points_quality_and_a_picture(design, tmp_path):
    text = '[design]\nkind = "nolh"\n[factors]\na = { low = 0, high = 1 }\nb = { low = 1, high = 17, decimals = 0 }'
    result = design(text, "-o", "points.csv", "--plot", "pairs.svg")
    assert result.exit_code == 0 and "Warning" not in result.stderr
    for measure in ("17 points", "correlation", "condition number", "ML2", "distance", "balance", "second-order"):
        assert measure in result.stdout
    assert sorted(pd.read_csv(tmp_path / "points.csv").b) == list(range(1, 18))
    assert "<svg" in (tmp_path / "pairs.svg").read_text()


def test_piped_points_are_alone_on_standard_output_and_correlation_is_warned_of(design):
    result = design('[design]\nwhere = "a < b"\n[factors]\na = [1, 2, 3]\nb = [1, 2, 3]', "-o", "-")
    assert result.stdout == "a,b\n1,2\n1,3\n2,3\n"
    assert "`where` keeps 3" in result.stderr and "not nearly orthogonal: a correlation of 0.500" in result.stderr


@pytest.mark.parametrize(
    ("text", "output", "message"),
    [
        ("", "p.csv", "no factors"),
        ("[factors]\na = [1, 2]", "s.toml", "must end in .csv"),
        ('[design]\nkind = "table"\nfile = "mine.csv"', "mine.csv", "the table that the design is read from"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(design, tmp_path, text, output, message):
    (tmp_path / "mine.csv").write_text("Notes\na;b\n1;2\n")
    with pytest.raises(SweepError, match=message):
        design(text, "-o", output)
    assert not (tmp_path / "p.csv").exists() and (tmp_path / "mine.csv").read_text().startswith("Notes")
