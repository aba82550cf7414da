"""Sparse GRMs, with their IDs in a file beside them: GCTA's and plink2's .grm.sp, and SAIGE's .mtx."""

import io
import os
import warnings
from collections.abc import Iterator

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.text_lines import unpacked
from qscan_cli.cohort import text
from qscan_cli.cohort.cells import NUMBER
from qscan_cli.cohort.kinship.people import Entries, People, Person
from qscan_cli.cohort.lists import words_of

ID_HEADERS = (["#FID", "IID"], ["#IID"], ["FID", "IID"], ["IID"])
MATRIX_MARKET = (["coordinate", "real", "symmetric"], ["coordinate", "real", "general"])


def read_grm_sp(path: str, people: People) -> Iterator[Entries]:
    """Rows of `i j value`, counted from 0."""
    id_path = path.removesuffix(".gz").removesuffix(".sp") + ".id"
    listed = _read_ids(path, id_path, people)
    has_diagonal = np.zeros(len(listed), bool)
    for rows in _rows(path):
        entries = _entries(path, rows, listed, id_path, first_index=0)
        has_diagonal[rows[rows[:, 0] == rows[:, 1], 0].astype(int)] = True
        yield entries
    if has_diagonal.any() and not has_diagonal.all():
        raise QscanError(
            f"{path} has the diagonal of only {has_diagonal.sum():,} of the {len(listed):,} samples in {id_path}: "
            "it is cut short, or they do not belong together"
        )


def read_mtx(path: str, people: People) -> Iterator[Entries]:
    """Matrix Market: a row with the sizes, and then rows of `i j value`, counted from 1."""
    id_path = path.removesuffix(".gz") + ".sampleIDs.txt"
    listed, stated, seen = _read_ids(path, id_path, people), None, 0
    for rows in _rows(path, is_matrix_market=True):
        if stated is None and len(rows):
            (*sizes, stated), rows = rows[0].tolist(), rows[1:]
            if sizes != [len(listed)] * 2:
                raise QscanError(f"{path} is {sizes[0]:,.0f} × {sizes[1]:,.0f}, but {id_path} lists {len(listed):,}")
        seen += len(rows)
        yield _entries(path, rows, listed, id_path, first_index=1)
    if seen != stated:
        raise QscanError(
            f"{path} is cut short or corrupt: it has {seen:,} of {stated or 0:,.0f} entries; copy it again"
        )


def _read_ids(path: str, id_path: str, people: People) -> Array:
    """The number of each, in order."""
    os.stat(path)
    if not os.path.exists(id_path):
        raise QscanError(f"--kinship: {path} holds no IDs, and there is no {id_path} beside it")
    lines = [words for line in text.read_lines(id_path) if (words := words_of(line.strip()))]
    lines = lines[1:] if lines and lines[0] in ID_HEADERS else lines
    if {len(words) for words in lines} not in ({1}, {2}):
        raise QscanError(f"{id_path} must have one ID, or FID IID, in every line")
    listed: list[Person] = [(words[0] if words[1:] else None, words[-1]) for words in lines]
    numbers = people.numbers(listed)
    if len(repeated := np.flatnonzero(numbers != np.arange(len(numbers)))):
        raise QscanError(f"{id_path}: the ID {quoted(listed[repeated[0]][1])} is repeated")
    return numbers


def _rows(path: str, is_matrix_market: bool = False) -> Iterator[Array]:
    """(rows, 3), piece by piece."""
    with unpacked(path) as file:
        for first_line, piece in text.in_pieces(path, file.read(text.PIECE_BYTES), file):
            if is_matrix_market and first_line == 1 and piece.lower().split(maxsplit=5)[2:5] not in MATRIX_MARKET:
                raise QscanError(f"{path} does not begin with %%MatrixMarket matrix coordinate real, as SAIGE's do")
            try:
                with warnings.catch_warnings(action="ignore"):  # of a piece without rows
                    rows = np.loadtxt(io.StringIO(piece), comments="%", ndmin=2)
                if rows.size and (rows.shape[1] != 3 or not np.isfinite(rows).all()):
                    raise ValueError
            except ValueError:
                raise _bad_row(path, first_line, piece) from None
            yield rows.reshape(-1, 3)


def _bad_row(path: str, first_line: int, piece: str) -> QscanError:
    for number, line in enumerate(piece.split("\n"), first_line):
        cells = line.partition("%")[0].split()
        if cells and (len(cells) != 3 or not all(map(NUMBER.fullmatch, cells)) or "," in line):
            return QscanError(f"{path}, line {number}: {quoted(line)} is not two indexes and a value")
    return QscanError(f"{path} has a row that is not two indexes and a finite value")


def _entries(path: str, rows: Array, listed: Array, id_path: str, first_index: int) -> Entries:
    indexes = rows[:, :2] - first_index
    if (outside := (indexes < 0) | (indexes >= len(listed)) | (indexes % 1 != 0)).any():
        raise QscanError(
            f"{path} has the index {rows[:, :2][outside][0]:.10g}, but the samples of {id_path} are {first_index} to "
            f"{first_index + len(listed) - 1:,}"
        )
    first, second = listed[indexes.astype(int)].T
    return Entries(first, second, rows[:, 2] / 2)
