"""A long table of annotations, a piece at a time. A run is a piece's consecutive lines of one chromosome."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.cohort.layout import Layout, more_rows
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
from qscan_cli.scores.annotations.header import SiteColumns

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
    layout: Layout  # without rows
    columns: SiteColumns

    def runs(self, read: Callable[[int], bytes]) -> Iterator[Run]:
        """`read` must begin at a line below the header."""
        offset, rest = 0, b""
        while (data := read(PIECE_BYTES)) or rest:
            lines, newline, rest = (rest + (data or b"\n")).rpartition(b"\n")
            if len(rest) > limits.TABLE_LINE_BYTES:
                raise QscanError(f"{self.name} has a line over the limit of {limits.TABLE_LINE_BYTES >> 20} MiB")
            yield from self._runs_of(offset, piece := lines + newline)
            offset += len(piece)

    def _runs_of(self, offset: int, piece: bytes) -> Iterator[Run]:
        found, delimiter = np.empty((piece.count(b"\n"), N_FOUND), np.int64), ord(self.layout.delimiter)
        found = found[: find_sites(np.frombuffer(piece, np.uint8), delimiter, *self.columns[:2], found)]
        for start, stop in found[found[:, POS] < 0, :2].tolist():
            raise QscanError(
                f"{self.name}: the line {quoted(piece[start:stop])} lacks a chromosome or a whole position"
            )
        for first, beyond in pairwise([*np.flatnonzero(found[:, NEW_CHROM]).tolist(), len(found)]):
            chrom = piece[found[first, CHROM_START] : found[first, CHROM_STOP]].decode(errors="replace").strip('" ')
            yield Run(chrom, offset, piece, found[first:beyond])

    def rows_at(self, run: Run, wanted: Array) -> Iterator[tuple[int, str]]:
        """As a Layout has them, each with its position."""
        near = run.lines[slice(*np.searchsorted(run.pos, [wanted[0], wanted[-1] + 1]))]
        found = near[np.isin(near[:, POS], wanted)][:, [POS, START, STOP]].tolist()
        lines = ((pos, run.piece[start:stop].decode(errors="replace")) for pos, start, stop in found)
        rows = more_rows(self.layout, lines)  # positions stand in for the lines' numbers
        for pos, cells in rows.ragged:
            raise QscanError(
                f"{self.name}: a row of {run.chrom}:{pos} has {len(cells)} cells where the header has {len(rows.names)}"
            )
        return zip(rows.lines, rows.rows, strict=True)
