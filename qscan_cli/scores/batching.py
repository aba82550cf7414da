"""Cuts the kept variants into batches that overlap by Lmax − 1, so that each window lies whole in one."""

from collections.abc import Iterator
from typing import NamedTuple

from qscan_cli.genotypes.block import FilteredBlock


class BatchSize(NamedTuple):
    """A batch is cut when it reaches either."""

    starts: int
    carriers: int


USUAL_BATCH = BatchSize(starts=8192, carriers=2 << 20)


class GenotypeBatch(NamedTuple):
    """`segment`, `first` and `n_starts` are as in ScoreBatch."""

    segment: int
    first: int
    n_starts: int
    block: FilteredBlock


class Pending:
    """Blocks that wait to be joined."""

    def __init__(self) -> None:
        self._blocks: list[FilteredBlock] = []
        self.variants = self.carriers = 0

    def add(self, block: FilteredBlock) -> None:
        if len(block):
            self._blocks.append(block)
            self.variants += len(block)
            self.carriers += block.carriers.n_entries

    def joined(self) -> FilteredBlock:
        return FilteredBlock.join(self._blocks)


class Batcher:
    def __init__(self, lmax: int, size: BatchSize) -> None:
        self._overlap, self._size, self._pending = lmax - 1, size, Pending()
        self._segment = self._first = 0
        self._borrowed = 0  # of the pending variants, those that belong to later chunks

    def add(self, segment: int, block: FilteredBlock) -> Iterator[GenotypeBatch]:
        if segment != self._segment:
            yield from self.finish()
            self._segment, self._first = segment, 0
        self._pending.add(block)
        while self._is_full():
            yield self._cut(min(self._size.starts, self._pending.variants - self._overlap))

    @property
    def wanted(self) -> int:
        """How many variants beyond its own a chunk must still read to finish its last windows."""
        return self._overlap - self._borrowed if self._pending.variants else 0

    def borrow(self, block: FilteredBlock) -> None:
        """Variants of later chunks: windows may end in them, but not begin."""
        block = block[: self.wanted]
        self._borrowed += len(block)
        self._pending.add(block)

    def finish(self) -> Iterator[GenotypeBatch]:
        if own := self._pending.variants - self._borrowed:
            yield self._cut(own)
        self._pending, self._borrowed = Pending(), 0

    def _is_full(self) -> bool:
        starts = self._pending.variants - self._overlap
        return starts >= self._size.starts or (self._pending.carriers >= self._size.carriers and starts > self._overlap)

    def _cut(self, starts: int) -> GenotypeBatch:
        joined = self._pending.joined()
        batch = GenotypeBatch(self._segment, self._first, starts, joined[: starts + self._overlap])
        self._pending, self._first = Pending(), self._first + starts
        self._pending.add(joined[starts:])
        return batch
