"""Placeholders in a program's arguments and input files: find them, fill them, and notice what would go wrong."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest

BRACES = ("{", "}")
_MOST_LEVELS = 100  # more are a sample of a range, of which a format may round a few alike
# How other tools write a placeholder, with NAME for the name.
_FOREIGN = {
    r"\{\{\s*NAME\s*(\|[^{}]*)?\}\}": "Jinja's or Mustache's syntax",
    r"\{\s*NAME\s*=[^{}]*\}": "Aprepro's or dprepro's syntax",
    r"\$\{NAME\}|\$NAME\b": "a shell's or string.Template's syntax",
    r"@NAME@": "CMake's syntax",
    r"%\(NAME\)\S?|%NAME%|<+NAME>+|\{NAME\}": "another tool's syntax",
    r"\{[^{}\n\"']*(?<![\w.])NAME(?![\w.])[^{}\n\"']*\}": "an expression or a format that sweep does not fill",
}


@dataclass(frozen=True)
class Placeholders:
    """{name} or {name:.3f}, and {{name}} for those characters themselves. Other braces, as in JSON, are left alone."""

    marks: tuple[str, str] = BRACES
    given: Collection[str] = ()  # only these may have hyphens, since {a-b} may be a deck's own subtraction

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        left, right = map(re.escape, self.marks)
        name = "|".join([*(re.escape(each) for each in self.given if "-" in each), r"[^\W\d][\w.]*"])
        return re.compile(
            rf"{left}({left}(?:{name}){right}){right}|{left}({name})(?::([<>^+#0-9.]*[deEfFgGs]?))?{right}"
        )

    def names(self, text: str) -> list[str]:
        return [found[2] for found in self._pattern.finditer(text) if found[2]]

    def filled(self, text: str, values: Mapping[str, Any]) -> str:
        return self._pattern.sub(lambda found: found[1] or _written(values[found[2]], found[3]), text)

    def check(self, texts: Mapping[str, str], values: Mapping[str, Sequence[Any]]) -> Iterator[str]:
        """Refuse names that do not match the sweep's, and yield warnings. `texts` are keyed by where they stand."""
        used = set()
        for where, text in texts.items():
            for found in (each for each in self._pattern.finditer(text) if each[2]):
                subject = f"{where[0].upper()}{where[1:]} has {found[0]}"
                after_dollar = text[found.start() - 1 : found.start()] == "$" and self.marks == BRACES
                if found[2] not in values:
                    raise self._unknown(subject, found[2], values, after_dollar=after_dollar)
                used.add(found[2])
                if after_dollar:
                    yield (
                        f"{subject} after a $, and fills it but leaves the $. If ${found[0]} is the program's own "
                        'variable, give your placeholders other marks, such as marks = ["<<", ">>"].'
                    )
                if found[3] and (fault := _format_fault(found[3], values[found[2]])):
                    yield f"{subject}, which {fault}"
        for name in values.keys() - used - {"seed"}:
            self._refuse_foreign(name, texts)

    def _unknown(self, subject: str, name: str, known: Collection[str], *, after_dollar: bool) -> SweepError:
        left, right = self.marks
        own = f"${{{name}}} looks like the program's own variable. " if after_dollar else ""
        return SweepError(
            f"{subject}, which is neither a factor nor a fixed value. {own or suggest(name, sorted(known)) + ' '}"
            f"To keep it as it is, write {2 * left}{name}{2 * right}, or choose other `marks` for your placeholders."
        )

    def _refuse_foreign(self, name: str, texts: Mapping[str, str]) -> None:
        for pattern, syntax in _FOREIGN.items():
            for where, text in texts.items():
                if found := re.search(pattern.replace("NAME", re.escape(name)), text):
                    raise SweepError(
                        f"Nothing passes {name!r} to the program: {where} has {found[0]}, which is {syntax}. "
                        f"Write {name.join(self.marks)} there, or set `marks`."
                    )


def _written(value: Any, form: str | None) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return " ".join(_written(member, form) for member in value)
    if form:
        whole = form.endswith("d") and isinstance(value, float) and value.is_integer()
        return format(int(value) if whole else value, form)
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _format_fault(form: str, values: Sequence[Any]) -> str:
    """How a format would misstate one of the values, and the remedy."""
    written = {}
    for value in values:
        for member in np.ravel(value).tolist() if isinstance(value, list | tuple | np.ndarray) else [value]:
            try:
                written[member] = _written(member, form)
            except (TypeError, ValueError):
                return f"cannot write {member!r}, so those runs will fail. Choose a format that suits the value."
    width = re.match(r"[<>^+#]*0*(\d*)", form)
    by_text: dict[str, Any] = {}
    alike = []
    for value, text in written.items():
        if width and width[1] and len(text) > int(width[1]):
            return f"writes {value!r} as {text!r}, wider than its field. Widen the field, or give it fewer digits."
        if (other := by_text.setdefault(text, value)) != value:
            alike.append(f"writes both {other!r} and {value!r} as {text.strip()!r}. Give the format more digits.")
        elif isinstance(value, float) and value and not float(text):
            alike.append(f"writes {value!r} as {text.strip()!r}. Give the format more digits.")
    tolerated = len(written) // 10 if len(written) > _MOST_LEVELS else 0
    return alike[-1] if len(alike) > tolerated else ""
