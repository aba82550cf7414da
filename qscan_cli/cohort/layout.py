"""Finds a table's delimiter and header, and checks that every row has the header's cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.cohort.cells import NUMBER, names_ids
from qscan_cli.cohort.header_row import TopRows

ROW_NAMES = "(row names)"
SPACES = " "
MOST_TITLE_LINES = 20
SAMPLED_LINES = 200  # for the delimiter

csv.field_size_limit(limits.TABLE_LINE_BYTES)


@dataclass
class Layout:
    names: list[str]
    delimiter: str
    rows: list[str]  # each with one tab-separated cell for each name, unquoted
    lines: list[int]  # each row's line in the file


def find_layout(name: str, text: list[str], id_col: str | None) -> Layout:
    numbered = list(_records(name, text))
    if len(numbered) < 2:
        raise QscanError(f"{name} has no rows of data: it needs a header and a row for each sample")
    sample = [line for _, line in numbered[:SAMPLED_LINES]]
    delimiter, width = _delimiter(name, sample)
    top = TopRows([_cells(line, delimiter) for line in sample[:MOST_TITLE_LINES]], width)
    at = top.header(id_col, spaced=delimiter == SPACES)
    names, body = _cells(sample[at], delimiter), numbered[at + 1 :]
    if len(names) > limits.TABLE_COLUMNS:
        raise QscanError(f"{name} has {len(names):,} columns; the limit is {limits.TABLE_COLUMNS:,}")
    if not body:
        raise QscanError(f"{name} has no rows of data below its header")
    values = names[2:] if names[2:] and names[0] == names[1] else names[1:]  # PLINK's FID is often the IID
    if all(NUMBER.fullmatch(cell) for cell in values if cell) and not names_ids(names, id_col) and names[1:]:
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


def _check_names(name: str, line: int, names: list[str], rows: list[str]) -> None:
    for column, header in enumerate(names):
        if not header and any(row.split("\t")[column].strip() for row in rows):
            raise QscanError(f"{name}, line {line}: column {column + 1} has values but no name")
    for header, times in Counter(filter(None, names)).items():
        if times > 1:
            raise QscanError(f"{name}, line {line}: the column name {quoted(header)} is repeated; rename one")
