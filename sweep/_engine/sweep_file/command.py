"""The `[command]` table: a program in place of a Python model."""

import os
import shlex
import shutil
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field

from sweep._core.errors import SweepError, suggest
from sweep._engine.sweep_file.tables import Table
from sweep.models._fingerprints.source import digest
from sweep.models._kinds.command import STDERR, STDOUT, Command, check_inside, names_a_value
from sweep.models._kinds.runnable import Runnable
from sweep.models._shipping.bundle import Bundle, File
from sweep.models._shipping.loader import CODE, Model

_SHELL_SIGNS = ("|", ">", ">>", "<", "&&", "||", "2>", "2>&1")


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


def load_command(table: CommandTable, folder: Path, given: set[str]) -> Model:
    """`given` are the names that the sweep has values for."""
    if signs := [word for word in table.run if word in _SHELL_SIGNS]:
        raise SweepError(
            f"[command] runs no shell, so {signs[0]!r} would be passed to the program as an argument. "
            "Put the line into a shell script, and run that."
        )
    templates = {
        check_inside(name, "The template's target"): _template(folder / source)
        for name, source in table.templates.items()
    }
    read = table.read and check_inside(table.read, "`read`")
    program = _program(table.run[0], folder)
    executable = f"./{program.name}" if program else table.run[0]
    words = [executable, *table.run[1:]]
    files = {program.name: program} if program else {}
    for name in (*table.files, *_files_among(table.run[1:], folder)):
        inside = check_inside(name, "The file")
        if inside not in (*templates, read, STDOUT, STDERR):
            files[inside] = folder / inside

    command = Command(words, templates, read)
    for name, where in command.placeholders().items():
        if name not in (*given, "seed"):
            raise SweepError(
                f"{where[0].upper()}{where[1:]} has {{{name}}}, which is neither a factor nor a fixed value. "
                f"{suggest(name, [*sorted(given), 'seed'])} For literal braces, write {{{{{name}}}}}."
            )
    bundle = Bundle(function=command)
    parts = {CODE: digest(words, read)}
    parts |= {f"the template of {name}": digest(content) for name, content in templates.items()}
    for name, path in files.items():
        file = File.read(path, "The command's file")
        location = str(path.resolve())
        bundle.own_files[name] = location
        bundle.files[location] = file
        parts[f"the file {name}"] = digest(file.content)
    runnable = Runnable.of(command)
    return Model(" ".join(table.run), runnable.options, runnable.signature, bundle, parts)


def _template(path: Path) -> bytes:
    content = File.read(path, "The template").content
    if b"\0" in content:
        raise SweepError(
            f"The template {path} is binary or UTF-16, so no {{name}} in it can be found. Save it as UTF-8."
        )
    return content


def _program(word: str, folder: Path) -> Path | None:
    """Its file, or None for a program that is installed and found by its name."""
    if names_a_value(word):
        raise SweepError(f"The program {word!r} cannot depend on a factor. Run a script that chooses among programs.")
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
