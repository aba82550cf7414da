"""The one way from genotype files to analysed variants: read, check the order, cut to --region, filter."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qscan_cli.base.executor import SERIAL, Executor
from qscan_cli.base.intervals import Interval, canonical
from qscan_cli.base.log import progress_bar
from qscan_cli.genotypes.block import Block, FilteredBlock
from qscan_cli.genotypes.coverage import Coverage, Segment
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.filtering import VariantFilter
from qscan_cli.genotypes.order import OrderCheck, RepeatCounter
from qscan_cli.genotypes.ranges import ChunkRanges

READ_ON_ROWS = 256  # small blocks, so that a chunk reads little beyond its end


class BlockStream:
    """One pass over the genotypes, for each filter's samples at once. It keeps the account as it goes."""

    def __init__(
        self,
        dataset: Dataset,
        intervals: Sequence[Interval],
        filters: Sequence[VariantFilter],
        executor: Executor = SERIAL,
        ranges: ChunkRanges | None = None,
    ) -> None:
        """Without `intervals` it reads everything, and each chromosome is a segment."""
        self._dataset, self._filters, self._executor = dataset, filters, executor
        self._ranges = ranges or ChunkRanges(dataset.ranges(intervals))
        self._order, self._repeats = OrderCheck(), RepeatCounter()
        self.coverage = Coverage(list(intervals))
        self.kept = [0] * len(filters)  # variants, for each filter
        self.dropped = [Counter[str]() for _ in filters]  # by cause

    def __iter__(self) -> Iterator[tuple[int, list[FilteredBlock]]]:
        """The number of a segment in `coverage`, and what each filter keeps of its next block."""
        for block in self.unfiltered():
            filtered = [each.apply(block) for each in self._filters]
            for k, (kept, dropped) in enumerate(filtered):
                self.kept[k] += len(kept)
                self.dropped[k].update(dropped)
            yield len(self.coverage.segments) - 1, [kept for kept, _ in filtered]

    def unfiltered(self) -> Iterator[Block]:
        segments, records = self.coverage.segments, self.coverage.records
        total = sum(each.work for each in self._ranges.own) if self._dataset.on_disk else None
        with progress_bar(total, self._dataset.work_unit) as bar:
            for file_name, block in self._dataset.read(self._ranges.own, self._executor, bar.update):
                self._order.check(file_name, block)
                parts = self._cut(block)
                read = int(block.starts_record.sum())
                inside = sum(int(part.starts_record.sum()) for _, part in parts)
                records.update(repeated=self._repeats.count(block), read=read, outside=read - inside)
                for interval, part in parts:
                    if not segments or segments[-1].interval != interval:
                        segments.append(Segment(interval, int(part.pos[0]), 0))
                    segments[-1].last_pos = int(part.pos[-1])
                    yield part
        self.coverage.chromosomes = list(self._order.chromosomes)

    def read_on(self) -> Iterator[list[FilteredBlock]]:
        """After a chunk's own blocks, the rest of its last segment, which the next chunks account for.

        The first step checks the order of records across the edge.
        """
        if not self._ranges.own:
            return
        last = self.coverage.segments[-1].interval if self.coverage.segments else None
        for file_name, block in self._dataset.read(self._ranges.later, rows=READ_ON_ROWS):
            self._order.check(file_name, block)
            for interval, part in self._cut(block):
                if interval == last:
                    yield [each.apply(part)[0] for each in self._filters]
            if last is None or block.chrom != last.chrom or block.pos[-1] > last.end:
                return

    def _cut(self, block: Block) -> list[tuple[Interval, Block]]:
        """The parts of a block that were asked for, each with its interval under the file's name for the chromosome."""
        if not self.coverage.asked:
            return [(Interval(block.chrom), block)]
        parts, chrom, first, last = [], canonical(block.chrom), int(block.pos[0]), int(block.pos[-1])
        for interval in self.coverage.asked:
            if interval.start <= last and first <= interval.end and canonical(interval.chrom) == chrom:
                start, stop = np.searchsorted(block.pos, [interval.start, interval.end + 1])
                if start < stop:
                    parts.append((replace(interval, chrom=block.chrom), block[start:stop]))
        return parts
