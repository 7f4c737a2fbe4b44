"""The grammar of what a program prints."""

import ctypes
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep.models._outputs.printed import number, read_printed
from sweep.models._outputs.values import BadOutput

nan, inf = math.nan, math.inf
TABLE = {"day": [0, 1], "level": [1.5, 2.5]}


@pytest.fixture
def read(tmp_path):
    def go(content, name="stdout.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        found = read_printed(tmp_path / name, name)
        return {key: np.asarray(each).tolist() for key, each in found.items()} if isinstance(found, dict) else found

    return go


def in_c(form, value):
    text = ctypes.create_string_buffer(2000)
    ctypes.CDLL(None).snprintf(text, ctypes.c_size_t(2000), form.encode(), ctypes.c_double(value))
    return text.value.decode()


def in_fortran(value, letter, *, scientific):
    """As the standard's E, D and ES descriptors, which drop the letter from an exponent of three digits."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "+Infinity" if value > 0 else "-Infinity"
    digits, power = f"{abs(value):.16e}".split("e")
    if not scientific:
        digits, power = "0." + digits.replace(".", ""), int(power) + bool(value)
    return f"{'-' * (value < 0)}{digits}{letter * (abs(int(power)) < 100)}{int(power):+03d}"


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.floats())
def test_a_number_is_read_back_from_each_spelling(value):
    spellings = [in_c(form, value) for form in ("%.17g", "%.16E", "%+.17G", "%#.17g", "%a", "%A", "%.1100f")]
    spellings += [in_fortran(value, letter, scientific=es) for letter in "EDQ" for es in (True, False)]
    spellings += [repr(np.float64(value)), str(np.float64(value)), np.format_float_scientific(value), f"{value:.18e}"]
    spellings += [np.format_float_positional(value)]
    np.testing.assert_array_equal([float(number(each)) for each in spellings], value)


@pytest.mark.parametrize(
    "text", ["", "-", "e5", "1e", "1-2", "10-100", "2020-01", "1.5-2.5", "0x1F", "1_0", "٣", "1,5"]
)
def test_what_only_resembles_a_number_is_none(text):
    assert number(text) is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("  4.5\n", 4.5),
        ("-1.#INF00", -inf),
        ("step 1 done\n[INFO] Hello, world\nResult:\n\n4.5", 4.5),
        ("step done\n4.5", 4.5),
        ("starting...\n7", 7),
        ('{"config": 1}\nrate = 2\n4.5', 4.5),
        ("size\n4.5", {"size": 4.5}),
        ('"mean size"\n4.5', {"mean size": 4.5}),
        ("# size\n1\n2", {"size": [1, 2]}),
        ("mean size\n1\nNA\n2", {"mean size": [1, nan, 2]}),
        ('[1/2] starting\n{\n "a/b": [1,\n 2]\n}', {"a_b": [1, 2]}),
        (
            '{"a": -nan, "b": 1.5D+01, "c": "inf", "d": 1., "e": true}',
            {"a": nan, "b": 15, "c": "inf", "d": 1, "e": True},
        ),
        ("[1, 2]", [1, 2]),
        ("Results\nmass = 2.5D0\n# note\nstate=ok\nname = 'a b'", {"mass": 2.5, "state": "ok", "name": "a b"}),
        ("a = 1", {"a": 1}),
        ("total mass = 100000000000000000000", {"total mass": 1e20}),
        ('"day"  ,  "level" \n0, 1.5\n1, 2.5', TABLE),
        ("# day level\n0 1.5\n1 2.5", TABLE),
        ("# made by\n#day,level\n0,1.5\n# restart\n1,2.5", TABLE),
        ("# made by\nday level\n0 1.5\n1 2.5", TABLE),
        ("My results\n\n  day \t level\n  0\t\t1.5\n  1    2.5\n", TABLE),
        ("seed was 4\nsep=;\nday;level\n0;1,5\n1;2,5", TABLE),
        ("day,level,\n0,1.5,\nday,level,\n1,2.5,\n,,", TABLE),
        ("| day | level |\n| 0 | 1.5 |\n| 1 | 2.5 |", TABLE),
        ('"","day","level"\n"1",0,1.5\n"2",1,2.5', TABLE),
        ("# a b\n1 2", {"a": 1, "b": 2}),
        ("#,y\n1,2", {"#": 1, "y": 2}),
        ("sus,inf\n9,1", {"sus": 9, "inf": 1}),
        ("age,2020\n30,1.5", {"age": 30, "2020": 1.5}),
        ("Na,K\n,-nan(ind)", {"Na": nan, "K": nan}),
        ('site,ok,share\n"a, b",TRUE,5%\nx=1,false,', {"site": ["a, b", "x=1"], "ok": [1, 0], "share": [0.05, nan]}),
        ("winner,loser\nann,bob", {"winner": "ann", "loser": "bob"}),
        ("day,cases\n", {"day": [], "cases": []}),
    ],
)
def test_what_fits_the_grammar_is_read(read, text, expected):
    np.testing.assert_equal(read(text), expected)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("4.5\ndone", 2),
        ("1\n2", 1),
        ("1 2\n3 4", 2),
        ("[1] 4.5", 1),
        ("[1. 2.]", 1),
        ("1,5", 1),
        ("starting\ndone", 2),
        ("Error, no input", 1),
        ("2.5 mass\n600 stress", 2),
        ("mass 2.5\nstress 600", 2),
        ("a,b\n1", 2),
        ("a b\n1 2\n3", 2),
        ("a,b\n1,2\n3\n4,5", 3),
        ("a,b\n1,2\nc,d,e\n1,2,3", 2),
        ("a,b\n1,2\ndone", 3),
        ("a,b\n1,2\nx,3", 3),
        ("a,b\n1,****", 2),
        ("a,a\n1,2", 1),
        ("a,,c\n1,2,3", 1),
        ("day,depth\ns,m\n1,2", 2),
        ("day,depth\n-,-\n1,2", 2),
        ("step done\n# day level\n0 1", 2),
        ('{"a": 1}\n{"a": 2}', 2),
        ('{"a": 1}\ndone', 2),
        ("{'a': 1}", 1),
        ("a = 1\na = 2", 2),
        ("a = 1\nworking\nb = 2", 2),
        ("a = 2.5 kg", 1),
        ("a = 1, b = 2", 1),
        ("a = *****", 1),
        ("a = 1.5;\nb = 2;", 1),
        ("z = (1.0,2.0)", 1),
        ("\x1b[32ma = 4\x1b[0m\nb = 2", 1),
        ("Running with n=5\nb = 2", 1),
        ("# t x\n1,2\n3,4", 3),
        ("# t,x\n1 2", 2),
        ("# t, x\n1 2", 2),
        ("# t x\n# s m\n1 2", 2),
        ("# x y\n1 2\n\n# x z\n1 5", 4),
    ],
)
def test_anything_else_is_refused_with_its_line(read, text, line):
    with pytest.raises(BadOutput, match=f"^Line {line} of stdout.txt, .*`parse`"):
        read(text)


def test_a_file_named_csv_needs_no_telling_from_a_log(read):
    assert read("mean size\n4.5", "out.csv") == {"mean size": 4.5}
    assert read("winner\nann", "out.csv") == {"winner": "ann"}


def test_a_comma_that_may_separate_thousands_is_refused(read):
    with pytest.raises(BadOutput, match="thousands"):
        read("a\tb\n1\t1,234")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
def test_encodings_separators_and_line_endings_are_read_alike(read, encoding):
    frame = pd.DataFrame({"größe": [1.5, 2e-30], "site": ["Zürich a", "b"], "n": [1, 2]})
    for separator, decimal in (",.", ";.", ";,", "\t.", "\t,", "|.", " ."):
        for end in ("\n", "\r\n", "\r"):
            text = "Démarrage" + end + frame.to_csv(sep=separator, decimal=decimal, lineterminator=end, index=False)
            assert read(text.encode(encoding)) == frame.to_dict("list"), (separator, end)


@pytest.mark.parametrize("result", ["4.5", '{"y": 4.5}', "y = 4.5", "x y z\n1 4.5 2"])
def test_memory_does_not_grow_with_the_log(tmp_path, result):
    file = tmp_path / "stdout.txt"
    file.write_bytes((b"step 12 " + b"\xff" * 1000 + b"\n") * 2000 + result.encode())
    tracemalloc.start()
    found = read_printed(file, "it")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found if result == "4.5" else found["y"]) == 4.5 and peak < file.stat().st_size / 5
