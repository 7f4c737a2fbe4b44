"""The one exception that users see, and help with wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class SweepError(ValueError):
    """Bad input or an unusable cube or cluster. The message names the cause and the remedy."""


class Stopped(SweepError):
    """A sweep that had begun could not go on. What it finished is in the cube."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists them."""
    names = [str(each) for each in known]
    folded = {each.lower(): each for each in names}
    if nearest := get_close_matches(str(name).lower(), folded, n=1, cutoff=0.6):
        return f"Did you mean {folded[nearest[0]]!r}?"
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
