"""Ranges of records, and how a scan's are divided among chunks and threads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from qscan_cli.genotypes.coverage import Edge
from qscan_cli.genotypes.source import Source


@dataclass(frozen=True)
class FileRange:
    """The records of one file between two offsets."""

    source: Source
    start: int
    stop: int

    @property
    def work(self) -> int:
        return max(1, self.source.work_before(self.stop) - self.source.work_before(self.start))

    def offset_after(self, work: int) -> int:
        """The offset of a record about so much work into the range."""
        if work <= 0:
            return self.start
        if work >= self.work:
            return self.stop
        offset = self.source.offset_after(self.source.work_before(self.start) + work)
        return max(self.start, min(self.stop, offset))

    def split(self, work: int) -> Iterator["FileRange"]:
        """Cuts it into ranges of about so much work each."""
        offsets = map(self.offset_after, range(0, self.work + work, work))
        return (FileRange(self.source, start, stop) for start, stop in pairwise(offsets))


class ChunkRanges(NamedTuple):
    own: Sequence[FileRange]
    later: Sequence[FileRange] = ()  # all that follow; the chunk's last windows reach into them
    edges: tuple[Edge, Edge] | None = None


def chunk_ranges(sources: Sequence[Source], ranges: Sequence[FileRange], index: int, count: int) -> ChunkRanges:
    """The ranges of chunk `index` (from 1) among `count` chunks of equal work."""
    total = sum(file_range.work for file_range in ranges)
    low, high = total * (index - 1) // count, total * index // count
    own, later = [], []
    for file_range in ranges:
        start, stop = file_range.offset_after(low), file_range.offset_after(high)
        if start < stop:
            own.append(FileRange(file_range.source, start, stop))
        if stop < file_range.stop:
            later.append(FileRange(file_range.source, stop, file_range.stop))
        low, high = low - file_range.work, high - file_range.work

    def edge_before(rest: Sequence[FileRange]) -> Edge:
        return Edge(sources.index(rest[0].source), rest[0].start) if rest else Edge(len(sources), 0)

    return ChunkRanges(own, later, (edge_before(own or later), edge_before(later)))
