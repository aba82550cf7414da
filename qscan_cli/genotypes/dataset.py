"""A study's genotype files as one sequence of blocks."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.executor import SERIAL, Executor
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import Progress, no_progress
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.coverage import check_chromosomes
from qscan_cli.genotypes.ranges import FileRange
from qscan_cli.genotypes.source import Source

BLOCK_ROWS = 4096
TASKS_AHEAD = 4  # for each thread


class Dataset:
    """Its samples are those of the first file, in that file's order."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        first = sources[0]
        self.samples, self.families, self.work_unit = first.samples, first.families, first.work_unit
        self.field = "DS" if any(source.field == "DS" for source in sources) else "GT"
        self.on_disk = all(source.paths for source in sources)
        self._renumbering = {source: self._renumber(source) for source in sources}
        for source, renumbering in self._renumbering.items():
            if renumbering is None:
                source.samples[:] = self.samples  # one copy of each name serves all the files

    def _renumber(self, source: Source) -> Array | None:
        """Each of the file's samples' index in the first file, where the two differ."""
        if source.samples == self.samples:
            return None
        if odd := sorted(set(source.samples) ^ set(self.samples)):
            raise QscanError(
                f"{self.sources[0].name} and {source.name} have different sets of samples "
                f"({len(odd):,} are in only one: {some(odd)}); subset both to the samples they share"
            )
        index = {sample: k for k, sample in enumerate(self.samples)}
        return np.array([index[sample] for sample in source.samples], np.int32)

    def check_splittable(self) -> None:
        for source in self.sources:
            source.check_splittable()

    def signature(self) -> str:
        return hashlib.sha256("".join(source.signature() for source in self.sources).encode()).hexdigest()

    def ranges(self, intervals: Sequence[Interval]) -> list[FileRange]:
        """What to read, in file order, for these intervals; for none, everything."""
        if not intervals:
            return [FileRange(source, source.start, source.stop) for source in self.sources]
        listed = [source.chromosomes() for source in self.sources]
        if None not in listed:
            check_chromosomes(intervals, [chrom for names in listed for chrom in names or ()])
        ranges: list[FileRange] = []
        for source in self.sources:
            for start, stop in sorted(source.locate(intervals)):
                if ranges and ranges[-1].source is source and start <= ranges[-1].stop:
                    ranges[-1] = replace(ranges[-1], stop=max(stop, ranges[-1].stop))
                else:
                    ranges.append(FileRange(source, start, stop))
        return ranges

    def read(
        self,
        ranges: Iterable[FileRange],
        executor: Executor = SERIAL,
        progress: Progress = no_progress,
        rows: int | None = None,
    ) -> Iterator[tuple[str, Block]]:
        """Each block, with the name of its file."""
        for file_range in ranges:
            renumbering = self._renumbering[file_range.source]
            for block in _blocks(file_range, executor, progress, rows or BLOCK_ROWS):
                if renumbering is not None:
                    block = replace(
                        block, carriers=replace(block.carriers, samples=renumbering[block.carriers.samples])
                    )
                yield file_range.source.name, block


def _blocks(file_range: FileRange, executor: Executor, progress: Progress, rows: int) -> Iterator[Block]:
    source = file_range.source
    if executor.threads == 1 or not source.task_work:
        return source.read(file_range.start, file_range.stop, progress, rows)

    def read_whole(part: FileRange) -> list[Block]:
        return list(source.read(part.start, part.stop, progress, rows))

    tasks = (partial(read_whole, part) for part in file_range.split(source.task_work))
    return (block for blocks in executor.map(tasks, TASKS_AHEAD) for block in blocks)
