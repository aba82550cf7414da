"""A long table of annotations, a piece at a time. A run is a piece's consecutive lines of one chromosome."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qscan_cli.annotations.header import SiteColumns
from qscan_cli.base import limits
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import QscanError, line_too_long, quoted
from qscan_cli.kernels.parse.table_sites import (
    CHROM_START,
    CHROM_STOP,
    N_FOUND,
    NEW_CHROM,
    POS,
    START,
    STOP,
    find_sites,
)

PIECE_BYTES = 1 << 20


@dataclass(frozen=True)
class Run:
    chrom: str
    offset: int  # of its piece, among the bytes that were read
    piece: bytes
    lines: Array  # as `find_sites` gives them

    @property
    def pos(self) -> Array:
        return self.lines[:, POS]


@dataclass(frozen=True)
class RunReader:
    name: str
    delimiter: str
    columns: SiteColumns

    def runs(self, read: Callable[[int], bytes]) -> Iterator[Run]:
        """`read` must begin at a line below the header."""
        offset, rest = 0, b""
        while (data := read(PIECE_BYTES)) or rest:
            lines, newline, rest = (rest + (data or b"\n")).rpartition(b"\n")
            if len(rest) > limits.TABLE_LINE_BYTES:
                raise line_too_long(self.name)
            yield from self._runs_of(offset, piece := lines + newline)
            offset += len(piece)

    def _runs_of(self, offset: int, piece: bytes) -> Iterator[Run]:
        found, delimiter = np.empty((piece.count(b"\n"), N_FOUND), np.int64), ord(self.delimiter)
        found = found[: find_sites(np.frombuffer(piece, np.uint8), delimiter, *self.columns[:2], found)]
        if (odd := first_marked(found[:, POS] < 0)) is not None:
            line = piece[found[odd, START] : found[odd, STOP]]
            raise QscanError(f"{self.name}: the line {quoted(line)} lacks a chromosome or a whole position")
        for first, beyond in pairwise([*np.flatnonzero(found[:, NEW_CHROM]).tolist(), len(found)]):
            chrom = piece[found[first, CHROM_START] : found[first, CHROM_STOP]].decode(errors="replace").strip('" ')
            yield Run(chrom, offset, piece, found[first:beyond])


def lines_of(rows: Sequence[bytes], pos: Array) -> tuple[bytes, Array]:
    """A Run's `piece` and `lines`, for rows that are already apart."""
    lines, lengths = np.zeros((len(rows), N_FOUND), np.int64), np.array(list(map(len, rows)), np.int64)
    lines[:, STOP] = np.cumsum(lengths + 1) - 1
    lines[:, START], lines[:, POS] = lines[:, STOP] - lengths, pos
    return b"\n".join([*rows, b""]), lines
