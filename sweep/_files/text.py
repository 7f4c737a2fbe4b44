"""A user's file as text, however it was saved."""

import codecs
import re
import stat
import warnings
from pathlib import Path

from sweep._core.errors import SweepError

MAX_BYTES = 100_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Western words hold an accent or two. Other scripts read as Windows-1252 give long runs, or signs inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{4}|[^\W\d_][‡ˆ‰‹˜›¢£¤¥¦§¨©ª¬¯±³¶¸¹¼½¾¿ƒ‚„†][^\W\d_]|\ufffd")


def read_text(path: str | Path, *, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, with no byte-order mark and with every line ending in a plain newline."""
    return decode(read_bytes(path, max_bytes=max_bytes), str(path))


def read_bytes(path: str | Path, *, max_bytes: int = MAX_BYTES) -> bytes:
    """The file's content, or a SweepError that says why it cannot be had."""
    try:
        if stat.S_ISDIR(Path(path).stat().st_mode):
            raise SweepError(f"{path} is a folder. Name a file.")
        with Path(path).open("rb") as file:
            content = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise SweepError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise SweepError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > max_bytes:
        raise SweepError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB. Is it the right file?")
    return content


def decode(content: bytes, name: str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or, with a notice, Windows-1252. `name` is for messages."""
    encoding = marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise SweepError(f"{name} starts as {encoding.upper()} but is damaged at byte {error.start}.") from None
        text = _decode_western(content, name)
    if _CONTROL.search(text):
        raise SweepError(f"{name} is not a text file. Save it as plain text in UTF-8.")
    text = text.replace("\ufeff", "").removesuffix("\x1a")  # DOS ends a file with Ctrl-Z
    return re.sub(r"\r{1,2}\n|\r", "\n", text)


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:2000:2], content[1:2000:2]  # unmarked UTF-16 shows by the zero half of each ASCII letter
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _decode_western(content: bytes, name: str) -> str:
    text = content.decode("cp1252", errors="replace")
    if _CONTROL.search(text):
        return text  # refused by the caller, as not text
    if re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}", content) and not _NOT_WESTERN.search(text):
        raise SweepError(f"{name} mixes UTF-8 with another encoding. Retype its accented letters and save it as UTF-8.")
    if strange := _NOT_WESTERN.search(text):
        line = len(text[: strange.end()].splitlines())
        raise SweepError(f"{name}, line {line}: the text's encoding cannot be determined. Save it as UTF-8.")
    if word := re.search(r"\b[^\W\d]{0,30}[^\x00-\x7f]\w{0,30}|[^\x00-\x7f]", text):
        notice = f"{name} is not UTF-8 and was read as Windows-1252. If {word[0]!r} is wrong, save it as UTF-8."
        warnings.warn(notice, stacklevel=2)
    return text
