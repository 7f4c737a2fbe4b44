import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep import SweepError
from sweep._files.export import write_csv
from sweep._files.table import read_table

AWKWARD = ["=1+1", "'=1+1", "007", "1,5", "true", "NA", "#REF!", "# note", "a;=b", "a\tb", 'say "x"', "two\nlines", "é"]
texts = st.sampled_from(AWKWARD) | st.text("ab1.,;|'\"=-@% é", min_size=1).map(str.strip).filter(bool)
rows = st.tuples(texts, st.floats(allow_nan=False), st.integers(-(2**63) + 1, 2**63 - 1), st.booleans())


@pytest.mark.slow
@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.lists(rows, min_size=1, max_size=5), st.permutations(range(4)), st.integers(1, 4))
def test_what_is_written_reads_back_the_same(tmp_path_factory, rows, order, width):
    frame = pd.DataFrame(rows, columns=["=text", "real", "whole", "truth"]).iloc[:, order[:width]]
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    write_csv(frame, path)
    pd.testing.assert_frame_equal(read_table(path).reset_index(drop=True), frame, check_exact=True)


def test_no_text_starts_a_formula_and_numbers_are_left_alone():
    stream = io.StringIO()
    write_csv(pd.DataFrame({"@a": ["=1+1", "+x", "-x", "plain"], "b": [-1.5, np.nan, 0.1, 2.0]}), stream)
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [
        ["'@a", "b"], ["'=1+1", "-1.5"], ["'+x", ""], ["'-x", "0.1"], ["plain", "2.0"],
    ]  # fmt: skip


def test_only_text_beyond_ascii_gets_the_mark_that_excel_needs(tmp_path):
    for text, start in (("e", b"x\n"), ("é", b"\xef\xbb\xbfx\n")):
        write_csv(pd.DataFrame({"x": [text]}), tmp_path / "t.csv")
        assert (tmp_path / "t.csv").read_bytes().startswith(start)


def test_a_missing_folder_is_made_unless_a_file_is_in_the_way(tmp_path):
    write_csv(pd.DataFrame({"x": [1]}), file := tmp_path / "new" / "t.csv")
    with pytest.raises(SweepError, match="cannot be written"):
        write_csv(pd.DataFrame({"x": [2]}), file / "t.csv")
    assert file.read_text() == "x\n1\n"


def test_text_that_a_spreadsheet_would_make_a_date_or_an_amount_is_protected(tmp_path):
    converted, left = ["1/2", "3-4", "2020-01-05", "Jan 5", "12:30", "$5", "(1)"], ["26-30", "$x_1$", "50% & more"]
    write_csv(pd.DataFrame({"x": converted + left, "y": 1}), tmp_path / "t.csv")
    assert pd.read_csv(tmp_path / "t.csv")["x"].tolist() == [f"'{text}" for text in converted] + left
    assert read_table(tmp_path / "t.csv")["x"].tolist() == converted + left
