"""The failures that a user is told about in one line."""

from collections.abc import Iterable
from itertools import islice


class QscanError(Exception):
    """Bad input or a failed run: exit status 1."""


class CallError(QscanError):
    """Options that cannot work: exit status 2."""


class UnusableTrait(QscanError):
    """A trait that cannot be analysed. Unless it was named, the others go on without it."""


class NoRows(QscanError):
    """A table with at most a header."""


def some(items: Iterable[object], most: int = 3) -> str:
    """List the first few items, for a message."""
    shown = [str(item) for item in islice(items, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def quoted(text: str | bytes, most: int = 40) -> str:
    """Make a piece of the user's input short and printable."""
    if isinstance(text, bytes):
        text = text[: 4 * most].decode(errors="replace")
    return repr(text[:most] + ("..." if len(text) > most else ""))


def display_name(path: str) -> str:
    return "standard input" if path == "-" else path
