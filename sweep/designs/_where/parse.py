"""The `where` condition: a small expression language, parsed here and evaluated on whole arrays.

either     = both {"or" both}
both       = negation {"and" negation}
negation   = "not" negation | comparison
comparison = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum} | sum ["not"] "in" list
sum        = product {("+" | "-") product}
product    = signed {("*" | "/" | "//" | "%") signed}
signed     = ("+" | "-") signed | atom ["**" signed]
atom       = number | string | "true" | "false" | name | function "(" arguments ")" | "(" either ")"
"""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep._core.errors import SweepError, suggest
from sweep.designs._factors.scalars import kind_of
from sweep.designs._where import terms
from sweep.designs._where.terms import Term

MAX_LENGTH = 2000
MAX_DEPTH = 30

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<string>"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’)|(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*|`[^`]+`)
    |(?P<sign>\*\*|//|[<>=!]=|&&|\|\||\S))""",
    re.VERBOSE,
)
_KEYWORDS = ("and", "or", "not", "in", "true", "false")
_TYPOGRAPHY = str.maketrans({"≤": "<=", "≥": ">=", "≠": "!=", "−": "-"})
_OTHER_LANGUAGES = {"=": "==", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not", "^": "**"}


@dataclass(frozen=True)
class Condition:
    """A parsed `where`. `names` are the factors that it uses, and `constants` the fixed values."""

    text: str
    names: frozenset[str]
    constants: dict[str, Any]
    term: Term

    def holds(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Evaluate on arrays that broadcast together. A comparison with an undefined number, such as 0/0, fails."""
        with np.errstate(all="ignore"):
            return np.asarray(self.term.evaluate(values), dtype=bool)


def parse_where(text: str, samples: Mapping[str, np.ndarray], fixed: Mapping[str, Any]) -> Condition:
    """`samples` gives each factor's type and, for a text factor, all its levels."""
    return parse_condition(text, samples, fixed, key="where", nouns="a factor")


def parse_condition(
    text: str, samples: Mapping[str, np.ndarray], fixed: Mapping[str, Any], *, key: str, nouns: str
) -> Condition:
    """The same language under any `key`. For messages, `nouns` says what the names in `samples` are."""
    if not isinstance(text, str):
        raise SweepError(f'`{key}` must be text such as "N < D", not {text!r}.')
    if len(text) > MAX_LENGTH:
        raise SweepError(f"`{key}` has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
    try:
        parser = _Parser(text, samples, fixed, nouns)
        term = terms.condition(parser.whole())
    except SweepError as error:
        raise SweepError(f"{key} = {text!r}: {error}") from None
    return Condition(text, frozenset(parser.used), parser.constants, term)


class _Parser:
    def __init__(self, text: str, samples: Mapping[str, np.ndarray], fixed: Mapping[str, Any], nouns: str) -> None:
        self.samples, self.fixed, self.nouns = samples, fixed, nouns
        normalised = unicodedata.normalize("NFC", text).rstrip()
        tokens = [self._token(match) for match in _TOKEN.finditer(normalised)]
        self.tokens = [("end", ""), *reversed(tokens)]  # a stack, with the next token last
        self.used: set[str] = set()
        self.constants: dict[str, Any] = {}
        self.depth = 0

    def _token(self, match: re.Match[str]) -> tuple[str, str]:
        kind = str(match.lastgroup)
        word = match[kind]
        if kind == "name" and word.lower() in _KEYWORDS and word not in self.samples and word not in self.fixed:
            return "sign", word.lower()
        return kind, word.translate(_TYPOGRAPHY) if kind == "sign" else word

    def whole(self) -> Term:
        term = self.either()
        if self.tokens[-1][0] != "end":
            raise self.unexpected("an operator")
        return term

    def either(self) -> Term:
        return terms.logic(*self.chain(self.both, "or"))

    def both(self) -> Term:
        return terms.logic(*self.chain(self.negation, "and"))

    def negation(self) -> Term:
        return terms.negate(self.nested(self.negation)) if self.take("not") else self.comparison()

    def comparison(self) -> Term:
        operands, signs = self.chain(self.sum, *terms.COMPARISONS)
        if signs or not (word := self.take("in", "not")):
            return terms.compare(operands, signs)
        if word == "not":
            self.expect("in")
        close = "]" if self.expect("[", "(") == "[" else ")"
        tests = [terms.compare([operands[0], item], ["=="]) for item in self.items(close)]
        member = terms.logic(tests, ["or"] * (len(tests) - 1))
        return terms.negate(member) if word == "not" else member

    def sum(self) -> Term:
        return terms.arithmetic(*self.chain(self.product, "+", "-"))

    def product(self) -> Term:
        return terms.arithmetic(*self.chain(self.signed, "*", "/", "//", "%"))

    def signed(self) -> Term:
        if sign := self.take("+", "-"):
            return terms.signed(sign, self.nested(self.signed))
        base = self.atom()
        return terms.arithmetic([base, self.nested(self.signed)], ["**"]) if self.take("**") else base

    def atom(self) -> Term:
        if self.take("("):
            term = self.nested(self.either)
            self.expect(")")
            return term
        if truth := self.take("true", "false"):
            return terms.constant(truth, truth == "true")
        if self.tokens[-1][0] in ("sign", "end"):
            raise self.unexpected("a name or a value")
        kind, word = self.tokens.pop()
        if kind == "name":
            return terms.call(word, self.items(")")) if self.take("(") else self.named(word.strip("`"))
        return terms.constant(word, float(word) if kind == "number" else word[1:-1])

    def named(self, name: str) -> Term:
        if name in self.samples:
            self.used.add(name)
            return terms.factor(name, self.samples[name])
        if name in self.fixed:
            self.constants[name] = self.fixed[name]
            return terms.constant(name, self.fixed[name])
        if name.partition(".")[0] in self.samples:  # a dot belongs only in a name such as totals.served
            raise SweepError("expected an operator, but found '.'.")
        if any(sample.dtype == object and name in sample for sample in self.samples.values()):
            raise SweepError(f"{name} is a level, so it needs quotation marks: '{name}'.")
        raise SweepError(f"{name!r} is neither {self.nouns} nor fixed. {suggest(name, [*self.samples, *self.fixed])}")

    def items(self, close: str) -> list[Term]:
        items, _ = self.chain(lambda: self.nested(self.either), ",")
        self.expect(close)
        return items

    def chain(self, operand: Callable[[], Term], *signs: str) -> tuple[list[Term], list[str]]:
        """Operands and the signs between them, kept flat so that a long sum costs no recursion."""
        operands, found = [operand()], []
        while sign := self.take(*signs):
            found.append(sign)
            operands.append(operand())
        return operands, found

    def nested(self, rule: Callable[[], Term]) -> Term:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise SweepError(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")
        term = rule()
        self.depth -= 1
        return term

    def take(self, *signs: str) -> str | None:
        kind, word = self.tokens[-1]
        return self.tokens.pop()[1] if kind == "sign" and word in signs else None

    def expect(self, *signs: str) -> str:
        if not (sign := self.take(*signs)):
            raise self.unexpected(repr(signs[0]))
        return sign

    def unexpected(self, wanted: str) -> SweepError:
        kind, word = self.tokens[-1]
        if word in _OTHER_LANGUAGES:
            return SweepError(f"write {_OTHER_LANGUAGES[word]!r} instead of {word!r}.")
        if word in ("'", '"'):
            return SweepError("text needs a quotation mark at each end.")
        return SweepError(f"expected {wanted}, but found {'the end' if kind == 'end' else repr(word)}.")


def parse_with_scenarios(
    where: str, samples: Mapping[str, np.ndarray], fixed: Mapping[str, Any], settings: Mapping[str, Mapping[Any, Any]]
) -> Condition:
    """Parse `where`. A parameter that scenarios set is looked up from the label of each point's scenario."""
    varied: dict[str, str] = {}  # each parameter, and the factor whose scenarios set it
    for factor, scenarios in settings.items():
        for parameters in scenarios.values():
            varied |= dict.fromkeys(parameters, factor)
    tables, columns = {}, {}
    for name, factor in varied.items():
        table = {label: each.get(name, fixed.get(name)) for label, each in settings[factor].items()}
        kinds = {kind_of(type(value), float) for value in table.values()}
        if name not in samples and len(kinds) == 1 and None not in kinds:
            tables[name] = table
            columns[name] = np.array(list(table.values()), object if str in kinds else None)
    constants = {name: value for name, value in fixed.items() if name not in varied}
    condition = parse_where(where, {**samples, **columns}, constants)
    used = condition.names & tables.keys()

    def evaluate(values: Mapping[str, np.ndarray]) -> Any:
        looked_up = {}
        for name in used:
            look_up = np.vectorize(tables[name].get, otypes=[columns[name].dtype])
            looked_up[name] = look_up(values[varied[name]])
        return condition.term.evaluate({**values, **looked_up})

    return replace(
        condition,
        names=condition.names - used | {varied[name] for name in used},
        constants=condition.constants | {name: tables[name] for name in sorted(used)},
        term=replace(condition.term, evaluate=evaluate),
    )
