"""Finds a table's delimiter and header, and sets aside the rows that do not have the header's cells."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace

from qscan_cli.base import limits
from qscan_cli.base.errors import NoRows, QscanError, quoted, some
from qscan_cli.base.log import count, log
from qscan_cli.cohort.cells import NUMBER, names_ids, plain
from qscan_cli.cohort.header_row import TopRows
from qscan_cli.genotypes import oxford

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
    row_word: str = "line"
    ragged: list[tuple[int, list[str]]] = field(default_factory=list)  # the lines and cells of rows that do not fit
    oxford_types: dict[str, str] = field(default_factory=dict)

    def where(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]}"

    def only(self, rows: list[int]) -> "Layout":
        """`rows` ascend."""
        if rows and len(rows) == len(self.rows):
            return replace(self, ragged=[])
        return replace(self, rows=[self.rows[k] for k in rows], lines=[self.lines[k] for k in rows], ragged=[])

    def cells(self, name: str) -> list[str]:
        column = self.names.index(name)
        return [row.split("\t", column + 1)[column].strip() for row in self.rows]

    def family_cells(self, id_name: str) -> list[str] | None:
        header = "id_1" if self.oxford_types else "fid"
        name = next((name for name in self.names if plain(name) == header and name != id_name), None)
        return self.cells(name) if name else None

    def column_named(self, asked: str) -> str | None:
        """Exactly, or else in any case."""
        alike = (name for name in self.names if name and plain(name) == plain(asked))
        return asked if asked in self.names else next(alike, None)

    def has_cell(self, text: str) -> bool:
        text = text.lower()
        rows = (row for row in map(str.lower, self.rows) if text in row)
        return any(text == cell.strip() for row in rows for cell in row.split("\t"))

    def check_ragged(self, table: str, ids: Collection[str]) -> list[int]:
        """A row without the header's cells may name none of these IDs in any word. Returns such rows' lines."""
        for line, cells in self.ragged:
            words = {word for cell in cells for word in (cell.strip(), *re.split(r"[\s,;|]+", cell))}
            if any(word in ids for word in (*words, "_".join(cells[:2]))):
                raise self.ragged_error(table, line, cells)
        return [line for line, _ in self.ragged]

    def ragged_error(self, table: str, line: int, cells: list[str]) -> QscanError:
        return QscanError(
            f"{table}, line {line}: it has {len(cells)} cells where the header has {len(self.names)}; "
            "write NA for a missing value"
        )


def warn_of_ragged(table: str, lines: list[int]) -> None:
    if lines:
        log.warning(
            f"{table}: {count(len(lines), 'row')} without the header's cells named no genotyped sample, and left "
            f"(line {some(lines)}); is the file whole?"
        )


def find_layout(name: str, text: list[str], id_col: str | None) -> Layout:
    numbered = list(_records(name, text))
    if len(numbered) < 2:
        raise NoRows(f"{name} has no rows of data: it needs a header and a row for each sample")
    sample = [line for _, line in numbered[:SAMPLED_LINES]]
    delimiter, width = _delimiter(name, sample)
    top = TopRows([_cells(line, delimiter) for line in sample[:MOST_TITLE_LINES]], width)
    at = top.header(id_col, spaced=delimiter == SPACES)
    names, body = _cells(sample[at], delimiter), numbered[at + 1 :]
    if len(names) > limits.TABLE_COLUMNS:
        raise QscanError(f"{name} has {len(names):,} columns; the limit is {limits.TABLE_COLUMNS:,}")
    if not body:
        raise NoRows(f"{name} has no rows of data below its header")
    values = names[2:] if names[2:] and names[0] == names[1] else names[1:]  # PLINK's FID is often the IID
    if all(NUMBER.fullmatch(cell) for cell in values if cell) and not names_ids(names, id_col) and names[1:]:
        raise QscanError(f"{name} has no header: its first row is {quoted(sample[at])}; add a row of column names")

    rows, lines = _all_tabbed([line for _, line in body], delimiter), [number for number, _ in body]
    tabs = [row.count("\t") for row in rows]
    one_longer = (
        [row for row, found in zip(rows, tabs, strict=True) if found == len(names)] if len(names) in tabs else []
    )
    if 2 * len(one_longer) > len(rows) and any(row.rpartition("\t")[2].strip() for row in one_longer) and names[-1]:
        names.insert(0, "")  # R's write.table leaves out the header of the row names
    while names and not names[-1]:
        names.pop()
    names[:1] = [names[0] or ROW_NAMES] if names else []
    layout = Layout(names, delimiter, [], [])
    if tabs.count(len(names) - 1) == len(rows):
        layout.rows, layout.lines = rows, lines
    else:
        _add_rows(layout, lines, rows)
    if len(layout.ragged) > len(layout.rows):
        raise layout.ragged_error(name, *layout.ragged[0])
    check_names(f"{name}, line {numbered[at][0]}", names, layout.rows)
    types = [cell.strip() for cell in layout.rows[0].split("\t")]
    if oxford.is_row_of_types(names, types) and len(layout.rows) > 1:
        layout.oxford_types = dict(zip(names, types, strict=True))
        del layout.rows[0], layout.lines[0]
    return layout


def more_rows(layout: Layout, numbered: Iterable[tuple[int, str]]) -> Layout:
    """Later lines of the same table, by themselves."""
    more, body = layout.only([]), [(number, line) for number, line in numbered if not _is_empty(line)]
    _add_rows(more, [number for number, _ in body], _all_tabbed([line for _, line in body], layout.delimiter))
    return more


def _is_empty(line: str) -> bool:
    return line.startswith("##") or not line.strip(' \t,;"\xa0')


def _add_rows(layout: Layout, lines: list[int], rows: list[str]) -> None:
    width = len(layout.names)
    for line, row in zip(lines, rows, strict=True):
        if row.count("\t") != width - 1:
            cells = row.split("\t")
            if len(cells) < width or any(cell.strip() for cell in cells[width:]):
                layout.ragged.append((line, cells))
                continue
            row = "\t".join(cells[:width])
        layout.rows.append(row)
        layout.lines.append(line)


def _records(name: str, text: list[str]) -> Iterator[tuple[int, str]]:
    """Lines with content. A quoted cell may run over several."""
    numbered = enumerate(text, 1)
    for number, line in numbered:
        if not line[:1].isalnum() and _is_empty(line):
            continue
        if '"' in line and line.count('"') % 2 and re.search(r'(^|[\t,; ])"(""|[^"])*$', line):
            for _, (_, more) in zip(range(MOST_TITLE_LINES), numbered, strict=False):
                line += " " + more
                if not line.count('"') % 2:
                    break
            else:
                raise QscanError(f"{name}, line {number}: a quoted cell is never closed")
        yield number, line


def _all_tabbed(lines: list[str], delimiter: str) -> list[str]:
    return [line if delimiter == "\t" and '"' not in line else _tabbed(line, delimiter) for line in lines]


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


def check_names(where: str, names: list[str], rows: list[str]) -> None:
    for column, header in enumerate(names):
        if not header and any(row.split("\t")[column].strip() for row in rows):
            raise QscanError(f"{where}: column {column + 1} has values but no name")
    for header, times in Counter(filter(None, names)).items():
        if times > 1:
            raise QscanError(f"{where}: the column name {quoted(header)} is repeated; rename one")
