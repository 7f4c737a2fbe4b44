import pytest

from sweep import SweepError
from sweep._files.text import read_text

TEXT = 'name = "Sénégas"\nlow = 1\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


def test_a_guessed_code_page_is_announced(tmp_path):
    (tmp_path / "f").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252. If 'Sénégas' is wrong"):
        assert read_text(tmp_path / "f") == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nдоход\n".encode("cp1251"), "line 2.*Save it as UTF-8"),
        ("a\nb\n所得水準\n".encode("cp932"), "line 3.*Save it as UTF-8"),
        ("Wałęsa\n".encode("cp1250"), "line 1.*Save it as UTF-8"),
        ("é,è\n".encode() + b"\xe9t\xe9", "mixes UTF-8"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
        (b"x" * 101, "larger than the limit"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(SweepError, match=message):
        read_text(tmp_path / "f", max_bytes=100)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(SweepError, match="nothing does not exist"):
        read_text(tmp_path / "nothing")
    with pytest.raises(SweepError, match="is a folder"):
        read_text(tmp_path)
