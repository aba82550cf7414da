"""A Source whose variants' chromosomes and positions are all known once it is open."""

from collections.abc import Iterator, Sequence

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import bare
from qscan_cli.base.intervals import Interval
from qscan_cli.genotypes.source import Source

BLOCK_CALLS = 1 << 23  # bounds a block whose variants are all dense


class IndexedSource(Source):
    def set_sites(self, chromosomes: Sequence[tuple[str, int]], pos: Array) -> None:
        """Each chromosome with the number of its first record, and every record's POS."""
        stops = [first for _, first in chromosomes[1:]] + [len(pos)]
        self._chromosomes = [
            (chrom, range(first, stop)) for (chrom, first), stop in zip(chromosomes, stops, strict=True)
        ]
        self.pos, self.stop = pos, len(pos)

    def chromosomes(self) -> list[str]:
        return [chrom for chrom, _ in self._chromosomes]

    def first_site(self) -> tuple[str, int]:
        return self._chromosomes[0][0], int(self.pos[0])

    def chrom_of(self, record: int) -> str:
        return next(chrom for chrom, records in self._chromosomes if record in records)

    def placed_pos(self, chrom: str, records: range) -> Array:
        """0 for the unplaced."""
        pos = self.pos[records.start : records.stop]
        return np.zeros_like(pos) if self.codes_chromosomes and bare(chrom) == "0" else pos

    def locate(self, intervals: Sequence[Interval]) -> list[tuple[int, int]]:
        found = []
        for chrom, records in self._chromosomes:
            if not (here := [interval for interval in intervals if interval.chrom == chrom]):
                continue
            pos = self.pos[records.start : records.stop]
            if (pos[1:] < pos[:-1]).any():  # it has unplaced variants among the others, or reading says it is unsorted
                found.append((records.start, records.stop))
                continue
            for interval in here:
                low, high = np.searchsorted(pos, interval.start), np.searchsorted(pos, interval.end, "right")
                if low < high:
                    found.append((records.start + int(low), records.start + int(high)))
        return found

    def by_chromosome(self, start: int, stop: int) -> Iterator[tuple[str, range]]:
        for chrom, records in self._chromosomes:
            if own := range(max(records.start, start), min(records.stop, stop)):
                yield chrom, own

    def in_blocks(self, start: int, stop: int, rows: int) -> Iterator[tuple[str, range]]:
        step = max(1, min(rows, BLOCK_CALLS // len(self.samples)))
        for chrom, records in self.by_chromosome(start, stop):
            for first in records[::step]:
                yield chrom, range(first, min(first + step, records.stop))
