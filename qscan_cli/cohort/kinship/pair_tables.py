"""Tables with a row for each pair, as KING, plink2, Hail, GENESIS and the biobanks write them. They are streamed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import NoRows, QscanError, quoted, some
from qscan_cli.base.log import count, log
from qscan_cli.base.text_lines import unpacked
from qscan_cli.cohort import parquet, text
from qscan_cli.cohort.cells import MISSING, as_number, plain
from qscan_cli.cohort.kinship.people import Entries, People
from qscan_cli.cohort.layout import Layout, find_layout, more_rows, warn_of_ragged
from qscan_cli.kernels.parse.small_values import other_lines

ID_HEADERS = (("iid1", "iid2"), ("id1", "id2"), ("i.s", "j.s"), ("indv1", "indv2"))
# With what each is multiplied to give kinship. The first that a table has counts.
VALUE_HEADERS = {"kinship": 1.0, "kin": 1.0, "relatedness_phi": 1.0, "propibd": 0.5, "pi_hat": 0.5}
LEAST_SELF_KINSHIP = 0.2  # rows below a lower cut-off cannot be the diagonal
ROUNDING = 1e-9


@dataclass(frozen=True)
class _Columns:
    ids: tuple[str, str]
    families: tuple[str | None, str | None]
    value: str
    to_kinship: float

    @classmethod
    def of(cls, file: str, names: list[str]) -> "_Columns":
        headers = {plain(name): name for name in reversed(names)}
        ids = next((pair for pair in ID_HEADERS if headers.keys() >= set(pair)), None)
        value = next((header for header in VALUE_HEADERS if header in headers), None)
        if not ids or not value:
            raise QscanError(
                f"--kinship: {file} needs the columns ID1, ID2 and Kinship (or IID1 and IID2, or i.s and j.s; and "
                f"kin or PropIBD), but has {some(map(quoted, names), 12)}. A matrix must be a .grm.sp or .mtx file"
            )
        first, second = (headers.get(f"fid{k}", headers.get("fid")) for k in (1, 2))
        return cls((headers[ids[0]], headers[ids[1]]), (first, second), headers[value], VALUE_HEADERS[value])


def read_pair_table(path: str, cutoff: float, people: People) -> Iterator[Entries]:
    """Lines by piece. Only the first is sure to have its pairs below the cut-off too."""
    name, odd_rows, unknown = people.file, list[int](), 0
    for layout, columns in _layouts(path, cutoff, people):
        odd_rows += layout.check_ragged(name, people.genotyped_ids)
        entries, without_value = _entries(layout, columns, people)
        unknown += without_value
        yield entries
    warn_of_ragged(name, odd_rows)
    if unknown:
        log.warning(f"{name}: the kinship of {count(unknown, 'pair')} is missing, and is taken as 0")


def _layouts(path: str, cutoff: float, people: People) -> Iterator[tuple[Layout, _Columns]]:
    name = people.file
    with unpacked(path) as file:
        head = file.read(text.PIECE_BYTES)
        pieces = text.in_pieces(name, head, file)
        try:
            if head.startswith(parquet.MAGIC):
                layout, pieces = parquet.parquet_layout(name, head + text.read_within_limits(name, file)), iter([])
            else:
                layout = _first_layout(name, next(pieces))
        except NoRows:
            return
        columns = _Columns.of(name, layout.names)
        yield layout, columns
        least = min(cutoff, LEAST_SELF_KINSHIP) / columns.to_kinship - ROUNDING
        for first_line, piece in pieces:
            # Until someone is known to be genotyped, no row can be spared.
            lines = _not_below(piece, layout, columns.value, least if people.any_genotyped else -np.inf)
            yield more_rows(layout, ((first_line + k, line) for k, line in lines)), columns


def _first_layout(name: str, piece: text.Lines) -> Layout:
    try:
        return find_layout(name, piece.text.split("\n"), None)
    except NoRows:
        words = re.findall(r"\w+", piece.text.lower())
        if words and VALUE_HEADERS.keys().isdisjoint(words):
            raise QscanError(f"--kinship: {name} has no header such as ID1 ID2 Kinship") from None
        raise


def _not_below(piece: str, layout: Layout, column: str, least: float) -> list[tuple[int, str]]:
    data = piece.encode()
    found = np.empty((data.count(b"\n"), 3), np.int64)
    shape = ord(layout.delimiter), len(layout.names), layout.names.index(column)
    n_found = other_lines(np.frombuffer(data, np.uint8), *shape, least, found)
    return [(line, data[start:stop].decode()) for line, start, stop in found[:n_found].tolist()]


def _entries(layout: Layout, columns: _Columns, people: People) -> tuple[Entries, int]:
    """Also how many pairs of samples that may be analysed have no value."""
    first, second = (
        people.numbers(zip(layout.cells(family) if family else repeat(None), layout.cells(ids), strict=False))
        for family, ids in zip(columns.families, columns.ids, strict=True)
    )
    cells, matters = layout.cells(columns.value), people.may_be_analysed(first) & people.may_be_analysed(second)
    values = _numbers(cells)
    missing = np.flatnonzero(matters & np.isnan(values)).tolist()
    if words := [row for row in missing if cells[row].lower().removeprefix("-") not in MISSING]:
        place = f"{people.file}, {layout.where(words[0])}"
        raise QscanError(f"{place}: column {columns.value} has {quoted(cells[words[0]])}, which is not a number")
    return Entries(first, second, values * columns.to_kinship), len(missing)


def _numbers(cells: list[str]) -> Array:
    """NaN for what is none. KING's estimate is -inf for a sample without heterozygous calls."""
    try:
        return np.array(cells, float)
    except ValueError:
        return np.array([-np.inf if cell.lower() == "-inf" else as_number(cell) for cell in cells], float)
