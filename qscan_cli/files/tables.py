"""A table as people save it: finds its delimiter and header, and sets aside the rows that do not fit."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from qscan_cli.base import limits
from qscan_cli.base.errors import NoRows, QscanError, quoted, some
from qscan_cli.base.extras import require
from qscan_cli.base.log import count, log
from qscan_cli.files import oxford
from qscan_cli.files.streams import unpacked
from qscan_cli.files.text import as_lines, read_within_limits

ID_HEADERS = ("iid", "sample", "sample_id", "id", "eid")
PEDIGREE_HEADERS = ("fid", "pat", "mat", "sid")
MISSING = frozenset({"", "na", "n/a", "nan", ".", "null", "#n/a"})
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
INFINITY = re.compile(r"\W*inf(inity)?", re.IGNORECASE)
LIKE_AN_ID = re.compile(r"(?!.*(id|indv)_?[12]$)(\d.*|.*\d)", re.IGNORECASE)  # but ID1 and the like head a column
ROW_NAMES = "(row names)"
SPACES = " "
OWN_COMMENT = "##qscan "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
MOST_TITLE_LINES = 20
SAMPLED_LINES = 200  # for the delimiter
LAST_ROWS = 5  # of the top rows; they are taken to be data
PARQUET_MAGIC = b"PAR1"
PARQUET_BATCH_ROWS = 4096

csv.field_size_limit(limits.TABLE_LINE_BYTES)


@dataclass
class Table:
    names: list[str]
    delimiter: str
    rows: list[str]  # each with one tab-separated cell for each name, unquoted
    lines: list[int]  # each row's line in the file
    row_word: str = "line"
    ragged: list[tuple[int, list[str]]] = field(default_factory=list)  # the lines and cells of rows that do not fit
    oxford_types: dict[str, str] = field(default_factory=dict)
    titles: list[tuple[int, list[str]]] = field(default_factory=list)  # the lines and cells above the header

    def where(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]}"

    def only(self, rows: list[int]) -> "Table":
        """Keep these rows, which must ascend, and no ragged ones."""
        if rows and len(rows) == len(self.rows):
            return replace(self, ragged=[])
        return replace(self, rows=[self.rows[k] for k in rows], lines=[self.lines[k] for k in rows], ragged=[])

    def cells(self, name: str) -> list[str]:
        column = self.names.index(name)
        return [row.split("\t", column + 1)[column].strip() for row in self.rows]

    def fid_cells(self, id_name: str) -> list[str] | None:
        header = "id_1" if self.oxford_types else "fid"
        name = next((name for name in self.names if plain(name) == header and name != id_name), None)
        return self.cells(name) if name else None

    def column_named(self, asked: str) -> str | None:
        """Find the column of exactly this name, or else of this name in any letter case."""
        alike = (name for name in self.names if name and plain(name) == plain(asked))
        return asked if asked in self.names else next(alike, None)

    def has_cell(self, text: str) -> bool:
        text = text.lower()
        rows = (row for row in map(str.lower, self.rows) if text in row)
        return any(text == cell.strip() for row in rows for cell in row.split("\t"))

    def check_ragged(self, name: str, ids: Collection[str]) -> list[int]:
        """A row without the header's cells may name none of these IDs in any word. Returns such rows' lines."""
        for line, cells in self.ragged:
            words = {word for cell in cells for word in (cell.strip(), *re.split(r"[\s,;|]+", cell))}
            if any(word in ids for word in (*words, "_".join(cells[:2]))):
                raise self._ragged_error(name, line, cells)
        return [line for line, _ in self.ragged]

    def refuse_ragged(self, name: str) -> None:
        if self.ragged:
            raise self._ragged_error(name, *self.ragged[0])

    def _ragged_error(self, name: str, line: int, cells: list[str]) -> QscanError:
        return QscanError(
            f"{name}, line {line}: it has {len(cells)} cells where the header has {len(self.names)}; "
            "write NA for a missing value"
        )


def without_escape(text: str) -> str:
    """Takes off what keeps a name in qscan's tables from running as a spreadsheet's formula."""
    return re.sub(r"^'(?=\s*[=+@-].)", "", text)


def read_table(path: str, id_col: str | None) -> Table:
    stream = unpacked(path)
    return table_of(stream.name, read_within_limits(stream), id_col)


def table_of(name: str, data: bytes, id_col: str | None) -> Table:
    if data.startswith(PARQUET_MAGIC):
        return parquet_table(name, data)
    return parse_table(name, as_lines(name, data), id_col)


def parse_table(name: str, text: list[str], id_col: str | None, delimiters: Collection[str] = DELIMITERS) -> Table:
    numbers, records, comments = _records(name, text)
    if len(records) < 2:
        raise NoRows(f"{name} has no rows of data: it needs a header and a row for each sample")
    sample = records[:SAMPLED_LINES]
    delimiter, width = _delimiter(name, sample, delimiters)
    top = _TopRows([_cells(line, delimiter) for line in sample[:MOST_TITLE_LINES]], width)
    at = top.header(id_col, spaced=delimiter == SPACES)
    names = _cells(sample[at], delimiter)
    titles = list(zip(numbers, records[:at], strict=False))
    log_passed_over(name, sorted(titles + comments))
    _check_width(name, len(names))
    if at + 1 == len(records):
        raise NoRows(f"{name} has no rows of data below its header")
    values = names[2:] if names[2:] and names[0] == names[1] else names[1:]  # PLINK's FID is often the IID
    if all(NUMBER.fullmatch(cell) for cell in values if cell) and not _names_ids(names, id_col) and names[1:]:
        raise QscanError(f"{name} has no header: its first row is {quoted(sample[at])}; add a row of column names")

    lines = numbers[at + 1 :]
    rows = _tabbed_rows(records[at + 1 :], delimiter)
    tabs = [row.count("\t") for row in rows]
    one_longer = [rows[k] for k, found in enumerate(tabs) if found == len(names)] if len(names) in tabs else []
    if 2 * len(one_longer) > len(rows) and any(row.rpartition("\t")[2].strip() for row in one_longer) and names[-1]:
        names.insert(0, "")  # R's write.table leaves out the header of the row names
    while names and not names[-1]:
        names.pop()
    names[:1] = [names[0] or ROW_NAMES] if names else []
    table = Table(names, delimiter, [], [], titles=[(k, _cells(line, delimiter)) for k, line in titles])
    if tabs.count(len(names) - 1) == len(rows):
        table.rows, table.lines = rows, lines
    else:
        _add_rows(table, lines, rows)
    if len(table.ragged) > len(table.rows):
        table.refuse_ragged(name)
    _check_names(f"{name}, line {numbers[at]}", names, table.rows)
    types = [cell.strip() for cell in table.rows[0].split("\t")]
    if oxford.is_row_of_types(names, types) and len(table.rows) > 1:
        table.oxford_types = dict(zip(names, types, strict=True))
        del table.rows[0], table.lines[0]
    return table


def more_rows(name: str, table: Table, numbered: Sequence[tuple[int, str]]) -> Table:
    """Parse later lines of a table into a table of their own."""
    more = table.only([])
    log_passed_over(name, [(number, line) for number, line in numbered if line.startswith("##")])
    body = {number: line for number, line in numbered if not _is_empty(line)}
    _add_rows(more, list(body), _tabbed_rows(body.values(), table.delimiter))
    return more


def log_passed_over(name: str, numbered: Sequence[tuple[int, str]]) -> None:
    if numbered := [(number, line) for number, line in numbered if not line.startswith(OWN_COMMENT)]:
        shown = some(f"line {number} {quoted(line)}" for number, line in numbered)
        log.info(f"{name}: passed over {count(len(numbered), 'line')} of headings or comments ({shown}).")


def warn_of_ragged(name: str, lines: list[int]) -> None:
    if lines:
        log.warning(
            f"{name}: {count(len(lines), 'row')} without the header's cells named no genotyped sample, and left "
            f"(line {some(lines)}); is the file whole?"
        )


def _records(name: str, text: list[str]) -> tuple[list[int], list[str], list[tuple[int, str]]]:
    """Return the numbers of the lines with content, those lines, and the comments. A quoted cell may run over several.

    A pair for each of a million lines would set off the garbage collector.
    """
    numbers, records, comments = [], [], []
    numbered = enumerate(text, 1)
    for number, line in numbered:
        if not line[:1].isalnum() and _is_empty(line):
            if line.startswith("##"):
                comments.append((number, line))
            continue
        if '"' in line and line.count('"') % 2 and re.search(r'(^|[\t,; ])"(""|[^"])*$', line):
            for _, more in islice(numbered, MOST_TITLE_LINES):
                line += " " + more
                if not line.count('"') % 2:
                    break
            else:
                raise QscanError(f"{name}, line {number}: a quoted cell is never closed")
        numbers.append(number)
        records.append(line)
    return numbers, records, comments


def _is_empty(line: str) -> bool:
    return line.startswith("##") or not line.strip(' \t,;"\xa0')


def _delimiter(name: str, sample: list[str], delimiters: Collection[str]) -> tuple[str, int]:
    """Return the first delimiter that parts most rows, and how many cells they have."""
    for delimiter in delimiters:
        widths = Counter(_tabbed(line, delimiter).count("\t") + 1 for line in reversed(sample))
        width = widths.most_common(1)[0][0]
        heads = (_cells(line, delimiter) for line in sample[:MOST_TITLE_LINES])
        # A comma or semicolon in every row, but not in the header, is part of a cell.
        named = any(len(cells) > 1 and not NUMBER.match(cells[-1] or cells[1]) for cells in heads)
        if width > 1 and (named or delimiter == "\t" or len(sample[0].split()) < 2 or delimiter == SPACES):
            return delimiter, width
    raise QscanError(f"{name} has one column: separate the IDs and the values by tabs, commas, semicolons or spaces")


class _TopRows:
    """A table's first rows, one of which is the header. `width` is the number of cells that most rows have."""

    def __init__(self, rows: list[list[str]], width: int) -> None:
        self._rows = rows
        self._width = width
        self._most_filled = max(map(_filled, rows[-LAST_ROWS:]))
        # A header may be one cell short: R leaves out the name of the row names.
        self._long = [k for k, cells in enumerate(rows) if len(cells) >= width - 1]
        self._full = [k for k in self._long if _filled(rows[k]) >= self._most_filled - 1]
        self._first_numbers = next((k for k in self._full if k > 0 and self._has_numbers(k)), None)

    def header(self, id_col: str | None, spaced: bool) -> int:
        """The first of three rules that finds a row decides. `spaced` says that spaces separate the cells."""
        for found in (self._row_that_names_the_ids(id_col), self._words_above_the_numbers(spaced)):
            if found is not None:
                return found
        return self._full[0] if self._full else 0

    def _has_numbers(self, k: int) -> bool:
        return len(self._rows[k]) == self._width and any(map(NUMBER.fullmatch, self._rows[k][1:]))

    def _row_that_names_the_ids(self, id_col: str | None) -> int | None:
        above = self._rows[: self._first_numbers]
        naming = [k for k, cells in enumerate(above) if _names_ids(cells, id_col) and _filled(cells) > 1]
        naming = [k for k in naming if k in self._long] or naming
        for k in naming:
            if any(cell == id_col or plain(cell) == "iid" for cell in self._rows[k]):
                return k
        if not naming:
            return None
        # A title may have the word "sample" in it. But in a table of words, a later "ID" may be Idaho.
        return naming[0] if self._first_numbers is None else naming[-1]

    def _words_above_the_numbers(self, spaced: bool) -> int | None:
        if self._first_numbers is None:
            return None
        worded = [k for k in self._full if k < self._first_numbers and self._could_be_names(self._rows[k])]
        worded = [k for k in worded if not self._is_data_in_words(k)]
        worded = [k for k in worded if len(self._rows[k]) >= self._width] or worded
        if not worded:
            return None
        # The words of a title may be as many as the columns. With any other delimiter, a second such row is data.
        return worded[-1] if spaced else worded[0]

    def _is_data_in_words(self, k: int) -> bool:
        """Whether a row without numbers, below one that may be the header, has an ID or a value like later rows'."""
        if not any(len(self._rows[above]) == self._width for above in self._full if above < k):
            return False
        cells = self._rows[k]
        later = [row for row in self._rows[self._first_numbers :] if len(row) == len(cells)]
        if LIKE_AN_ID.fullmatch(cells[0]) and any(LIKE_AN_ID.fullmatch(row[0]) for row in later):
            return True
        return any(
            cell and cell == other for row in later if row != cells for cell, other in zip(cells, row, strict=True)
        )

    def _could_be_names(self, cells: list[str]) -> bool:
        like_values = any(cell.lower() in MISSING or holds_a_number(cell) for cell in cells[1:] if cell)
        return all(cells[1 : self._most_filled]) and not like_values


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _names_ids(cells: list[str], id_col: str | None) -> bool:
    return any(cell == id_col or plain(cell) in (*ID_HEADERS, "id_1") for cell in cells)


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in _tabbed(line, delimiter).split("\t")]


def _tabbed_rows(lines: Iterable[str], delimiter: str) -> list[str]:
    """Return each line's cells with tabs between them."""
    return [line if delimiter == "\t" and '"' not in line else _tabbed(line, delimiter) for line in lines]


def _tabbed(line: str, delimiter: str) -> str:
    if '"' in line:
        line = line.replace("\t", " ").strip() if delimiter == SPACES else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return "\t".join(cell.replace("\t", " ") for cell in cells)
    if delimiter == SPACES:
        return "\t".join(line.split())
    return line if delimiter == "\t" else line.replace("\t", " ").replace(delimiter, "\t")


def _add_rows(table: Table, lines: list[int], rows: list[str]) -> None:
    width = len(table.names)
    for line, row in zip(lines, rows, strict=True):
        if row.count("\t") != width - 1:
            cells = row.split("\t")
            if len(cells) < width or any(cell.strip() for cell in cells[width:]):
                table.ragged.append((line, cells))
                continue
            row = "\t".join(cells[:width])
        table.rows.append(row)
        table.lines.append(line)


def _check_width(name: str, columns: int) -> None:
    if columns > limits.TABLE_COLUMNS:
        raise QscanError(f"{name} has {columns:,} columns; the limit is {limits.TABLE_COLUMNS:,}")


def _check_names(where: str, names: list[str], rows: list[str]) -> None:
    for column, header in enumerate(names):
        if not header and any(row.split("\t")[column].strip() for row in rows):
            raise QscanError(f"{where}: column {column + 1} has values but no name")
    for header, times in Counter(filter(None, names)).items():
        if times > 1:
            raise QscanError(f"{where}: the column name {quoted(header)} is repeated; rename one")


def parquet_table(name: str, data: bytes) -> Table:
    parquet = require("pyarrow.parquet", "parquet", f"reading {name}")
    arrow = require("pyarrow", "parquet", name)
    rows: list[str] = []
    size = 0
    try:
        file = parquet.ParquetFile(io.BytesIO(data), page_checksum_verification=True, pre_buffer=False)
        _check_parquet_size(name, file.metadata)
        names = [ROW_NAMES if header == "__index_level_0__" else header.strip() for header in file.schema_arrow.names]
        for batch in file.iter_batches(PARQUET_BATCH_ROWS, use_threads=False):
            columns = [_parquet_cells(arrow, column) for column in batch.columns]
            new = ["\t".join(cells) for cells in zip(*columns, strict=True)]
            rows += new
            if (size := size + sum(map(len, new))) > limits.TABLE_BYTES:
                raise _too_large(name)
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise QscanError(f"{name} is cut short or is not a readable Parquet file ({error}); copy it again") from None
    if not rows:
        raise NoRows(f"{name} has no rows of data")
    _check_names(name, names, rows)
    return Table(names, "\t", rows, list(range(1, len(rows) + 1)), row_word="row")


def _check_parquet_size(name: str, metadata: Any) -> None:
    if metadata.num_rows > limits.TABLE_ROWS:
        raise QscanError(f"{name} is over the limit of {limits.TABLE_ROWS:,} rows")
    _check_width(name, metadata.num_columns)
    size = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
    if max(size, metadata.num_rows * metadata.num_columns) > limits.TABLE_BYTES:
        raise _too_large(name)


def _too_large(name: str) -> QscanError:
    return QscanError(
        f"{name} unpacks to over the limit of {limits.TABLE_BYTES >> 20} MiB: keep only the columns in use"
    )


def _parquet_cells(arrow: Any, column: Any) -> list[str]:
    """A list or the like has no text, so it becomes a cell that is refused if its column is used."""
    if arrow.types.is_nested(column.type):
        return ["1 nested value"] * len(column)
    if arrow.types.is_floating(column.type):  # whole numbers may be IDs, which arrow would write with an exponent
        return [_float_text(value) for value in column.to_pylist()]
    texts = column.cast("string").to_pylist()
    return [" ".join(text.splitlines()).replace("\t", " ") if text else "" for text in texts]


def _float_text(value: float | None) -> str:
    if value is None:
        return ""
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)


def plain(header: str) -> str:
    return header.lstrip("#").strip().lower()


def is_fid_header(header: str) -> bool:
    return bool(re.fullmatch(r"(fam|family|ped|pedigree|kindred|household)[ ._-]?(id|no)?|f_?id|id_1", plain(header)))


def holds_a_number(cell: str) -> bool:
    """Whether a cell is a number, or is built on one: "<0.1", "12%" or a date."""
    return bool(re.match(r"\W*\d", cell))


def as_number(cell: str) -> float | None:
    text = cell.strip().replace("\u2212", "-")
    return float(text.replace(",", ".")) if NUMBER.fullmatch(text) else None
