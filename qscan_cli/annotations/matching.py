"""Which rows of a table are a block's variants."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qscan_cli.annotations.tables import AnnotationTable, lines_of
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.variants import Sites
from qscan_cli.kernels.parse.tables import POS, START, STOP, find_cells, site_keys

LABEL_SLOTS = np.array([-1, 0, 1])  # of ID, REF and ALT


class Matches(NamedTuple):
    variants: Array  # one for each row; the first, if the block has the same variant twice
    cells: list[list[bytes]]  # of each column that was asked for
    at_positions: int  # rows at the variants' positions, whatever their alleles
    other_ref: int  # those of them whose REF begins with another base


class Matcher:
    def __init__(self, sites: Sites) -> None:
        self._pos = sites.pos
        text, lines = lines_of(sites.labels.tolist(), sites.pos)
        cells = np.zeros((len(lines), 2, 2), np.int64)
        find_cells(np.frombuffer(text, np.uint8), lines, ord("\t"), LABEL_SLOTS, cells)
        self._keys, self._firsts, of_key = np.unique(_keys(text, lines, cells), return_index=True, return_inverse=True)
        self._ref_bases = _first_bases(text, cells)
        self.first_of = self._firsts[of_key]  # for each variant, the first that is the same

    def matches(self, table: AnnotationTable, chrom: str, columns: Sequence[int]) -> Iterator[Matches]:
        read = list(dict.fromkeys([table.columns.ref, table.columns.alt, *columns]))
        slots = np.full(len(table.names), -1)
        slots[read] = np.arange(len(read))
        for run in table.runs_at(chrom, self._pos):
            near = run.lines[slice(*np.searchsorted(run.pos, [self._pos[0], self._pos[-1] + 1]))]
            lines = near[np.isin(near[:, POS], self._pos)]
            cells = np.empty((len(lines), len(read), 2), np.int64)
            if (odd := find_cells(np.frombuffer(run.piece, np.uint8), lines, ord(table.delimiter), slots, cells)) >= 0:
                line = quoted(run.piece[lines[odd, START] : lines[odd, STOP]])
                raise QscanError(f"{table.name}: the line {line} does not have the header's {len(slots)} cells")
            keys = _keys(run.piece, lines, cells)
            places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
            found = self._keys[places] == keys
            texts = [[run.piece[start:stop] for start, stop in cells[found, slots[k]].tolist()] for k in columns]
            other_ref = _first_bases(run.piece, cells) != self._ref_bases[np.searchsorted(self._pos, lines[:, POS])]
            yield Matches(self._firsts[places[found]], texts, len(lines), int(other_ref.sum()))


def _first_bases(text: bytes, cells: Array) -> Array:
    """Return the first base of each line's REF, in lower case."""
    return np.frombuffer(text, np.uint8)[cells[:, 0, 0]] | ord(" ")


def _keys(text: bytes, lines: Array, cells: Array) -> Array:
    keys = np.empty(len(lines), np.uint64)
    site_keys(np.frombuffer(text, np.uint8), np.ascontiguousarray(lines[:, POS]), cells, keys)
    return keys
