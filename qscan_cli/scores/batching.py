"""Cuts the kept variants into batches that overlap, so that each window lies whole in the batch of its start."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.scores.batch import BatchedGenes
from qscan_cli.stats.layouts import Reach


class BatchSize(NamedTuple):
    """A batch is cut when it reaches any."""

    starts: int
    carriers: int
    genes: int = 1
    enough_starts: int | None = None  # fewer starts, which serve unless the overlap is long


USUAL_BATCH = BatchSize(starts=8192, carriers=2 << 20)
OVERLAPS_IN_A_BATCH = 4  # more would save little, and leave the cache


class GenotypeBatch(NamedTuple):
    """`segment`, `first` and `n_starts` are as in ScoreBatch."""

    segment: int
    first: int
    n_starts: int
    block: FilteredBlock
    genes: BatchedGenes | None = None


class Batcher:
    def __init__(self, reach: Reach, size: BatchSize) -> None:
        self._reach = reach
        self._size = size
        self._blocks: list[FilteredBlock] = []  # that wait to be cut
        self.n_waiting = self._carriers = 0  # their variants and carriers
        self._borrowed = 0  # how many of those variants belong to later chunks
        self._segment = self._first = 0

    def add(self, segment: int, block: FilteredBlock) -> Iterator[GenotypeBatch]:
        if segment != self._segment:
            yield from self.finish()
            self._segment = segment
            self._first = 0
        self._hold(block)
        while starts := self._starts_to_cut():
            yield self._cut(starts)

    @property
    def wants_more(self) -> bool:
        """Whether a chunk must read on beyond its end, to finish its last windows."""
        return self.n_waiting > 0 and self._whole_starts() < self.n_waiting - self._borrowed

    def borrow(self, block: FilteredBlock) -> None:
        """Takes variants of later chunks: windows may hold them, but they are no starts."""
        if self.wants_more:
            self._borrowed += len(block)
            self._hold(block)

    def finish(self) -> Iterator[GenotypeBatch]:
        if own := self.n_waiting - self._borrowed:
            yield self._cut(own)
        self._blocks = []
        self.n_waiting = self._carriers = self._borrowed = 0

    def _hold(self, block: FilteredBlock) -> None:
        if len(block):
            self._blocks.append(block)
            self.n_waiting += len(block)
            self._carriers += block.carriers.n_entries

    def _whole_starts(self) -> int:
        return self._reach.whole_starts(np.concatenate([block.pos for block in self._blocks]))

    def _starts_to_cut(self) -> int:
        """A batch that is cut early for its carriers must still be longer than its overlap."""
        has_many_carriers = self._carriers >= self._size.carriers
        enough = min(self._size.enough_starts or self._size.starts, self._size.starts)
        if self.n_waiting - self._reach.variants + 1 < enough and not has_many_carriers:
            return 0
        starts = self._whole_starts()
        wanted = min(max(enough, OVERLAPS_IN_A_BATCH * (self.n_waiting - starts)), self._size.starts)
        is_full = starts >= wanted or (has_many_carriers and 2 * starts > self.n_waiting)
        return min(starts, wanted) if is_full else 0

    def _cut(self, starts: int) -> GenotypeBatch:
        joined = FilteredBlock.join(self._blocks)
        batch = GenotypeBatch(self._segment, self._first, starts, joined[self._reach.rows(joined.pos, 0, starts)])
        self._first += starts
        self._blocks = []
        self.n_waiting = self._carriers = 0
        self._hold(joined[starts:])
        return batch
