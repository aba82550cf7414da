"""The one way from genotype files to analysed variants: read, check the order, cut to --region, filter."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes, bare
from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import Interval
from qscan_cli.base.joins import Joins
from qscan_cli.base.log import progress_bar
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.genotypes import ploidy
from qscan_cli.genotypes.block import NO_ALLELE, Block, Choice, FilteredBlock
from qscan_cli.genotypes.coverage import COUNTED, Coverage, Segment
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.filtering import Filtered, Filters, count_dropped
from qscan_cli.genotypes.ranges import ChunkRanges, cut_at, first_site
from qscan_cli.genotypes.source import check_named

READ_ON_ROWS = 256  # small blocks, so that a chunk reads little beyond its end
SORT = "sort it (`bcftools sort`)"


class BlockStream:
    """One pass over the genotypes, for each filter's samples at once. It keeps the account as it goes."""

    def __init__(
        self,
        dataset: Dataset,
        intervals: Sequence[Interval],
        filters: Filters,
        threads: Threads = SERIAL,
        ranges: ChunkRanges | None = None,
    ) -> None:
        """Without `intervals` it reads everything, and each chromosome is a segment."""
        self._dataset = dataset
        self._filters = filters
        self._threads = threads
        self._ranges = ranges or ChunkRanges(dataset.ranges(intervals))
        self._later = self._ranges.later  # those that have not been read on into
        self._order = _OrderCheck()
        self._asked_by_chrom: dict[str, list[Interval]] = {}
        self.coverage = Coverage(list(intervals), names=dataset.chromosomes(use_index=bool(intervals)))
        self.coverage.edges = self._ranges.edges
        self.kept = [0] * len(filters.by_sample_set)  # variants, for each sample set
        self.dropped = [Counter[str]() for _ in filters.by_sample_set]  # by cause

    def __iter__(self) -> Iterator[tuple[int, list[FilteredBlock]]]:
        """The number of a segment in `coverage`, and what each sample set keeps of its next block."""
        for segment, _, by_sample_set in self.judged():
            yield segment, [filtered.kept for filtered in by_sample_set]

    def judged(self) -> Iterator[tuple[int, Block, list[Filtered]]]:
        """The number of a segment, its next block, and what each sample set keeps and leaves out of that block."""
        for block in self.unfiltered():
            by_sample_set = self._filters.apply(block, self.coverage.names, self.coverage.joins)
            for k, filtered in enumerate(by_sample_set):
                self.kept[k] += len(filtered.kept)
                self.dropped[k].update(count_dropped(filtered.by_cause))
            for first in by_sample_set[:1]:
                self._count_minor_alleles(block.chrom, first.flipped[~first.too_rare])
            yield len(self.coverage.segments) - 1, block, by_sample_set

    def _count_minor_alleles(self, chrom: str, flipped: Array) -> None:
        join = self.coverage.joins.of(self._dataset.sources[0].how_ref_is_known, "minor alleles")
        join.count(chrom, len(flipped), np.count_nonzero(~flipped))

    def unfiltered(self) -> Iterator[Block]:
        coverage = self.coverage
        repeats = _RepeatCounter()
        total = sum(file_range.work for file_range in self._ranges.own) if self._dataset.on_disk else None
        with progress_bar(total, self._dataset.work_unit) as bar:
            blocks = self._dataset.read(
                self._ranges.own, self._threads, bar.update, choose=self._choice(coverage.joins)
            )
            for block in self._placed(blocks, coverage.records):
                self._note_edge(0, block)
                parts = self._cut(block)
                outside = _n_records(block) - sum(_n_records(part) for _, part in parts)
                coverage.records.update(repeated=repeats.count(block), outside=outside)
                for interval, part in parts:
                    self._account_for(interval, part)
                    yield part
        coverage.chromosomes = list(self._order.chromosomes)
        coverage.names = coverage.names.including(coverage.chromosomes)

    def read_on(self) -> Iterator[list[FilteredBlock]]:
        """After a chunk's own blocks, the rest of its last segment, which the next chunks account for.

        The first step checks the order of records across the edge.
        """
        if not self._ranges.own:
            return
        last = self.coverage.segments[-1].interval if self.coverage.segments else None
        for block in self._placed(self._dataset.read(self._ranges.later, rows=READ_ON_ROWS), Counter()):
            self._note_edge(1, block)
            for interval, part in self._cut(block):
                if interval == last:
                    yield [filtered.kept for filtered in self._filters.apply(part, self.coverage.names, Joins())]
            if last is None or block.chrom != last.chrom or block.pos[-1] > last.end:
                return

    def _choice(self, joins: Joins, only: Collection[str] | None = None) -> Choice | None:
        """`only` names the genes whose variants are wanted, unless all are."""
        if not (choose := self._filters.choose):
            return None

        def genes_of(sites: Block) -> Array:
            self.coverage.names = self.coverage.names.including([sites.chrom])
            genes = choose(sites, self.coverage.names, joins)
            if only is not None:
                genes[[not any(gene in only for gene, _ in own or ()) for own in genes]] = None
            return genes

        return genes_of

    def look_back(self, earliest: Callable[[str, int, Chromosomes], int]) -> list[Block]:
        """Before a chunk's own blocks, gives the genes' sites from so far before its first site, without calls."""
        if not self._ranges.earlier or not (edge := first_site(self._ranges.own)):
            return []
        start = earliest(*edge, self.coverage.names)
        _, near = cut_at(self._ranges.earlier, lambda chrom, pos: chrom == edge[0] and pos >= start, early=True)
        choose = self._choice(Joins())
        found: list[Block] = []

        def note(sites: Block) -> Array:
            if sites.chrom == edge[0] and len(placed := sites[sites.pos > 0].chosen(choose)[0]):
                found.extend(part for _, part in self._cut(placed))
            return np.empty(len(sites), object)

        list(self._dataset.read(near, choose=note))
        return found

    def read_on_to(self, end: Interval, genes: Collection[str]) -> Iterator[tuple[Block, list[Filtered]]]:
        """After a chunk's own blocks, goes on to the end of an interval, or a little further, for these genes."""
        near, self._later = cut_at(self._later, lambda chrom, pos: chrom != end.chrom or pos > end.end)
        for block in self._placed(self._dataset.read(near, choose=self._choice(Joins(), genes)), Counter()):
            for _, part in self._cut(block):
                yield part, self._filters.apply(part, self.coverage.names, Joins())

    def _placed(self, blocks: Iterable[tuple[str, Block]], records: Counter[str]) -> Iterator[Block]:
        """Drops the blocks' unplaced variants, and checks the order of the rest."""
        for file_name, block in blocks:
            records["read"] += _n_records(block)
            if block.pos.min() <= 0:
                records["unplaced"] += _n_records(block[block.pos <= 0])
                block = block[block.pos > 0]
            if len(block):
                self._order.check(file_name, block)
                yield block

    def _note_edge(self, which: int, block: Block) -> None:
        if (edges := self.coverage.edges) and edges[which].record is None:
            noted = replace(edges[which], record=block.name(0))
            self.coverage.edges = (edges[0], noted) if which else (noted, edges[1])

    def _account_for(self, interval: Interval, block: Block) -> None:
        coverage = self.coverage
        if not coverage.segments or coverage.segments[-1].interval != interval:
            coverage.segments.append(Segment(interval, int(block.pos[0]), 0))
        coverage.segments[-1].last_pos = int(block.pos[-1])
        totals = block.counts.sum(axis=0).tolist()
        coverage.records.update({name: totals[column] for name, column in COUNTED.items()})
        if coverage.names.decoded(block.chrom) == "X" and block.haploids.any():
            coverage.records["haploid_on_x"] += ploidy.count_with_called_haploids(block)
        for labels, n_records in Counter(block.filters[block.starts_record & block.failed_filter].tolist()).items():
            coverage.filter_labels.update(dict.fromkeys(labels.decode(errors="backslashreplace").split(";"), n_records))

    def _cut(self, block: Block) -> list[tuple[Interval, Block]]:
        """The parts of a block that were asked for, each with its interval under the file's name for the chromosome."""
        coverage = self.coverage
        chrom = block.chrom
        if not coverage.asked:
            return [(Interval(chrom), block)]
        if chrom not in self._asked_by_chrom:
            here = [replace(asked, chrom=chrom) for asked in coverage.asked if coverage.names.means(asked.chrom, chrom)]
            self._asked_by_chrom[chrom] = sorted(here, key=lambda interval: interval.start)
        parts = []
        first, last = int(block.pos[0]), int(block.pos[-1])
        asked = self._asked_by_chrom[chrom]
        low = bisect_left(asked, first, key=lambda interval: interval.end)
        for interval in asked[low : bisect_right(asked, last, key=lambda interval: interval.start)]:
            start, stop = np.searchsorted(block.pos, [interval.start, interval.end + 1])
            if start < stop:
                parts.append((interval, block[start:stop]))
        return parts


def _n_records(block: Block) -> int:
    return int(block.starts_record.sum())


@dataclass
class _Extent:
    """What one file has had of one chromosome."""

    file_name: str
    first_pos: int
    last_pos: int


class _OrderCheck:
    def __init__(self) -> None:
        self.chromosomes: list[str] = []
        self._extents: dict[str, list[_Extent]] = {}  # by chromosome

    def check(self, file_name: str, block: Block) -> None:
        extents = self._extents.setdefault(bare(block.chrom), [])
        first = int(block.pos[0])
        check_named(file_name, block.chrom, first)
        goes_on = not extents or block.chrom == self.chromosomes[-1]
        if extents and extents[-1].file_name != file_name and (first < extents[-1].last_pos or not goes_on):
            raise QscanError(_between_files(file_name, block, extents))
        if not goes_on:
            raise QscanError(
                f"{file_name}: the chromosome {block.chrom} comes back at position {first}, "
                f"after {self.chromosomes[-1]}; {SORT}"
            )
        pos = np.concatenate([[extents[-1].last_pos if extents else 0], block.pos])
        if len(back := np.flatnonzero(pos[1:] < pos[:-1])):
            before, after = pos[back[0] : back[0] + 2]
            raise QscanError(f"{file_name} is not sorted: {block.chrom}:{after} comes after position {before}; {SORT}")
        if not extents:
            self.chromosomes.append(block.chrom)
        if not extents or extents[-1].file_name != file_name:
            extents.append(_Extent(file_name, first, first))
        extents[-1].last_pos = int(pos[-1])


def _between_files(file_name: str, block: Block, extents: list[_Extent]) -> str:
    first, last = int(block.pos.min()), int(block.pos.max())
    for other in extents:
        if first <= other.last_pos and other.first_pos <= last:
            return (
                f"{other.file_name} and {file_name} overlap within {block.chrom}:{max(first, other.first_pos)}-"
                f"{other.last_pos}: join them into one sorted file (`bcftools concat -a -d exact`), or leave one out"
            )
    return (
        f"{extents[-1].file_name} and {file_name} both have some of the chromosome {block.chrom}, but one does not go "
        "on where the other ends: give the files in order, with one name for the chromosome"
    )


class _RepeatCounter:
    def __init__(self) -> None:
        self._at_last_position: list[tuple[str, int, bytes]] = []

    def count(self, block: Block) -> int:
        """How many of the next block's variants repeat the CHROM, POS, REF and ALT of an earlier one."""
        pos = block.pos
        shared = np.concatenate([[True], pos[1:] == pos[:-1], [True]])  # the ends may share theirs with other blocks
        rows = np.flatnonzero(shared[1:] | shared[:-1])
        sites = self._at_last_position + [
            (block.chrom, position, label.partition(b"\t")[2])
            for position, label in zip(pos[rows].tolist(), block.labels[rows], strict=True)
            if not label.endswith(NO_ALLELE)
        ]
        distinct = set(sites)
        self._at_last_position = [site for site in distinct if site[:2] == (block.chrom, pos[-1])]
        return len(sites) - len(distinct)
