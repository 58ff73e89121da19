"""The one error that ends a command with a message instead of a traceback."""

import difflib
from collections.abc import Iterable


class UserError(Exception):
    """Something that the user can put right. The message names the cause and the remedy."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    words = sorted(known)
    if near := difflib.get_close_matches(word.lower(), words, n=1):
        return f"Did you mean {near[0]}?"
    return f"Choose from: {listed(words, 30)}." if words else "None is available."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names for a message, cut short so that a 64-channel grid does not bury the remedy."""
    every = list(names)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more
