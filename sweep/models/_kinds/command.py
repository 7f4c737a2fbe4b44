"""A program as a model: fill in its templates and arguments, run it without a shell, and read what it wrote."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from sweep._core.errors import SweepError
from sweep._files.text import decode

STDOUT, STDERR = "stdout.txt", "stderr.txt"  # in the run's folder
_NAME = r"[^\W\d][\w.]*"
# {name} or {name:.3f}, and {{name}} for those characters themselves. Other braces, as in JSON, are left alone.
_PLACEHOLDER = re.compile(rf"\{{\{{({_NAME})\}}\}}|\{{({_NAME})(?::([<>^+#0-9.]*[deEfFgGs]?))?\}}")
_MOST_PASSED_ON = 4000  # bytes of a run's standard error


@dataclass(frozen=True)
class Command:
    """Called in the run's own folder, into which the program and its files have been put."""

    words: Sequence[str]
    templates: Mapping[str, bytes]  # each file to write, and the content with placeholders
    read: str | None

    @property
    def __signature__(self) -> inspect.Signature:
        """`**kwargs`, because a placeholder may have a dot or be a keyword of Python's. See `placeholders`."""
        parameters = [inspect.Parameter("values", inspect.Parameter.VAR_KEYWORD)]
        if "seed" in self.placeholders():
            parameters.insert(0, inspect.Parameter("seed", inspect.Parameter.KEYWORD_ONLY))
        return inspect.Signature(parameters)

    def placeholders(self) -> dict[str, str]:
        """Each name in braces, and where it stands."""
        texts = {"`run`": " ".join(self.words)}
        texts |= {f"the template of {name}": _as_text(content) for name, content in self.templates.items()}
        found: dict[str, str] = {}
        for where, text in texts.items():
            found |= {name: where for _, name, _ in _PLACEHOLDER.findall(text) if name}
        return found

    def __call__(self, /, **values: Any) -> Any:
        for name, content in self.templates.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_bytes(_filled(_as_text(content), values).encode(errors="surrogateescape"))
        words = [_filled(word, values) for word in self.words]
        program = Path(words[0])
        if program.is_file():
            words[0] = str(program.absolute())
        else:
            words[0] = shutil.which(words[0]) or words[0]
        with Path(STDOUT).open("wb") as out, Path(STDERR).open("wb") as err:
            status = subprocess.run(words, stdin=subprocess.DEVNULL, stdout=out, stderr=err, check=False).returncode
        if status:
            raise subprocess.CalledProcessError(status, self.words[0], _tail(STDOUT), _tail(STDERR))
        sys.stderr.write(_tail(STDERR))
        return _read(Path(self.read or STDOUT), self.read or "its standard output")


def check_inside(path: str, role: str) -> str:
    """A path within a run's folder, with forward slashes."""
    tidy = PurePosixPath(path.replace("\\", "/"))
    if tidy.is_absolute() or ".." in tidy.parts or not tidy.parts or ":" in tidy.parts[0]:
        raise SweepError(f'{role} {path!r} must be a path inside the run\'s own folder, such as "deck.in".')
    return tidy.as_posix()


def names_a_value(word: str) -> bool:
    return any(match[2] for match in _PLACEHOLDER.finditer(word))


def _as_text(content: bytes) -> str:
    """Whatever the encoding and line ends, the bytes around the placeholders stay as they are."""
    return content.decode(errors="surrogateescape")


def _filled(text: str, values: Mapping[str, Any]) -> str:
    def fill(match: re.Match[str]) -> str:
        escaped, name, form = match.groups()
        return f"{{{escaped}}}" if escaped else _written(values[name], form)

    return _PLACEHOLDER.sub(fill, text)


def _written(value: Any, form: str | None) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return " ".join(_written(member, form) for member in value)
    if form:
        whole = form.endswith("d") and isinstance(value, float) and value.is_integer()
        return format(int(value) if whole else value, form)
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _tail(file: str) -> str:
    with Path(file).open("rb") as stream:
        stream.seek(max(Path(file).stat().st_size - _MOST_PASSED_ON, 0))
        return stream.read().decode(errors="replace")


def _read(file: Path, name: str) -> Any:
    """One number, JSON, or a table."""
    if not file.is_file():
        raise FileNotFoundError(f"The program ended without writing {name}.")
    if file.suffix.lower() != ".xlsx":
        text = decode(file.read_bytes(), name).strip()
        if not text:
            raise ValueError(f"The program wrote nothing to {name}. Name the file with its results under `read`.")
        with suppress(ValueError):
            return _number(text)
        if text.startswith(("{", "[")):
            return json.loads(text)
    return _read_table(file, name)


def _number(text: str) -> int | float:
    if text.lstrip("+-").isdigit():
        return int(text)
    return float(re.sub(r"(?<=\d)[dD](?=[-+]?\d)", "e", text))  # Fortran writes 1.5D+03


def _read_table(file: Path, name: str) -> dict[str, Any]:
    """A single row gives a number for each column, and several rows a series."""
    from sweep._files.table import read_table

    try:
        table = read_table(file, missing=True)
    except SweepError as error:
        raise ValueError(f"What the program wrote to {name} is not a number, JSON or a table. {error}") from None
    if len(table) == 1:
        return {column: values.tolist()[0] for column, values in table.items()}

    import xarray as xr

    return {column: xr.DataArray(values.to_numpy(), dims="row") for column, values in table.items()}
