"""Tables of annotations: a short one is read whole, and a long one only near the variants that are asked for."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.intervals import Interval
from qscan_cli.files import tabix, text
from qscan_cli.files.streams import BGZF_END, SHIFT, ByteFile, Content, Stream, unpacked
from qscan_cli.files.tables import PARQUET_MAGIC, Table, as_number, parquet_table, parse_table
from qscan_cli.kernels.parse.tables import CHROM_START, CHROM_STOP, N_FOUND, NEW_CHROM, POS, START, STOP, find_sites

SPELLINGS = (  # in lower case, and with only letters and digits
    ("chrom", "chr", "chromosome", "contig", "seqnames"),
    ("pos", "position", "bp", "pos1based"),
    ("ref", "reference", "refallele", "referenceallele", "refvcf"),
    ("alt", "alternate", "altallele", "alternateallele", "alternative", "altvcf"),
)
MOST_LINES_ABOVE = 1000
HEAD_BYTES = 4 << 20
PIECE_BYTES = 1 << 20


class SiteColumns(NamedTuple):
    chrom: int
    pos: int
    ref: int
    alt: int


@dataclass(frozen=True)
class Run:
    """Consecutive lines of one chromosome."""

    chrom: str
    offset: int  # of its piece, in the unpacked stream
    piece: bytes
    lines: Array  # as `find_sites` gives them

    @property
    def pos(self) -> Array:
        return self.lines[:, POS]


class ShortTable:
    delimiter = "\t"  # as a Table has its rows

    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        if data.startswith(PARQUET_MAGIC):
            table = parquet_table(name, data)
            if not (columns := _site_columns(table.names)):
                raise QscanError(f"--annotation-file: {name} needs the columns chrom, pos, ref and alt")
        else:
            table, columns = _parse(name, text.as_lines(name, data))
        table.refuse_ragged(name)
        self.names, self.columns = table.names, columns
        pos = np.empty(len(table.rows), np.int64)
        rows_of = defaultdict(list)
        chroms, cells = (table.cells(table.names[column]) for column in columns[:2])
        for row, (chrom, cell) in enumerate(zip(chroms, cells, strict=True)):
            number = int(cell) if cell.isdecimal() else as_number(cell.replace(",", " "))  # R writes 1e+05
            if number is None or not 0 <= number <= limits.POSITION or number % 1:
                raise QscanError(f"{name}, {table.where(row)}: {quoted(cell)} is not a position")
            pos[row] = number
            rows_of[chrom].append(row)
        self.chromosomes = list(rows_of)
        self._runs = {}
        for chrom, own in rows_of.items():
            own = [own[k] for k in np.argsort(pos[own])]
            self._runs[chrom] = Run(chrom, 0, *lines_of([table.rows[row].encode() for row in own], pos[own]))

    def runs_at(self, chrom: str, wanted: Array) -> Iterator[Run]:
        yield self._runs[chrom]


class LongTable:
    """A table that stays on disk. It is opened anew wherever it is unpickled."""

    def __init__(self, path: str, head: bytes) -> None:
        """`head` is the file's beginning, unpacked."""
        self.name = path
        self._path = os.path.abspath(path)
        lines = head[:HEAD_BYTES].split(b"\n", 2 * MOST_LINES_ABOVE)[:-1]
        decoded = [line.decode("utf-8-sig", "replace").strip("\r") for line in lines]
        table, self.columns = _parse(path, decoded)
        first_row = min(table.lines[:1] + [line for line, _ in table.ragged])
        self._body = sum(len(line) + 1 for line in lines[: first_row - 1])  # where the rows begin
        self.names, self.delimiter = table.names, table.delimiter

    def _runs(self, stream: Stream) -> Iterator[Run]:
        """Yield the runs from a stream that stands at a line below the header."""
        for offset, piece in text.undecoded_pieces(stream, PIECE_BYTES):
            yield from self._runs_of(offset, piece)

    def _runs_of(self, offset: int, piece: bytes) -> Iterator[Run]:
        if not piece.endswith(b"\n"):
            piece += b"\n"
        found = np.empty((piece.count(b"\n"), N_FOUND), np.int64)
        found = found[: find_sites(np.frombuffer(piece, np.uint8), ord(self.delimiter), *self.columns[:2], found)]
        if (odd := first_marked(found[:, POS] < 0)) is not None:
            line = piece[found[odd, START] : found[odd, STOP]]
            raise QscanError(f"{self.name}: the line {quoted(line)} lacks a chromosome or a whole position")
        for first, beyond in pairwise([*np.flatnonzero(found[:, NEW_CHROM]).tolist(), len(found)]):
            chrom = piece[found[first, CHROM_START] : found[first, CHROM_STOP]].decode(errors="replace").strip('" ')
            yield Run(chrom, offset, piece, found[first:beyond])


class IndexedTable(LongTable):
    def __init__(self, path: str, head: bytes, index_path: str) -> None:
        super().__init__(path, head)
        self._index_path = index_path
        self._index = tabix.read_index(index_path, {})
        self.chromosomes = list(self._index)
        file = ByteFile(path)
        end = max((int(entries[:, tabix.STOP].max()) for entries in self._index.values()), default=0)
        stop = file.size << SHIFT
        if end >> SHIFT > file.size + len(BGZF_END) or self._read(file, min(end, stop), stop).strip():
            raise self._misfit()

    def _read(self, file: ByteFile, start: int, stop: int) -> bytes:
        try:
            return file.between(start, stop).read(1 << 10)
        except QscanError:
            raise self._misfit() from None

    def _misfit(self) -> QscanError:
        return QscanError(f"the index {self._index_path} does not fit {self.name}, or that is corrupt: index it again")

    def runs_at(self, chrom: str, wanted: Array) -> Iterator[Run]:
        file = ByteFile(self._path)
        entries = self._index[chrom]
        before, _ = tabix.bracket(entries, Interval(chrom, int(wanted[0]) - 1, int(wanted[-1])))
        start = int(entries[:, tabix.START].min()) if before is None else before
        self._read(file, start, file.size << SHIFT)
        reached = None
        for run in self._runs(file.between(start, file.size << SHIFT)):
            if reached is None and (run.chrom != chrom or (before is not None and run.pos[0] >= wanted[0])):
                raise self._misfit()
            if run.chrom != chrom:
                return
            reached = _check_order(self.name, run, reached or 0)
            yield run
            if reached > wanted[-1]:
                return


class _Place(NamedTuple):
    """Where a run is, in the genome and in the file."""

    first_pos: int
    last_pos: int
    offset: int  # in the unpacked file
    size: int


class UnindexedTable(LongTable):
    def __init__(self, path: str, head: bytes) -> None:
        super().__init__(path, head)
        self._held: dict[_Place, list[Run]] = {}  # what the next block may need, since going back in gzip is slow

    @property
    def chromosomes(self) -> list[str]:
        return list(self._places)

    @cached_property
    def _places(self) -> dict[str, Array]:
        """One pass checks the order and notes where each run is. It waits until the other inputs have been checked."""
        stream = ByteFile(self._path).from_start()
        places: dict[str, list[_Place]] = defaultdict(list)
        last_chrom = None
        stream.seek(self._body)
        for run in self._runs(stream):
            if run.chrom in places and run.chrom != last_chrom:
                raise _unsorted(self.name, f"the chromosome {run.chrom} comes back")
            own = places[run.chrom]
            last_chrom = run.chrom
            last_pos = _check_order(self.name, run, own[-1].last_pos if own else 0)
            start, stop = run.lines[0, START], run.lines[-1, STOP] + 1
            own.append(_Place(run.pos[0], last_pos, run.offset + start, stop - start))
        return {chrom: np.array(own) for chrom, own in places.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_content"}

    @cached_property
    def _content(self) -> Content:
        return unpacked(self._path)

    def runs_at(self, chrom: str, wanted: Array) -> Iterator[Run]:
        first_pos, last_pos, _, _ = self._places[chrom].T
        has_wanted = np.searchsorted(wanted, first_pos) < np.searchsorted(wanted, last_pos, "right")
        earlier, self._held = self._held, {}
        for place in map(_Place._make, self._places[chrom][has_wanted].tolist()):
            runs = earlier.get(place) or self._runs_in(place)
            if place.last_pos >= wanted[-1]:
                self._held[place] = runs
            yield from runs

    def _runs_in(self, place: _Place) -> list[Run]:
        self._content.seek(place.offset)
        runs = list(self._runs_of(place.offset, self._content.read(place.size)))
        if not runs or (runs[0].pos[0], runs[-1].pos[-1]) != (place.first_pos, place.last_pos):
            raise QscanError(f"{self.name} changed while it was being read")
        return runs


# Each has `runs_at(chrom, wanted)`, whose runs between them have all its rows at these sorted positions.
AnnotationTable = ShortTable | IndexedTable | UnindexedTable


def lines_of(rows: Sequence[bytes], pos: Array) -> tuple[bytes, Array]:
    """Make a Run's `piece` and `lines` from rows that are already apart."""
    lines = np.zeros((len(rows), N_FOUND), np.int64)
    lengths = np.array(list(map(len, rows)), np.int64)
    lines[:, STOP] = np.cumsum(lengths + 1) - 1
    lines[:, START] = lines[:, STOP] - lengths
    lines[:, POS] = pos
    return b"\n".join([*rows, b""]), lines


def _parse(name: str, lines: list[str]) -> tuple[Table, SiteColumns]:
    """Whatever stands above the line that names the sites' columns is a comment."""
    for at, line in enumerate(lines[:MOST_LINES_ABOVE]):
        if not line.startswith("##") and _site_columns(re.split(r"[\s,;|]+", line)):
            table = parse_table(name, [""] * at + lines[at:], None)
            if columns := _site_columns(table.names):
                return table, columns
    raise QscanError(
        f"--annotation-file: {name} needs a header with the columns chrom, pos, ref and alt; "
        "a file of intervals needs a name that ends in .bed"
    )


def _site_columns(names: Sequence[str]) -> SiteColumns | None:
    bare = [re.sub(r"[\W_]", "", name).lower() for name in names]
    found = [bare.index(name) for spellings in SPELLINGS for name in [n for n in spellings if n in bare][:1]]
    return SiteColumns(*found) if len(found) == len(SPELLINGS) else None


def _check_order(name: str, run: Run, reached: int) -> int:
    """Check that the run ascends from the position `reached`, and return its last position."""
    if (line := first_marked(np.diff(run.pos, prepend=reached) < 0)) is not None:
        raise _unsorted(name, f"{run.chrom}:{run.pos[line]} follows a later position")
    return int(run.pos[-1])


def _unsorted(name: str, fault: str) -> QscanError:
    return QscanError(f"{name} is not sorted: {fault}. A table of this size must be sorted by chromosome and position")
