"""What a table's cells may hold."""

import re

ID_HEADERS = ("iid", "sample", "sample_id", "id", "eid")
PEDIGREE_HEADERS = ("fid", "pat", "mat", "sid")
MISSING = frozenset({"", "na", "n/a", "nan", ".", "null", "#n/a"})
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
INFINITY = re.compile(r"\W*inf(inity)?", re.IGNORECASE)


def holds_a_number(cell: str) -> bool:
    """A number, or something that is built on one: "<0.1", "12%" or a date."""
    return bool(re.match(r"\W*\d", cell))


def as_number(cell: str) -> float | None:
    text = cell.strip().replace("\u2212", "-")
    return float(text.replace(",", ".")) if NUMBER.fullmatch(text) else None


def is_family_header(header: str) -> bool:
    return bool(re.fullmatch(r"(fam|family|ped|pedigree|kindred|household)[ ._-]?(id|no)?|f_?id|id_1", plain(header)))


def plain(header: str) -> str:
    return header.lstrip("#").strip().lower()


def names_ids(cells: list[str], id_col: str | None) -> bool:
    return any(cell == id_col or plain(cell) in (*ID_HEADERS, "id_1") for cell in cells)
