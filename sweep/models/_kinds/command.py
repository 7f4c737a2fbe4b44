"""A program as a model: fill in its templates and arguments, run it without a shell, and read what it wrote."""

import inspect
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from sweep._core.errors import SweepError
from sweep.models._contract import ModelOptions, options_of
from sweep.models._inputs.placeholders import Placeholders
from sweep.models._outputs.printed import read_printed
from sweep.models._outputs.values import BadOutput

STDOUT, STDERR = "stdout.txt", "stderr.txt"  # in the run's folder
_MOST_PASSED_ON = 4000  # bytes of a run's standard error


@dataclass(frozen=True)
class Command:
    """Called in the run's own folder, into which the program and its files have been put."""

    words: Sequence[str]
    templates: Mapping[str, bytes]  # each file to write, and the content with placeholders
    read: str | None
    placeholders: Placeholders
    options: ModelOptions
    parse: Callable[[Path], Any] | None = None
    folders: Sequence[str] = ()  # to be made, since they may be empty
    left_behind: frozenset[str] = field(default_factory=frozenset)  # the other files beside the sweep file

    @property
    def __signature__(self) -> inspect.Signature:
        """`**kwargs`, because a placeholder may have a dot or be a keyword of Python's. See `parameters`."""
        parameters = [inspect.Parameter("values", inspect.Parameter.VAR_KEYWORD)]
        if "seed" in self.parameters():
            parameters.insert(0, inspect.Parameter("seed", inspect.Parameter.KEYWORD_ONLY))
        return inspect.Signature(parameters)

    def texts(self) -> dict[str, str]:
        """All that may hold placeholders, by where it stands."""
        templates = {f"the template of {name}": _as_text(content) for name, content in self.templates.items()}
        return {"`run`": " ".join(self.words), **templates, "`read`": self.read or ""}

    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name for text in self.texts().values() for name in self.placeholders.names(text)))

    def with_parse(self, parse: Callable[[Path], Any]) -> "Command":
        """The function may describe its outputs with `sweep.model`."""
        own = options_of(parse)
        described = replace(self.options, dims=own.dims, outputs=own.outputs, hold_last=own.hold_last, printed=False)
        return replace(self, parse=parse, options=described)

    def __call__(self, /, **values: Any) -> Any:
        folder, fill = Path.cwd(), self.placeholders.filled
        result = Path(check_inside(fill(self.read, values), "`read`") if self.read else STDOUT)
        result.unlink(missing_ok=True)  # an earlier result may have come along among the files
        for name in (*self.folders, *(str(Path(name).parent) for name in self.templates)):
            Path(name).mkdir(parents=True, exist_ok=True)
        for name, content in self.templates.items():
            Path(name).write_bytes(fill(_as_text(content), values).encode(errors="surrogateescape"))
        self._run([fill(word, values) for word in self.words])
        if self.parse:
            return self.parse(folder)
        if not result.is_file():
            raise BadOutput(f"The program ended without writing {result}. Correct `read`.{self._advice_on_files()}")
        return read_printed(result, str(result) if self.read else "its standard output")

    def _run(self, words: list[str]) -> None:
        program = Path(words[0])
        words[0] = str(program.absolute()) if program.is_file() else shutil.which(words[0]) or words[0]
        with Path(STDOUT).open("wb") as out, Path(STDERR).open("wb") as err:
            status = subprocess.run(words, stdin=subprocess.DEVNULL, stdout=out, stderr=err, check=False).returncode
        if status:
            error = subprocess.CalledProcessError(status, self.words[0], _tail(STDOUT), _tail(STDERR))
            if advice := self._advice_on_files():
                error.add_note(advice.strip())
            raise error
        sys.stderr.write(_tail(STDERR))

    def _advice_on_files(self) -> str:
        words = {word.rstrip(".") for word in re.findall(r"[\w.-]+", _tail(STDOUT) + " " + _tail(STDERR))}
        if not (named := sorted(name for name in words & self.left_behind if not Path(name).exists())):
            return ""
        return f" It mentions {named[0]}, which lies beside the sweep file. If it needs that, list it under `files`."


def check_inside(path: str, role: str) -> str:
    """A path within a run's folder, with forward slashes."""
    tidy = PurePosixPath(path.replace("\\", "/"))
    if tidy.is_absolute() or ".." in tidy.parts or not tidy.parts or re.match(r"\w*:", tidy.parts[0]):
        raise SweepError(f'{role} {path!r} must be a path inside the run\'s own folder, such as "deck.in".')
    return tidy.as_posix()


def _as_text(content: bytes) -> str:
    """Whatever the encoding and line ends, the bytes around the placeholders stay as they are."""
    return content.decode(errors="surrogateescape")


def _tail(file: str) -> str:
    with Path(file).open("rb") as stream:
        stream.seek(max(Path(file).stat().st_size - _MOST_PASSED_ON, 0))
        return stream.read().decode(errors="replace")
