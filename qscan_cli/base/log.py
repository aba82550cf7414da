"""The log: shown on standard error as it happens, and kept for the log file."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from tqdm import tqdm

Progress = Callable[[int], object]  # told how many more units are done

log = logging.getLogger("qscan")
tqdm.monitor_interval = 0  # no thread beyond --threads


class Transcript(logging.Handler):
    """A transcript keeps every line of the log. When quiet, it shows warnings only."""

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self.quiet = quiet
        self.lines: list[str] = []
        log.handlers = [self]
        log.setLevel(logging.INFO)
        log.propagate = False

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        line = printable(("Warning: " if warning else "") + record.getMessage())
        self.lines.append(line)
        if warning or not self.quiet:
            try:
                tqdm.write(line, file=sys.stderr)
            except OSError:  # nobody is listening any more, but the results are still wanted
                discard(sys.stderr)

    def text(self) -> str:
        return "".join(line + "\n" for line in self.lines)


@contextmanager
def muted() -> Iterator[None]:
    """For work that is done again, and has said all that it has to say."""
    log.addFilter(nothing := lambda _: False)
    try:
        yield
    finally:
        log.removeFilter(nothing)


def discard(stream: TextIO) -> None:
    """Send what is still written to a closed stream nowhere."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def printable(text: str) -> str:
    """Escape tabs, line breaks and terminal controls, so that a name cannot change a line's structure."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def progress_bar(total: int | None, unit: str) -> tqdm:
    """A bar that shows only on a terminal."""
    shown = any(isinstance(handler, Transcript) and not handler.quiet for handler in log.handlers)
    return tqdm(total=total, unit=unit, unit_scale=unit == "B", leave=False, disable=None if shown else True)


def no_progress(units: int) -> None:
    """The Progress of work that nobody watches."""


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
