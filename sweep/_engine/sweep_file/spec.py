"""The sweep file: its keys, reading it, and changing it from the command line."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from sweep._core.errors import SweepError, suggest
from sweep._engine.sweep_file.command import CommandTable
from sweep._engine.sweep_file.tables import (
    MOST_RUNS,
    DesignTable,
    Named,
    Positive,
    Precision,
    SearchTable,
    Table,
    Whole,
    without_repeats,
)
from sweep._files.text import read_text
from sweep.designs._factors.salib import as_factors

LARGEST_FILE = 16 * 10**6
DEEPEST_NESTING = 20
# Text pasted from a web page or a word processor has no-break spaces. Those within quotes are the user's own.
_LOOSE_SPACES = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')|[\u00a0\u202f]""")


class Spec(Table):
    model: str | None = None
    command: CommandTable | None = None
    study: str | None = None
    title: str | None = None
    description: str | None = None
    replications: Whole = Field(default=1, ge=1, le=MOST_RUNS)
    seed: Whole = Field(default=0, ge=0)
    common_random_numbers: bool = False
    audit: bool = True
    time_limit: Positive | None = None
    design: DesignTable = Field(default_factory=DesignTable)
    factors: Named = Field(default_factory=dict)
    cross: Named = Field(default_factory=dict)
    fixed: Named = Field(default_factory=dict)
    precision: Precision | None = None
    search: SearchTable | None = None


_SCALAR_KEYS = ("replications", "seed", "common_random_numbers", "time_limit", "audit")
_TABLES = {"design": DesignTable, "precision": Precision, "search": SearchTable, "command": CommandTable}


def read_spec(path: Path) -> Spec:
    text = _LOOSE_SPACES.sub(lambda match: match[1] or " ", read_text(path, max_bytes=LARGEST_FILE))
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        document = json.loads(text, object_pairs_hook=without_repeats) if is_json else tomllib.loads(text)
        if _depth(document) > DEEPEST_NESTING:
            raise RecursionError
    except RecursionError:
        raise SweepError(f"{path} nests lists or tables more than {DEEPEST_NESTING} deep. Flatten them.") from None
    except ValueError as error:
        language = "JSON" if is_json else "TOML"
        raise SweepError(f"{path} is not valid {language}: {error}.{_hint(text, error)}") from None
    if isinstance(document, dict) and "factors" in document:
        document["factors"] = as_factors(document["factors"], path.parent)
    return validate(document, str(path))


def validate(document: Any, source: str = "The sweep") -> Spec:
    try:
        return Spec.model_validate(document)
    except ValidationError as error:
        raise SweepError(f"{source}: {_explain(error.errors()[0])}") from None


def changed(spec: Spec, **keys: Any) -> Spec:
    """`spec` with those keys that are not None. The entries of a table are laid over the spec's own."""
    document = {name: getattr(spec, name) for name in Spec.model_fields}
    for name, value in keys.items():
        if isinstance(value, Mapping) and document[name] is not None:
            document[name] = {**_stated(document[name]), **value}
        elif value is not None:
            document[name] = value
    tables = ("factors", "cross", "fixed")
    given = {key for name in tables if isinstance(keys.get(name), Mapping) for key in keys[name]}
    for name in tables:  # a name that is given for one of these tables is removed from the others
        if isinstance(document[name], Mapping):
            moved = given - set(keys.get(name) or ())
            document[name] = {key: value for key, value in document[name].items() if key not in moved}
    return validate(document)


def _stated(table: Any) -> dict[str, Any]:
    """A table's entries, without its defaults."""
    if not isinstance(table, Table):
        return table
    return {key: value for key, value in table if key in table.model_fields_set}


def with_settings(spec: Spec, settings: Iterable[str]) -> Spec:
    """Apply `--set NAME=VALUE`. Several values, or a range, make a factor; `design.points=65` reaches into a table."""
    for setting in settings:
        name, value = parse_setting(setting, "--set")
        table, dot, key = name.partition(".")
        if dot and table in ("design", "factors", "cross", "fixed", "precision", "search"):
            spec = changed(spec, **{table: {key: value}})
        elif name in spec.cross or (name in spec.factors and spec.design.kind.lower() == "grid"):
            levels = value if isinstance(value, list | dict) else [value]
            spec = changed(spec, **{"cross" if name in spec.cross else "factors": {name: levels}})
        elif name in _SCALAR_KEYS and name not in spec.fixed:
            spec = changed(spec, **{name: value})
        elif isinstance(value, list | dict) and not isinstance(spec.fixed.get(name), list | dict):
            spec = changed(spec, factors={name: value})
        else:
            spec = changed(spec, fixed={name: value})
    return spec


def parse_setting(setting: str, option: str, *, levels: bool = True) -> tuple[str, Any]:
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not name or not text:
        raise SweepError(f"{option} takes NAME=VALUE, as in {option} N=5, not {setting!r}.")
    if not levels or name.endswith(".where") or "," not in text or text[0] in "[{\"'":
        return name, _value(text)
    return name, [_value(part.strip()) for part in text.split(",")]


def _value(text: str) -> Any:
    """A TOML value if it is one, and otherwise the text itself."""
    try:
        literal = text.lower() if text.lower() in ("true", "false") else text
        value = tomllib.loads(f"value = {literal}")["value"]
        return value if isinstance(value, int | float | str | list | dict) else text
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text) else text


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    members = value.values() if isinstance(value, dict) else value
    return 1 + max(map(_depth, members), default=0)


def _hint(text: str, error: ValueError) -> str:
    place = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    hints = {
        "[“”‘’]": "Type straight quotes.",
        "^```": "Remove the lines of backticks.",
        r"(^|\s)(//|/\*)": "A comment starts with # in TOML, and JSON has none.",
        r"^[]}]|,\s*[]}]": "Look for a comma after the last item.",
        r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
        r'"[^"]*\\': "Write paths with / or in single quotes.",
        r"=\s*-?\d+,\d+\s*$": "Write decimals with a point, and several levels in [brackets].",
        r"[=\[,]\s*-?\.\d": "Write 0.5 for .5.",
        r"=\s*\[?\s*(?!true|false)[^\W\d]": 'Put text in "quotes".',
    }
    hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return f" The line is: {line[:120]}  {hint}".rstrip() if line else ""


def _explain(error: Any) -> str:
    place = [part for part in error["loc"] if isinstance(part, str)][:2]
    key = ".".join(place) or "it"
    if error["type"] == "extra_forbidden":
        table: Any = _TABLES.get(place[0], Spec) if len(place) > 1 else Spec
        if table is not Spec and place[-1] in Spec.model_fields:
            return f"{place[-1]!r} belongs at the top of the file, above any [table]."
        if table is Spec and place[-1] in DesignTable.model_fields:
            return f"{place[-1]!r} belongs under [design]."
        return f"there is no key {key!r}. {suggest(place[-1], table.model_fields)}"
    if error["type"] == "missing":
        return f"{key!r} is missing. Add it."
    if error["type"] in ("model_type", "dict_type"):
        return f"{key} should be a table of keys and values, not {error['input']!r:.80}."
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ").partition(", ")[0]
    if " is missing. " in message:
        return f"{error['msg'].removeprefix('Value error, ')}."
    if "twice" in message:
        return f"{key} {message}."
    return f"{key} {message}, not {error['input']!r:.80}."
