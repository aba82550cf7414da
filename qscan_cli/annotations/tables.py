"""Tables of annotations: a short one is read whole, and a long one only near the variants that are asked for."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from qscan_cli.annotations import regenie
from qscan_cli.annotations.columns import (
    MOST_LINES_ABOVE,
    NEEDED,
    SiteColumns,
    is_chosen,
    parse_annotations,
    site_columns,
)
from qscan_cli.annotations.values import NO_VALUE, Comma, comma_of
from qscan_cli.base import limits
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import count, log
from qscan_cli.files import tabix, text
from qscan_cli.files.streams import BGZF_END, SHIFT, ByteFile, Content, Stream, unpacked
from qscan_cli.files.tables import PARQUET_MAGIC, Table, as_number, parquet_table
from qscan_cli.kernels.parse.tables import CHROM_START, CHROM_STOP, N_FOUND, NEW_CHROM, POS, START, STOP, find_sites

HEAD_BYTES = 4 << 20
PIECE_BYTES = 1 << 20
JUMP_BASES = 1_000_000  # rows that are this far from their neighbours are noted apart
HELD_BASES = 10_000  # the next block's rows may lie this far before this block's last
LOCATION = re.compile(r"(.+):(\d+)(?:-(\d+))?")  # VEP's
THOUSANDS = re.compile(r"\d{1,3}\.\d{3}")
ALLELES = re.compile(r"[A-Za-z*.,_0-]+(, [A-Za-z*]+)*|.*[<\[\]].*")  # ANNOVAR has 0 for one that is unknown


class Asked(NamedTuple):
    """The names of the columns that the options give."""

    scores: Sequence[str] = ()
    positions: Sequence[str] = ()  # --annotation-pos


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

    def __init__(self, name: str, data: bytes, asked: Asked) -> None:
        self.name = name
        self.is_regenies = False
        if data.startswith(PARQUET_MAGIC):
            table = parquet_table(name, data)
        elif found := parse_annotations(name, lines := text.as_lines(name, data), asked.positions):
            table = found
        elif regenie.is_regenies(lines):
            table = regenie.regenie_table(name, lines)
            self.is_regenies = True
        else:
            raise QscanError(f"--annotation-file: {name} needs {NEEDED}")
        self.names = table.names
        self.columns = site_columns(name, table, asked.positions)
        table.refuse_ragged(name)
        self.commas = _commas(table, self.columns, asked.scores)
        pos = np.empty(len(table.rows), np.int64)
        rows_of = defaultdict(list)
        for row, (chrom, cell) in enumerate(self._sites(table)):
            number = int(cell) if cell.isdecimal() else as_number(cell.replace(",", " "))  # R writes 1e+05
            if number is None and self.columns.has_builds and cell.lower() in NO_VALUE:
                continue
            if number is None or not 0 <= number <= limits.POSITION or number % 1 or THOUSANDS.fullmatch(cell):
                raise QscanError(f"{name}, {table.where(row)}: {quoted(cell)} is not a position")
            pos[row] = number
            rows_of[chrom].append(row)
        _log_unplaced(name, self.names[self.columns.pos], len(pos) - sum(map(len, rows_of.values())))
        self._check_alleles(table)
        by_name = defaultdict[str, list[int]](list)
        for chrom, own in rows_of.items():
            if chrom.lower() in NO_VALUE:
                raise QscanError(f"{name}, {table.where(own[0])}: {quoted(chrom)} is not a chromosome")
            by_name[_chromosome(chrom)] += own
        self.chromosomes = list(by_name)
        self._runs = {}
        for chrom, own in by_name.items():
            own = [own[k] for k in np.argsort(pos[own])]
            self._runs[chrom] = Run(chrom, 0, *lines_of([table.rows[row].encode() for row in own], pos[own]))

    def _check_alleles(self, table: Table) -> None:
        for column in [self.columns.alt] if self.columns.are_veps else [self.columns.ref, self.columns.alt]:
            cells = table.cells(table.names[column])
            if odd := {cell for cell in set(cells) if not ALLELES.fullmatch(cell)}:
                rows = [row for row, cell in enumerate(cells) if cell in odd]
                log.warning(
                    f"{self.name}: {table.names[column]} is no allele in {count(len(rows), 'row')}, which can match "
                    f"no variant ({table.where(rows[0])} has {quoted(cells[rows[0]])})"
                )

    def _sites(self, table: Table) -> Iterator[tuple[str, str]]:
        """Yield the text of each row's chromosome and position."""
        cells = table.cells(table.names[self.columns.pos])
        if not self.columns.are_veps:
            yield from zip(table.cells(table.names[self.columns.chrom]), cells, strict=True)
            return
        for row, cell in enumerate(cells):
            if not (match := LOCATION.fullmatch(cell)):
                raise QscanError(f"{self.name}, {table.where(row)}: {quoted(cell)} is not a Location, as 1:100-102 is")
            yield match[1], match[2]

    def runs_at(self, chrom: str, wanted: Array) -> Iterator[Run]:
        yield self._runs[chrom]

    def all_runs(self, chrom: str) -> Iterator[Run]:
        yield self._runs[chrom]


class Head(NamedTuple):
    """What the beginning of a long table shows."""

    names: list[str]
    delimiter: str
    columns: SiteColumns
    commas: dict[int, Comma]
    body: int  # where the rows begin


def read_head(path: str, data: bytes, asked: Asked) -> Head | None:
    """`data` is the file's beginning, unpacked. Returns None for regenie's file, which has no header and no order."""
    lines = data[:HEAD_BYTES].split(b"\n", 2 * MOST_LINES_ABOVE)[:-1]
    decoded = [line.decode("utf-8-sig", "replace").strip("\r") for line in lines]
    if not (table := parse_annotations(path, decoded, asked.positions)):
        if regenie.is_regenies(decoded):
            return None
        raise QscanError(f"--annotation-file: {path} needs {NEEDED}")
    columns = site_columns(path, table, asked.positions)
    first_row = min(table.lines[:1] + [line for line, _ in table.ragged])
    body = sum(len(line) + 1 for line in lines[: first_row - 1])
    return Head(table.names, table.delimiter, columns, _commas(table, columns, asked.scores), body)


class LongTable:
    """A table that stays on disk. It is opened anew wherever it is unpickled."""

    is_regenies = False

    def __init__(self, path: str, head: Head) -> None:
        self.name = path
        self._path = os.path.abspath(path)
        self.names, self.delimiter, self.columns, self.commas, self._body = head
        self._unplaced = 0  # the rows seen that have no position in this build

    def _runs(self, stream: Stream) -> Iterator[Run]:
        """Yield the runs from a stream that stands at a line below the header."""
        for offset, piece in text.undecoded_pieces(stream, PIECE_BYTES):
            yield from self._runs_of(offset, piece)

    def _runs_of(self, offset: int, piece: bytes) -> Iterator[Run]:
        if not piece.endswith(b"\n"):
            piece += b"\n"
        found = np.empty((piece.count(b"\n"), N_FOUND), np.int64)
        found = found[: find_sites(np.frombuffer(piece, np.uint8), ord(self.delimiter), *self.columns[:2], found)]
        if (lacks_site := found[:, POS] < 0).any():
            for start, stop in found[lacks_site][:, [START, STOP]].tolist():
                self._pass_over(piece[start:stop])
            stretches = np.cumsum(found[:, NEW_CHROM])[~lacks_site]
            found = found[~lacks_site]
            found[:, NEW_CHROM] = np.diff(stretches, prepend=-1) > 0
        for first, beyond in pairwise([*np.flatnonzero(found[:, NEW_CHROM]).tolist(), len(found)]):
            chrom = piece[found[first, CHROM_START] : found[first, CHROM_STOP]].decode(errors="replace").strip('" ')
            yield Run(_chromosome(chrom), offset, piece, found[first:beyond])

    def _pass_over(self, line: bytes) -> None:
        cells = line.decode(errors="replace").split(self.delimiter.strip(" ") or None)
        is_missing = len(cells) >= len(self.names) and cells[self.columns.pos].strip('" \r').lower() in NO_VALUE
        if not (self.columns.has_builds and is_missing):
            raise QscanError(f"{self.name}: the line {quoted(line)} lacks a chromosome or a whole position")
        self._unplaced += 1


class IndexedTable(LongTable):
    def __init__(self, path: str, head: Head, index_path: str) -> None:
        super().__init__(path, head)
        self._index_path = index_path
        self._index = {_chromosome(chrom): entries for chrom, entries in tabix.read_index(index_path, {}).items()}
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

    def all_runs(self, chrom: str) -> Iterator[Run]:
        return self.runs_at(chrom, np.array([1, limits.POSITION]))


class _Place(NamedTuple):
    """Where some consecutive lines are, in the genome and in the file."""

    first_pos: int  # their lowest
    last_pos: int
    offset: int  # in the unpacked file
    size: int


class UnindexedTable(LongTable):
    def __init__(self, path: str, head: Head) -> None:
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
            if self.columns.may_be_unsorted:
                parts = np.split(run.lines, np.flatnonzero(np.abs(np.diff(run.pos)) > JUMP_BASES) + 1)
            elif run.chrom in places and run.chrom != last_chrom:
                raise _unsorted(self.name, f"the chromosome {run.chrom} comes back")
            else:
                _check_order(self.name, run, places[run.chrom][-1].last_pos if run.chrom in places else 0)
                parts = [run.lines]
            last_chrom = run.chrom
            for lines in parts:
                pos = lines[:, POS]
                size = lines[-1, STOP] + 1 - lines[0, START]
                places[run.chrom].append(_Place(pos.min(), pos.max(), run.offset + lines[0, START], size))
        _log_unplaced(self.name, self.names[self.columns.pos], self._unplaced)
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
            if place.last_pos >= wanted[-1] - HELD_BASES:
                self._held[place] = runs
            yield from runs

    def all_runs(self, chrom: str) -> Iterator[Run]:
        return (run for place in self._places[chrom].tolist() for run in self._runs_in(_Place(*place)))

    def _runs_in(self, place: _Place) -> list[Run]:
        self._content.seek(place.offset)
        runs = list(self._runs_of(place.offset, self._content.read(place.size)))
        if self.columns.may_be_unsorted:
            runs = [replace(run, lines=run.lines[np.argsort(run.pos, kind="stable")]) for run in runs]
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


def _chromosome(cell: str) -> str:
    """pandas writes 1.0 for 1, once a column of numbers has a gap."""
    number = as_number(cell) if re.match(r"\d\d?[.,eE]", cell) else None
    return str(int(number)) if number is not None and number.is_integer() else cell


def _commas(table: Table, columns: SiteColumns, scores: Sequence[str]) -> dict[int, Comma]:
    """Judge what a comma is in each column of scores, by the rows with one ALT allele."""
    if not (names := [name for name in table.names if is_chosen(name, scores)]) or columns.are_veps:
        return {table.names.index(name): Comma.SEPARATOR for name in names}
    has_one_alt = ["," not in alt for alt in table.cells(table.names[columns.alt])]
    return {table.names.index(name): comma_of(compress(table.cells(name), has_one_alt)) for name in names}


def _log_unplaced(name: str, column: str, rows: int) -> None:
    if rows:
        log.info(f"{name}: {count(rows, 'row')} without a position in {column} left out.")


def _check_order(name: str, run: Run, reached: int) -> int:
    """Check that the run ascends from the position `reached`, and return its last position."""
    if (line := first_marked(np.diff(run.pos, prepend=reached) < 0)) is not None:
        raise _unsorted(name, f"{run.chrom}:{run.pos[line]} follows a later position")
    return int(run.pos[-1])


def _unsorted(name: str, fault: str) -> QscanError:
    return QscanError(f"{name} is not sorted: {fault}. A table of this size must be sorted by chromosome and position")
