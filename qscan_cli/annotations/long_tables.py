"""Sorted tables of annotations of any length. Only the parts near the variants that are asked for are held."""

import os
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import IO, Any, NamedTuple

import numpy as np
from isal import igzip

from qscan_cli.annotations.header import MOST_LINES_ABOVE, read_layout
from qscan_cli.annotations.runs import Run, RunReader
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import Interval
from qscan_cli.genotypes.vcf import index
from qscan_cli.genotypes.vcf.streams import BGZF_END, SHIFT, ByteFile
from qscan_cli.kernels.parse.table_sites import START, STOP

HEAD_BYTES = 4 << 20


class LongTable:
    """It is opened anew wherever it is unpickled."""

    def __init__(self, path: str, head: bytes) -> None:
        """`head` is its beginning, unpacked."""
        self.name, self._path = path, os.path.abspath(path)
        lines = head[:HEAD_BYTES].split(b"\n", 2 * MOST_LINES_ABOVE)[:-1]
        layout, self.columns = read_layout(path, [line.decode("utf-8-sig", "replace").strip("\r") for line in lines])
        first_row = min(layout.lines[:1] + [line for line, _ in layout.ragged])
        self._body = sum(len(line) + 1 for line in lines[: first_row - 1])  # where the rows begin
        self.names, self.delimiter = layout.names, layout.delimiter
        self._reader = RunReader(path, layout.delimiter, self.columns)


class IndexedTable(LongTable):
    def __init__(self, path: str, head: bytes, index_path: str) -> None:
        super().__init__(path, head)
        self._index_path, self._index = index_path, index.read_index(index_path, {})
        self.chromosomes, file = list(self._index), ByteFile(path)
        end = max((int(entries[:, index.STOP].max()) for entries in self._index.values()), default=0)
        if (
            end >> SHIFT > file.size + len(BGZF_END)
            or self._read(file, min(end, file.size << SHIFT), file.size << SHIFT).strip()
        ):
            raise self._misfit()

    def _read(self, file: ByteFile, start: int, stop: int) -> bytes:
        try:
            return file.between(start, stop).read(1 << 10)
        except QscanError:
            raise self._misfit() from None

    def _misfit(self) -> QscanError:
        return QscanError(f"the index {self._index_path} does not fit {self.name}, or that is corrupt: index it again")

    def runs_at(self, chrom: str, wanted: Array) -> Iterator[Run]:
        file, entries = ByteFile(self._path), self._index[chrom]
        before, _ = index.bracket(entries, Interval(chrom, int(wanted[0]) - 1, int(wanted[-1])))
        start = int(entries[:, index.START].min()) if before is None else before
        self._read(file, start, file.size << SHIFT)
        reached = None
        for run in self._reader.runs(file.between(start, file.size << SHIFT).read):
            if reached is None and (run.chrom != chrom or (before is not None and run.pos[0] >= wanted[0])):
                raise self._misfit()
            if run.chrom != chrom:
                return
            reached = _check_order(self.name, run, reached or 0)
            yield run
            if reached > wanted[-1]:
                return


class _Place(NamedTuple):
    """Of a run."""

    first_pos: int
    last_pos: int
    offset: int  # in the unpacked file
    size: int


class UnindexedTable(LongTable):
    def __init__(self, path: str, head: bytes) -> None:
        super().__init__(path, head)
        self._is_compressed, self._held = ByteFile(path).compressed, dict[_Place, list[Run]]()

    @property
    def chromosomes(self) -> list[str]:
        return list(self._places)

    @cached_property
    def _places(self) -> dict[str, Array]:
        """One pass checks the order and notes where each run is. It waits until the other inputs have been checked."""
        stream, places, last_chrom = ByteFile(self._path).from_start(), defaultdict[str, list[_Place]](list), None
        stream.read(self._body)
        for run in self._reader.runs(stream.read):
            if run.chrom in places and run.chrom != last_chrom:
                raise _unsorted(self.name, f"the chromosome {run.chrom} comes back")
            own, last_chrom = places[run.chrom], run.chrom
            last_pos = _check_order(self.name, run, own[-1].last_pos if own else 0)
            start, stop = run.lines[0, START], run.lines[-1, STOP] + 1
            own.append(_Place(run.pos[0], last_pos, self._body + run.offset + start, stop - start))
        return {chrom: np.array(own) for chrom, own in places.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_file"}

    @cached_property
    def _file(self) -> IO[bytes]:
        """Seeking back in gzip means inflating from the start, so what the next block may need is held."""
        return igzip.open(self._path) if self._is_compressed else open(self._path, "rb")

    def runs_at(self, chrom: str, wanted: Array) -> Iterator[Run]:
        first_pos, last_pos, _, _ = self._places[chrom].T
        has_wanted = np.searchsorted(wanted, first_pos) < np.searchsorted(wanted, last_pos, "right")
        earlier, self._held = self._held, {}
        for place in map(_Place._make, self._places[chrom][has_wanted].tolist()):
            runs = earlier.get(place) or self._runs(place)
            if place.last_pos >= wanted[-1]:
                self._held[place] = runs
            yield from runs

    def _runs(self, place: _Place) -> list[Run]:
        self._file.seek(place.offset)
        pieces = [self._file.read(place.size)]
        runs = list(self._reader.runs(lambda _: pieces.pop() if pieces else b""))
        if not runs or (runs[0].pos[0], runs[-1].pos[-1]) != (place.first_pos, place.last_pos):
            raise QscanError(f"{self.name} changed while it was being read")
        return runs


def _check_order(name: str, run: Run, reached: int) -> int:
    """Returns its last position."""
    if (line := first_marked(np.diff(run.pos, prepend=reached) < 0)) is not None:
        raise _unsorted(name, f"{run.chrom}:{run.pos[line]} follows a later position")
    return int(run.pos[-1])


def _unsorted(name: str, fault: str) -> QscanError:
    return QscanError(f"{name} is not sorted: {fault}. A table of this size must be sorted by chromosome and position")
