"""The error for input that cannot be used."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 15


class InputError(ValueError):
    """A scenario, data file or argument cannot be used. The message says where and why."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint to append to an error: the nearest known word, or else the first few of them."""
    options = list(known)
    folded = {option.casefold(): option for option in options}
    if close := get_close_matches(word.casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    ending = ", ..." if len(options) > _MOST_LISTED else "."
    return "Choose from: " + ", ".join(options[:_MOST_LISTED]) + ending
