"""One scan of genotypes, run whole or as a chunk."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qscan_cli.annotations.gene_finder import GeneFinder
from qscan_cli.base import limits
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import log
from qscan_cli.base.memory import Room, release_freed_memory
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.filtering import Filters
from qscan_cli.genotypes.ranges import ChunkRanges, FileRange, chunk_ranges
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.run.sizing import size_scan
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.candidates import Allowance
from qscan_cli.scan.merge import merge_one
from qscan_cli.scan.result import READING, Chunk, ScanHeader, ScanResult, corrected_traits
from qscan_cli.scan.scanner import Scanner
from qscan_cli.scores.analysis import Analysis
from qscan_cli.scores.from_genotypes import GenotypeScores, Replicates, make_replicates
from qscan_cli.stats.registry import chosen_tests
from qscan_cli.stats.window_tests import widest_reach


@dataclass(frozen=True)
class Job:
    """All that a scan needs beside the genotypes."""

    header: ScanHeader
    analysis: Analysis
    intervals: Sequence[Interval] = ()  # --region
    calibration: Calibration | None = None
    max_significant: int = limits.SIGNIFICANT_VARIANTS
    room: Room = field(default_factory=Room)

    def ranges(self, dataset: Dataset) -> list[FileRange]:
        return ranges_to_read(dataset, self.intervals, self.analysis.genes)


def ranges_to_read(dataset: Dataset, intervals: Sequence[Interval], genes: GeneFinder | None) -> list[FileRange]:
    return genes.ranges(dataset, intervals) if genes else dataset.ranges(intervals)


def scan_header(command: str, analysis: Analysis, calibration: Calibration | None = None) -> ScanHeader:
    """A calibration must fit the analysis, and then brings its own tests and draws."""
    settings = analysis.settings
    traits = [outline.info for outline in analysis.outlines]
    tests = chosen_tests(settings)
    draws = {own.info.name: own.draws_version for own in analysis.outlines if settings.threshold is None}
    if calibration:
        calibration.check(settings, traits)
        calibration.warn_of_older_draws(draws)
        tests = calibration.own_tests(tests)
        draws = {name: calibration.header.draws_of(name) for name in draws}
    return ScanHeader(
        command,
        settings,
        tests,
        traits,
        draws,
        corrected_traits(settings, traits, calibration.header if calibration else None),
        READING,
        calibrated=bool(calibration),
        skipped=analysis.skipped,
        listed=analysis.genes.listed() if analysis.genes else {},
    )


class _Pass(NamedTuple):
    names: Collection[str]  # of its traits
    analysis: Analysis
    filters: Filters
    replicates: dict[str, Replicates]


class Runner:
    """Scans any number of a job's chunks, with the same draws. Traits that do not fit in memory together take turns."""

    def __init__(self, job: Job, dataset: Dataset, ranges: Sequence[FileRange], threads: Threads = SERIAL) -> None:
        """`ranges` are the dataset's for the job's intervals."""
        self._job = job
        self._dataset = dataset
        self._ranges = ranges
        self._threads = threads
        self._drawing = job.header.settings.threshold is None and job.calibration is None
        self._sizing = size_scan(
            job.analysis, job.header.tests, self._drawing, threads.count, job.room, dataset.on_disk
        )
        self._latest: _Pass | None = None
        if (passes := len(self._sizing.passes)) > 1:
            log.info(f"The traits take {passes:,} passes over the genotypes; with more --memory they take fewer.")

    def whole(self) -> ScanResult:
        return merge_one("the genotypes", self._scan(ChunkRanges(self._ranges)), self._allowance())

    def chunk(self, chunk: Chunk) -> ScanResult:
        ranges = chunk_ranges(self._dataset.sources, self._ranges, chunk.index, chunk.count)
        return self._scan(ranges).with_header(chunk=chunk)

    def _allowance(self) -> Allowance:
        return Allowance(self._sizing.candidate_bytes, self._job.max_significant)

    def _scan(self, ranges: ChunkRanges) -> ScanResult:
        allowance = self._allowance()
        parts = [self._scan_some(names, ranges, allowance) for names in self._sizing.passes]
        gathered = {name: own for part in parts for name, own in part.gathered.items()}
        header = replace(self._job.header, coverage=parts[0].header.coverage)
        return ScanResult(header, {trait.name: gathered[trait.name] for trait in header.traits})

    def _scan_some(self, names: Collection[str], ranges: ChunkRanges, allowance: Allowance) -> ScanResult:
        job = self._job
        if not self._latest or self._latest.names != names:
            self._latest = None  # its fits and draws make room
            release_freed_memory()
            analysis = job.analysis.of(names)
            replicates = make_replicates(analysis, self._sizing.not_kept) if self._drawing else {}
            self._latest = _Pass(names, analysis, analysis.filters(), replicates)
        _, analysis, filters, replicates = self._latest
        header = replace(job.header, traits=[trait for trait in job.header.traits if trait.name in names])
        stream = BlockStream(self._dataset, job.intervals, filters, self._threads, ranges)
        reach = widest_reach(header.tests)
        source = GenotypeScores(analysis, stream, replicates, reach, self._sizing.batch, header.corrected)
        return Scanner(header, source, allowance, job.calibration).run(self._threads)
