"""What a table's cells may hold."""

import re

ID_HEADERS = ("iid", "sample", "sample_id", "id", "eid")
MISSING = frozenset({"", "na", "n/a", "nan", ".", "null", "#n/a"})
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
INFINITY = re.compile(r"\W*inf(inity)?", re.IGNORECASE)


def holds_a_number(cell: str) -> bool:
    """A number, or something that is built on one: "<0.1", "12%" or a date."""
    return bool(re.match(r"\W*\d", cell))


def plain(header: str) -> str:
    return header.lstrip("#").strip().lower()


def names_ids(cells: list[str], id_col: str | None) -> bool:
    return any(cell == id_col or plain(cell) in ID_HEADERS for cell in cells)
