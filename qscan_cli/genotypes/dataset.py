"""A cohort's genotype files as one sequence of blocks."""

import glob
import hashlib
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pkgutil import resolve_name

import numpy as np

from qscan_cli.base.annotations import InfoKey
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes, genome_order
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.intervals import Interval, check_apart
from qscan_cli.base.log import Progress, no_progress
from qscan_cli.base.settings import GenotypeFiles, Settings
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.genotypes import ploidy
from qscan_cli.genotypes.block import Block, Choice
from qscan_cli.genotypes.coverage import check_chromosomes
from qscan_cli.genotypes.formats import FORMATS, Format
from qscan_cli.genotypes.ranges import FileRange
from qscan_cli.genotypes.source import Request, Source
from qscan_cli.kernels.parse.rows import CallFilters

BLOCK_ROWS = 4096
TASKS_AHEAD = 4  # for each thread
INDEX_ENDINGS = (".tbi", ".csi", ".bgi", ".sample")


class Dataset:
    """Its samples are those of the first file, in that file's order, and then any that only later files have."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        self.work_unit = sources[0].work_unit
        self.samples = list(sources[0].samples)
        self.fids = sources[0].fids and list(sources[0].fids)
        self.field = "DS" if any(source.field == "DS" for source in sources) else "GT"
        self.on_disk = all(source.paths for source in sources)
        self.info_keys = {key for source in sources for key in source.info_keys}
        self._renumbering = {source: self._take_in_samples(source) for source in sources}

    def _take_in_samples(self, source: Source) -> Array | None:
        """Returns each of the file's samples' index among all, where that is not its index in the file."""
        if source.samples == self.samples[: len(source.samples)]:
            source.samples[:] = self.samples[: len(source.samples)]  # one copy of each name serves all the files
            return None
        index = {sample: k for k, sample in enumerate(self.samples)}
        for k, sample in enumerate(source.samples):
            if index.setdefault(sample, len(self.samples)) == len(self.samples):
                self.samples.append(sample)
                if self.fids:
                    self.fids.append(source.fids[k] if source.fids else "0")
        return np.array([index[sample] for sample in source.samples], np.int32)

    def check_all_have(self, analysed: Array) -> None:
        """Files may differ only in samples that are not analysed."""
        for source, renumbering in self._renumbering.items():
            if len(source.samples) == len(self.samples):
                continue
            lacking = np.setdiff1d(analysed, np.arange(len(source.samples)) if renumbering is None else renumbering)
            if len(lacking):
                raise QscanError(
                    f"the genotype files have different sets of samples: {source.name} lacks {len(lacking):,} of those "
                    f"analysed ({some(self.samples[k] for k in lacking)}); give --keep with the samples that all have"
                )

    def chromosomes(self, use_index: bool) -> Chromosomes:
        """The chromosomes that are known before reading. An index is read, and so checked, only where it is needed."""
        known = (source for source in self.sources if use_index or not source.is_slow_to_search)
        present = (chrom for source in known for chrom in source.chromosomes() or ())
        return Chromosomes().including(present, coded=self.sources[0].codes_chromosomes)

    def lists_its_chromosomes(self) -> bool:
        return all(source.chromosomes() is not None for source in self.sources)

    def check_splittable(self) -> None:
        for source in self.sources:
            source.check_splittable()

    def signature(self) -> str:
        return hashlib.sha256("".join(source.signature() for source in self.sources).encode()).hexdigest()

    def ranges(self, intervals: Sequence[Interval]) -> list[FileRange]:
        """What to read, in file order, for these intervals; for none, everything."""
        if not intervals:
            return [FileRange(source, source.start, source.stop) for source in self.sources]
        names = self.chromosomes(use_index=True)
        if self.lists_its_chromosomes():
            check_chromosomes(intervals, names)
        asked = {interval.chrom for interval in intervals}
        meant = {name: [chrom for chrom in names.present if names.means(name, chrom)] for name in asked}
        ranges: list[FileRange] = []
        for source in self.sources:
            own = set(source.chromosomes() or ())
            renamed = [replace(part, chrom=chrom) for part in intervals for chrom in meant[part.chrom] if chrom in own]
            check_apart(renamed)
            for start, stop in sorted(source.locate(renamed)):
                if ranges and ranges[-1].source is source and start <= ranges[-1].stop:
                    ranges[-1] = replace(ranges[-1], stop=max(stop, ranges[-1].stop))
                else:
                    ranges.append(FileRange(source, start, stop))
        return ranges

    def read(
        self,
        ranges: Iterable[FileRange],
        threads: Threads = SERIAL,
        progress: Progress = no_progress,
        rows: int | None = None,
        choose: Choice | None = None,
    ) -> Iterator[tuple[str, Block]]:
        """Yields each block of the ranges, after the name of its file."""
        for source, own in groupby(ranges, lambda file_range: file_range.source):
            renumbering = self._renumbering[source]
            for block in _blocks(source, list(own), threads, progress, rows or BLOCK_ROWS, choose):
                if renumbering is not None:
                    carriers = replace(block.carriers, samples=renumbering[block.carriers.samples])
                    block = replace(block, carriers=carriers, haploids=ploidy.renumbered(block.haploids, renumbering))
                yield source.name, block


def open_genotypes(
    files: GenotypeFiles, settings: Settings, info_keys: tuple[InfoKey, ...] = (), insist: bool = True
) -> Dataset:
    dataset = open_dataset(files, replace(request_for(files, settings), info_keys=info_keys, insist=insist))
    for field, least in (("GQ", settings.min_gq), ("DP", settings.min_dp)):
        for source in dataset.sources if least is not None else ():
            if field not in source.call_fields:
                raise QscanError(f"--min-{field.lower()}: {source.name} has no {field} for its calls")
    return dataset


def request_for(files: GenotypeFiles, settings: Settings) -> Request:
    min_gq, min_dp = (-math.inf if least is None else float(least) for least in (settings.min_gq, settings.min_dp))
    return Request(
        field=settings.field,
        weight_key=settings.weight_info,
        fast=files.reader == "auto",
        call_filters=CallFilters(settings.keep_failed_calls is False, min_gq, min_dp),
        sample=files.sample,
        ref_first=files.ref_first,
        ploidy=bool(settings.min_r2),
    )


def open_dataset(files: GenotypeFiles, request: Request) -> Dataset:
    file_format = FORMATS[files.format]
    sources = [source for pattern in files.patterns for source in _open_matches(file_format, pattern, request)]
    seen: dict[tuple[int, int], Source] = {}
    for source in (source for source in sources if source.paths):
        status = os.stat(source.paths[0])
        if (twin := seen.setdefault((status.st_dev, status.st_ino), source)) is not source:
            raise QscanError(f"the same file is given twice: {twin.name} and {source.name}")
    return Dataset(sources)


def _open_matches(file_format: Format, pattern: str, request: Request) -> list[Source]:
    """The file, or the files that a glob matches in the order of their first records."""
    if re.match(r"[a-zA-Z][\w+.-]*://", pattern):
        raise QscanError(f"{pattern} is a URL: genotypes are read from local files or standard input")
    if file_format.takes_prefix:
        endings = file_format.endings
        prefix = pattern.rpartition(".")[0] if pattern.endswith(endings) else pattern
        pattern = prefix + endings[0]
    paths = [pattern]
    if not os.path.exists(pattern) and re.search(r"[*?[]", pattern):
        paths = [path for path in sorted(glob.glob(pattern)) if not path.endswith(INDEX_ENDINGS)]
        if not paths:
            raise QscanError(f"no file matches {pattern}")
    open_source = resolve_name(file_format.source)
    return sorted((open_source(path, request) for path in paths), key=_first_site_order)


def _first_site_order(source: Source) -> tuple[object, int]:
    chrom, pos = source.site_at(source.start) or ("", 0)
    return genome_order(chrom), pos


def _blocks(
    source: Source, ranges: Sequence[FileRange], threads: Threads, progress: Progress, rows: int, choose: Choice | None
) -> Iterator[Block]:
    """A choice must see the sites in order, so one thread reads then."""
    if threads.count == 1 or not source.task_work or choose:
        return source.read([(own.start, own.stop) for own in ranges], progress, rows, choose)

    def read_whole(part: FileRange) -> list[Block]:
        return list(source.read([(part.start, part.stop)], progress, rows, None))

    tasks = (partial(read_whole, part) for own in ranges for part in own.split(source.task_work))
    return (block for blocks in threads.map(tasks, TASKS_AHEAD) for block in blocks)
