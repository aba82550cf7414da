"""Finds a table's delimiter and header, and checks that every row has the header's cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from qscan_cli import limits
from qscan_cli.errors import QscanError, quoted

ID_HEADERS = ("iid", "sample", "sample_id", "id", "eid")
ROW_NAMES = "(row names)"
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
MISSING = frozenset({"", "na", "n/a", "nan", ".", "null", "#n/a"})
SPACES = " "
MOST_TITLE_LINES = 20

csv.field_size_limit(limits.TABLE_LINE_BYTES)


@dataclass
class Layout:
    names: list[str]
    delimiter: str
    rows: list[str]  # each with one tab-separated cell for each name, unquoted
    lines: list[int]  # each row's line in the file


def plain(header: str) -> str:
    return header.lstrip("#").strip().lower()


def find_layout(name: str, text: list[str], id_col: str | None) -> Layout:
    numbered = list(_records(name, text))
    if len(numbered) < 2:
        raise QscanError(f"{name} has no rows of data: it needs a header and a row for each sample")
    sample = [line for _, line in numbered[:200]]
    delimiter, width = _delimiter(name, sample)
    at = _header_row(
        [_cells(line, delimiter) for line in sample[:MOST_TITLE_LINES]], width, id_col, delimiter == SPACES
    )
    names, body = _cells(sample[at], delimiter), numbered[at + 1 :]
    if len(names) > limits.TABLE_COLUMNS:
        raise QscanError(f"{name} has {len(names):,} columns; the limit is {limits.TABLE_COLUMNS:,}")
    if not body:
        raise QscanError(f"{name} has no rows of data below its header")
    values = names[2:] if names[2:] and names[0] == names[1] else names[1:]  # PLINK's FID is often the IID
    if all(NUMBER.fullmatch(cell) for cell in values if cell) and not _has_id(names, id_col) and names[1:]:
        raise QscanError(f"{name} has no header: its first row is {quoted(sample[at])}; add a row of column names")

    rows, lines = [_tabbed(line, delimiter) for _, line in body], [number for number, _ in body]
    one_longer = [row for row in rows if row.count("\t") == len(names)]
    if 2 * len(one_longer) > len(rows) and any(row.rpartition("\t")[2].strip() for row in one_longer) and names[-1]:
        names.insert(0, "")  # R's write.table leaves out the header of the row names
    while names and not names[-1]:
        names.pop()
    for k, row in enumerate(rows):
        if row.count("\t") != len(names) - 1:
            cells = row.split("\t")
            if len(cells) < len(names) or any(cell.strip() for cell in cells[len(names) :]):
                raise QscanError(
                    f"{name}, line {lines[k]}: it has {len(cells)} cells where the header has {len(names)}; "
                    "write NA for a missing value"
                )
            rows[k] = "\t".join(cells[: len(names)])
    names[:1] = [names[0] or ROW_NAMES] if names else []
    _check_names(name, numbered[at][0], names, rows)
    return Layout(names, delimiter, rows, lines)


def _records(name: str, text: list[str]) -> Iterator[tuple[int, str]]:
    """Lines with content. A quoted cell may run over several."""
    numbered = enumerate(text, 1)
    for number, line in numbered:
        if line.startswith("##") or not line.strip(' \t,;"\xa0'):
            continue
        if '"' in line and line.count('"') % 2 and re.search(r'(^|[\t,; ])"(""|[^"])*$', line):
            for _, (_, more) in zip(range(MOST_TITLE_LINES), numbered, strict=False):
                line += " " + more
                if not line.count('"') % 2:
                    break
            else:
                raise QscanError(f"{name}, line {number}: a quoted cell is never closed")
        yield number, line


def _tabbed(line: str, delimiter: str) -> str:
    if '"' in line:
        spaced = delimiter == SPACES
        line = line.replace("\t", " ").strip() if spaced else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return "\t".join(cell.replace("\t", " ") for cell in cells)
    if delimiter == SPACES:
        return "\t".join(line.split())
    return line if delimiter == "\t" else line.replace("\t", " ").replace(delimiter, "\t")


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in _tabbed(line, delimiter).split("\t")]


def _delimiter(name: str, sample: list[str]) -> tuple[str, int]:
    """The first delimiter that parts most rows, and how many cells they have."""
    for delimiter in ("\t", ";", ",", "|", SPACES):
        widths = Counter(_tabbed(line, delimiter).count("\t") + 1 for line in reversed(sample))
        width = widths.most_common(1)[0][0]
        heads = (_cells(line, delimiter) for line in sample[:MOST_TITLE_LINES])
        # A comma or semicolon in every row, but not in the header, is part of a cell.
        named = any(len(cells) > 1 and not NUMBER.match(cells[-1] or cells[1]) for cells in heads)
        if width > 1 and (named or delimiter == "\t" or len(sample[0].split()) < 2 or delimiter == SPACES):
            return delimiter, width
    raise QscanError(f"{name} has one column: separate the IDs and the values by tabs, commas, semicolons or spaces")


def _has_id(cells: list[str], id_col: str | None) -> bool:
    return any(cell == id_col or plain(cell) in ID_HEADERS for cell in cells)


def _header_row(rows: list[list[str]], width: int, id_col: str | None, spaced: bool) -> int:
    """The header is the row that names the ID column. Failing that it is a row of words before the
    numbers begin, and in a table without numbers the first row that is wide enough. Above it is a title."""
    fitting = [k for k, cells in enumerate(rows) if len(cells) >= width - 1]
    full = max(sum(map(bool, cells)) for cells in rows[-5:])
    wide = [k for k in fitting if sum(map(bool, rows[k])) >= full - 1]
    data = next((k for k in wide if k and len(rows[k]) == width and any(map(NUMBER.fullmatch, rows[k][1:]))), None)
    named = [k for k in range(data or len(rows)) if _has_id(rows[k], id_col) and sum(map(bool, rows[k])) > 1]
    if named:
        named = [k for k in named if k in fitting] or named
        sure = [k for k in named if any(cell == id_col or plain(cell) == "iid" for cell in rows[k])]
        return sure[0] if sure else named[-1] if data else named[0]  # among words, a later "ID" may be Idaho
    words = [k for k in wide if k < (data or 0) and not any(cell.lower() in MISSING for cell in rows[k][1:] if cell)]
    complete = [k for k in words if all(rows[k][1:full]) and not any(re.match(r"\W*\d", cell) for cell in rows[k][1:])]
    complete = [k for k in complete if len(rows[k]) >= width] or complete
    # The words of a title may be as many as the columns. With any other delimiter, a second such row is data.
    return complete[-1 if spaced else 0] if complete else wide[0] if wide else 0


def _check_names(name: str, line: int, names: list[str], rows: list[str]) -> None:
    for column, header in enumerate(names):
        if not header and any(row.split("\t")[column].strip() for row in rows):
            raise QscanError(f"{name}, line {line}: column {column + 1} has values but no name")
    for header, times in Counter(filter(None, names)).items():
        if times > 1:
            raise QscanError(f"{name}, line {line}: the column name {quoted(header)} is repeated; rename one")
