"""What the log says of each trait: in sentences where they are few, and summed up where they are many."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from qscan_cli.base.log import log, printable

FEW_TRAITS = 5


class _Note(NamedTuple):
    level: int
    trait: str
    sentence: str
    cells: Mapping[str, str] | None
    is_its_own: bool = False  # it cannot be said of all the traits at once


def tell(trait: str, sentence: str, cells: Mapping[str, str] | None = None, details: Sequence[str] = ()) -> None:
    """Among many traits, `cells` stand for a sentence that differs, by their columns. `details` are further lines,
    which only a few traits get."""
    _log(_Note(logging.INFO, trait, sentence, cells, bool(details)))
    for line in details:
        log.info(line, extra={"note": _Note(logging.INFO, trait, line, {}, True)})


def warn(trait: str, sentence: str) -> None:
    _log(_Note(logging.WARNING, trait, sentence, None))


def _log(note: _Note) -> None:
    log.log(note.level, f"{note.trait}: {note.sentence}", extra={"note": note})


@contextmanager
def summed_up(n_traits: int) -> Iterator[None]:
    """Holds back what is told of many traits. A sentence is then said once, and what differs goes into a table."""
    notes: list[_Note] = []

    def passes(record: logging.LogRecord) -> bool:
        if n_traits > FEW_TRAITS and (note := getattr(record, "note", None)):
            notes.append(note)
            return False
        return True

    log.addFilter(passes)
    try:
        yield
    finally:
        log.removeFilter(passes)
        _sum_up(notes, n_traits)


def _sum_up(notes: Sequence[_Note], n_traits: int) -> None:
    alike = defaultdict[tuple[int, str], list[_Note]](list)
    for note in notes:
        alike[note.level, note.sentence].append(note)
    in_the_table = set[tuple[int, str]]()
    for (level, sentence), own in alike.items():
        if len(own) == n_traits and not own[0].is_its_own:
            log.log(level, f"All {n_traits:,} traits: {sentence}")
        elif own[0].cells is None:
            log.log(level, f"{', '.join(note.trait for note in own)}: {sentence}")
        else:
            in_the_table.add((level, sentence))
    rows = defaultdict[str, dict[str, str]](dict)
    for note in notes:
        if note.cells and (note.level, note.sentence) in in_the_table:
            rows[note.trait] |= {"trait": printable(note.trait), **note.cells}
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    table = [columns, *([row.get(column, "-") for column in columns] for row in rows.values())]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table if rows else ():
        log.info("  " + "  ".join(map(str.ljust, cells, widths)).rstrip())
