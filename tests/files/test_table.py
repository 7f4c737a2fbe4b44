import numpy as np
import openpyxl
import pytest

from sweep import SweepError
from sweep._files.table import read_table

COLUMNS = {"risk_aversion": float, "N": int, "rule": str}
EXPECTED = {"risk_aversion": [0.5, -2.25], "N": [3, 1200], "rule": ["a b", "c"]}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv", **options)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SPELLINGS = {
    "clean": "risk_aversion,N,rule\n0.5,3,a b\n-2.25,1200,c\n",
    "tabs": "risk_aversion\tN\trule\n0.5\t3\ta b\n-2.25\t1200\tc",
    "decimal commas": "risk_aversion;N;rule\n0,5;3;a b\n-2,25;1.200;c\n",
    "quoted decimal commas": 'risk_aversion,N,rule\n"0,5",3,a b\n"-2,25",1200,c\n',
    "thousands": 'risk_aversion,N,rule\n.5,3,a b\n-2.25,"1,200",c\n',
    "declared delimiter": "sep=|\nrisk_aversion|N|rule\n0.5|3|a b\n-2.25|1200|c\n",
    "aligned with spaces": 'risk_aversion  N  rule\n  0.5     3  "a b"\n-2.25  1200  c\n',
    "title and gaps": "My design, final\n\nrisk_aversion,N,rule\n,,\n0.5,3,a b\n\n-2.25,1200,c\n,,\n",
    "comments": "# by hand, twice, today\nrisk_aversion,N,rule\n0.5,3,a b\n# next\n-2.25,1200,c\n",
    "stray spaces": ' risk_aversion , N,rule\xa0\n 0.5 ,3 , "a b"\n−2.25,1 200,c \n',
    "other spellings": "risk_aversion,N,rule,\n50%,3.0,a b,\n-225e-2,1.2E+03,c,\n",
    "row numbers": ",risk_aversion,N,rule\n0,0.5,3,a b\n1,-2.25,1200,c\n",
    "joined files": "risk_aversion,N,rule\n0.5,3,a b\nrisk_aversion,N,rule\n-2.25,1200,c\n",
}


@pytest.mark.parametrize("columns", [COLUMNS, ()], ids=["named", "found"])
@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_files_as_people_save_them_read_like_the_clean_one(read, text, columns):
    assert read(text, columns=columns).to_dict("list") == EXPECTED


def test_names_match_loosely_and_types_are_as_asked(read):
    frame = read("Rule,Risk Aversion,n,note\n007,1,3.0,x\n", columns=COLUMNS)
    assert frame.to_dict("list") == {"risk_aversion": [1.0], "N": [3], "rule": ["007"]}
    assert (frame.risk_aversion.dtype, frame.N.dtype, frame.attrs["ignored"]) == (np.float64, np.int64, ["note"])


def test_names_that_differ_only_in_case_stay_apart(read):
    assert read("n,N\n1,2\n", columns=["N", "n"]).to_dict("list") == {"N": [2], "n": [1]}


def test_the_index_is_the_row_in_the_file(read):
    assert read('Title\n\nx,note\n1,"two\nlines"\n\n2,b\n').index.tolist() == [4, 7]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x\n1.234\n5.678\n", [1.234, 5.678]),
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ("x;y\n1,234;1\n", [1.234]),
        ("x;y\n1.234;0.5\n", [1.234]),
        ("x,y\n9007199254740993,1\n", [9007199254740993]),
        ("x,y\nTRUE,1\nfalse,2\n", [True, False]),
        ("x,y\nno,1\nNA,2\n", ["no", "NA"]),
        ("x,5%,95%\n1,2,3\n", [1]),
    ],
)
def test_the_cells_decide_a_columns_type(read, text, values):
    found = read(text).x.tolist()
    assert found == values and type(found[0]) is type(values[0])


def test_missing_values_and_optional_columns_on_request(read):
    frame = read("x,y\n1,\nn/a,b\n", columns={"x": int, "y": str, "z": float}, optional=["z"], missing=True)
    np.testing.assert_array_equal(frame.x, [1, np.nan])
    assert frame.y.tolist() == ["", "b"] and "z" not in frame


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("x;y\n1.234;1\n", (), "row 2.*'1.234'.*thousands separator"),
        ('x,y\n"1,234",1\n', (), "row 2.*thousands separator"),
        ("x,y\n0,5,1\n1,2\n", (), "row 2 has 3 cells"),
        ("x,y\n1,2\n3,\n", (), "row 3: column 'y' has no value"),
        ("x,y\n1,2\n3,4O\n", (), "row 3: column 'y' holds '4O'"),
        ("x,y\n1,#DIV/0!\n", (), "spreadsheet error"),
        ("x,y\n2.5,1\n", {"x": int}, "row 2.*whole number"),
        ("x,y\nmaybe,1\n", {"x": bool}, "true or false"),
        ("wieght,y\n1,2\n", ["weight"], "no column 'weight'. Did you mean 'wieght'"),
        ("x,x\n1,2\n", (), "2 columns named 'x'"),
        ("x,,y\n1,2,3\n", (), "column 2 has values but no name"),
        ("1,2\n3,4\n", (), "no row of column names"),
        ("a,1\nb,2\n", (), "no row of column names"),
        ('x,y\n1,"a\n2,b\n', (), "row 2.*never closed"),
        ("kind,y\na,1\nb,2\nTotal,3\n", (), "row 4 holds the totals"),
        ("x,y\n", (), "no rows"),
        ("\n,,\n", (), "empty"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(read, text, columns, message):
    with pytest.raises(SweepError, match=message):
        read(text, columns=columns)


@pytest.mark.parametrize("columns", [COLUMNS, ()], ids=["named", "found"])
def test_a_workbook_with_notes_a_title_and_numbers_typed_as_text(tmp_path, columns):
    rows = [["Design"], [], [None, *COLUMNS], [None, 0.5, 3, "a b"], [None, "-2,25", 1200.0, "c"]]
    frame = read_table(workbook(tmp_path / "t.xlsx", notes=[["Read me"], ["first"]], data=rows), columns=columns)
    assert frame.to_dict("list") == EXPECTED and frame.index.tolist() == [4, 5]


def test_a_sheet_with_settings_above_the_names_as_in_the_nolh_spreadsheet(tmp_path):
    top = [["low level", 0, 1], ["high level", 1, 9], ["decimals", 2, 0], ["factor name", "p", "n"]]
    path = workbook(tmp_path / "t.xlsx", design=[*top, [None, 0.31, 9], [None, 0.06, 3]])
    assert read_table(path).to_dict("list") == {"p": [0.31, 0.06], "n": [9, 3]}


def test_doubtful_workbooks_are_refused(tmp_path):
    table = [["x", "y"], [1, 2]]
    with pytest.raises(SweepError, match="More than one sheet"):
        read_table(workbook(tmp_path / "t.xlsx", one=table, two=table))
    with pytest.raises(SweepError, match="formula in A3 has never been calculated"):
        read_table(workbook(tmp_path / "t.xlsx", one=[*table, ["=A2+1", "=B2+1"]]))
    (tmp_path / "t.xlsx").write_bytes((tmp_path / "t.xlsx").read_bytes()[:500])
    with pytest.raises(SweepError, match="not a readable"):
        read_table(tmp_path / "t.xlsx")


@pytest.mark.parametrize("text", ["0.5 1.5\n0.25 1.25\n", "nan 1\n2 3\n", "points\n1.5 2.5 3\n4.5 5.5 6\n"])
def test_numbers_without_a_name_for_each_column_are_refused(tmp_path, text):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(SweepError, match="name"):
        read_table(tmp_path / "t.txt")


def test_unnamed_columns_of_a_spreadsheet_are_ignored_but_decimal_commas_are_not(tmp_path):
    (tmp_path / "t.csv").write_text("a,b,,\n1,2,0,0\n3,4,0,0\n")
    table = read_table(tmp_path / "t.csv", columns=["a", "b"])
    assert table.b.tolist() == [2, 4] and table.attrs["ignored"] == ["column 3", "column 4"]
    (tmp_path / "t.csv").write_text("a,b,\n1,5,2,\n3,5,4,\n")
    with pytest.raises(SweepError, match="decimal commas"):
        read_table(tmp_path / "t.csv", columns=["a", "b"])
