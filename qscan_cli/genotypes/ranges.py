"""Ranges of records, and how a scan's are divided among chunks and threads."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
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

    @cached_property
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
    earlier: Sequence[FileRange] = ()  # all before it; a gene that began there is not the chunk's


def chunk_ranges(sources: Sequence[Source], ranges: Sequence[FileRange], index: int, count: int) -> ChunkRanges:
    """The ranges of chunk `index` (from 1) among `count` chunks of equal work."""
    total = sum(file_range.work for file_range in ranges)
    low, high = total * (index - 1) // count, total * index // count
    earlier, own, later = _between(ranges, 0, low), _between(ranges, low, high), _between(ranges, high, total)

    def edge_before(rest: Sequence[FileRange]) -> Edge:
        return Edge(sources.index(rest[0].source), rest[0].start) if rest else Edge(len(sources), 0)

    return ChunkRanges(own, later, (edge_before(own or later), edge_before(later)), earlier)


def _between(ranges: Sequence[FileRange], low: int, high: int) -> list[FileRange]:
    """Gives the ranges from about so much work into them to about so much."""
    found = []
    for file_range in ranges:
        if high > 0 and low < file_range.work:
            start, stop = file_range.offset_after(low), file_range.offset_after(high)
            found += [FileRange(file_range.source, start, stop)] if start < stop else []
        low, high = low - file_range.work, high - file_range.work
    return found


def first_site(ranges: Sequence[FileRange]) -> tuple[str, int] | None:
    return ranges[0].source.site_at(ranges[0].start) if ranges else None


def cut_at(
    ranges: Sequence[FileRange], is_beyond: Callable[[str, int], bool], early: bool = False
) -> tuple[list[FileRange], list[FileRange]]:
    """Parts the ranges where the sites turn to be beyond something: a little after that, or if `early`, before."""
    total = sum(file_range.work for file_range in ranges)

    def has_turned(work: int) -> bool:
        site = first_site(_between(ranges, work, total))
        return site is None or is_beyond(*site)

    work = max(0, bisect_left(range(total), True, key=has_turned) - early)
    return _between(ranges, 0, work), _between(ranges, work, total)
