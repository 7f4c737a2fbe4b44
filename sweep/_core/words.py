"""Numbers, levels and lists as people read them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_AMOUNT = re.compile(r"under 1%|over 99%|[\d,.]+%?|s\b")  # numbers, and the plurals that change with them
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, and no exponent from 0.0001 to a billion."""
    if math.isfinite(value) and 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def level(value: Any) -> str:
    return number(float(value), 6) if isinstance(value, float | np.floating) else str(value)


def distinct_texts(values: np.ndarray, digits: int = 4) -> list[str]:
    """Short texts for levels, with as many more digits as it takes to tell them apart."""
    if values.dtype.kind != "f":
        return [str(value) for value in values.tolist()]
    distinct, inverse = np.unique(values, return_inverse=True)
    for more in range(digits, 18):
        texts = [number(value, more) for value in distinct.tolist()]
        if len(set(texts)) == len(texts):
            break
    return [texts[index] for index in inverse]


def percent(share: float) -> str:
    """Never 0% or 100% unless it is exactly so."""
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], last: str = "and", most: int = 8) -> str:
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {last} {items[-1]}"


def settings(point: Mapping[str, Any], most: int = 8) -> str:
    """Such as "N = 5, D = 48"."""
    texts = [f"{name} = {level(value)}" for name, value in point.items()]
    if len(texts) > most:
        texts = [*texts[:most], "..."]
    return ", ".join(texts)


def merge_step_messages(messages: Iterable[tuple[Mapping[str, Any], str]]) -> list[str]:
    """Prefix each message with its step, such as {"period": 3}. Messages that differ only in numbers are merged."""
    first_text: dict[str, str] = {}
    steps: dict[str, list[str]] = {}
    for step, text in messages:
        key = _AMOUNT.sub("", text)
        first_text.setdefault(key, text)
        steps.setdefault(key, []).append(settings(step))
    merged = []
    for key, text in first_text.items():
        first, *others = dict.fromkeys(steps[key])
        more = f", and likewise at {len(others):,} more" if others else ""
        merged.append(f"At {first}{more}: {text}" if first else text)
    return merged


def visible(text: str) -> str:
    """Control characters spelt out, so that they can neither steer a terminal nor break a table or an SVG file."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def shortened(text: str, most: int) -> str:
    """The text, with its middle cut out if it has more than `most` characters."""
    if len(text) <= most:
        return text
    tail = most // 3
    return f"{text[: most - 1 - tail]}…{text[len(text) - tail :]}"
