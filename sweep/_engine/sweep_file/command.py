"""The `[command]` table: a program in place of a Python model."""

import inspect
import os
import shlex
import shutil
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field

from sweep._core.errors import SweepError
from sweep._engine.sweep_file.tables import Table
from sweep.models._contract import ModelOptions
from sweep.models._fingerprints.source import digest
from sweep.models._inputs.placeholders import BRACES, Placeholders
from sweep.models._kinds.command import STDERR, STDOUT, Command, check_inside
from sweep.models._kinds.runnable import Runnable
from sweep.models._shipping.bundle import Bundle, File
from sweep.models._shipping.loader import CODE, Model, load

_SHELL_SIGNS = ("|", ">", ">>", "<", "&&", "||", "2>", "2>&1")
_MOST_NEIGHBOURS = 1000


def _words(value: Any) -> Any:
    if isinstance(value, str):
        return shlex.split(value, posix=os.name == "posix")
    if isinstance(value, list):
        return [str(each) if type(each) in (int, float) else each for each in value]
    return value


class CommandTable(Table):
    model_config = ConfigDict(str_strip_whitespace=False)

    run: Annotated[list[str], BeforeValidator(_words), Field(min_length=1)]
    templates: dict[str, str] = Field(default_factory=dict)
    files: list[str] = Field(default_factory=list)
    read: str | None = None
    parse: str | None = None
    marks: Annotated[list[Annotated[str, Field(min_length=1)]], Field(min_length=2, max_length=2)] | None = None
    cpus: Annotated[float, Field(gt=0)] | None = None
    memory: Annotated[float, Field(ge=0)] | None = None


def load_command(table: CommandTable, folder: Path, given: Mapping[str, Sequence[Any]]) -> Model:
    """`given` has the values that the sweep has for each name."""
    if signs := [word for word in table.run if word in _SHELL_SIGNS]:
        raise SweepError(
            f"[command] runs no shell, so {signs[0]!r} would be passed to the program as an argument. "
            "Put the line into a shell script, and run that."
        )
    if table.read and table.parse:
        raise SweepError("[command] has both `read` and `parse`. Keep one: the function can read any file itself.")
    placeholders = Placeholders((table.marks[0], table.marks[1]) if table.marks else BRACES, tuple(given))
    if placeholders.names(table.run[0]):
        raise SweepError(f"The program {table.run[0]!r} cannot depend on a factor. Run a script that chooses one.")
    templates = {
        check_inside(name, "The template's target"): _template(folder / source)
        for name, source in table.templates.items()
    }
    read = table.read and check_inside(table.read, "`read`")
    program = _program(table.run[0], folder)
    words = [f"./{program.name}" if program else table.run[0], *table.run[1:]]
    files, folders = _listed_files([*table.files, *_files_among(table.run[1:], folder)], folder)
    files = {name: path for name, path in files.items() if name not in (*templates, read, STDOUT, STDERR)}
    files = {program.name: program, **files} if program else files

    options = ModelOptions(scratch=True, printed=True, cpus=table.cpus or 1, memory=table.memory or 0)
    beside = frozenset(path.name for path in islice(folder.iterdir(), _MOST_NEIGHBOURS))
    command = Command(words, templates, read, placeholders, options, folders=folders, left_behind=beside)
    for warning in dict.fromkeys(placeholders.check(command.texts(), {"seed": [2**31 - 1], **given})):
        warnings.warn(warning, stacklevel=1)
    bundle, parts = _with_parse(command, table.parse, folder) if table.parse else (Bundle(function=command), {})
    parts[CODE] = digest(words, read, *table.marks or ())
    parts |= {f"the template of {name}": digest(content) for name, content in templates.items()}
    for name, path in files.items():
        file = File.read(path, "The command's file")
        location = str(path.resolve())
        bundle.own_files[name] = location
        bundle.files[location] = file
        parts[f"the file {name}"] = digest(file.content)
    with bundle.opened() as function:
        runnable = Runnable.of(function)
    return Model(" ".join(table.run), runnable.options, runnable.signature, bundle, parts)


def _with_parse(command: Command, parse: str, folder: Path) -> tuple[Bundle, dict[str, str]]:
    """The function travels and is fingerprinted as a model would be, and the command is put around it."""
    if ":" not in parse:
        raise SweepError(f'parse = "{parse}" must name a function, as in "parse.py:results".')
    loaded = load(parse, folder)
    with loaded.bundle.opened() as function:
        try:
            inspect.signature(function).bind(folder)
        except TypeError:
            raise SweepError(f"The function {parse} must take one argument, the run's folder as a Path.") from None
    parts = dict(loaded.fingerprints)
    parts["the function under `parse`"] = parts.pop(CODE)
    return replace(loaded.bundle, around=command.with_parse, own_files={}), parts


def _listed_files(names: list[str], folder: Path) -> tuple[dict[str, Path], list[str]]:
    """The named files and those in the named folders, by their paths in a run's folder; and those folders."""
    files, folders = {}, []
    for name in names:
        path = folder / check_inside(name, "The file")
        if not path.is_dir():
            files[path.relative_to(folder).as_posix()] = path
        for parent, children, inside in os.walk(path, followlinks=True):
            children[:] = sorted(set(children) - {"__pycache__"})
            folders.append(Path(parent).relative_to(folder).as_posix())
            files |= {f"{folders[-1]}/{each}": Path(parent, each) for each in sorted(inside)}
    return files, folders


def _template(path: Path) -> bytes:
    content = File.read(path, "The template").content
    if b"\0" in content:
        raise SweepError(
            f"The template {path} is binary or UTF-16, so no {{name}} in it can be found. Save it as UTF-8."
        )
    return content


def _program(word: str, folder: Path) -> Path | None:
    """Its file, or None for a program that is installed and found by its name."""
    path = folder / Path(word.replace("\\", "/")).expanduser()
    if Path(word).is_absolute() and not path.is_relative_to(folder) and shutil.which(word):
        return None
    if not path.is_file():
        if Path(word).name == word and shutil.which(word):
            return None
        raise SweepError(f"The program {word!r} is neither in {folder} nor installed. Build it, or correct `run`.")
    if not os.access(path, os.X_OK):
        raise SweepError(f"The program {path} is not executable. Use chmod +x, or put its interpreter first in `run`.")
    return path


def _files_among(words: list[str], folder: Path) -> list[str]:
    """Arguments that name a file beside the sweep file, such as a script or --config=model.ini."""
    names = [word.rpartition("=")[2] if word.startswith("-") else word for word in words]
    relative = [name for name in names if name and not Path(name).is_absolute()]
    return [name for name in relative if os.path.isfile(folder / name)]  # noqa: PTH113
