"""One scan of genotypes, run whole or as a chunk."""

from collections.abc import Sequence
from dataclasses import dataclass

from qscan_cli.annotations.gene_finder import GeneFinder
from qscan_cli.base import limits
from qscan_cli.base.intervals import Interval
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.ranges import ChunkRanges, FileRange, chunk_ranges
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.run.sizing import size_scan
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.candidates import Allowance
from qscan_cli.scan.merge import merge_one
from qscan_cli.scan.result import READING, Chunk, ScanHeader, ScanResult, corrected_traits
from qscan_cli.scan.scanner import Scanner
from qscan_cli.scores.analysis import Analysis
from qscan_cli.scores.from_genotypes import GenotypeScores, make_replicates
from qscan_cli.stats.registry import chosen_null, chosen_tests
from qscan_cli.stats.window_tests import widest_reach


@dataclass(frozen=True)
class Job:
    """All that a scan needs beside the genotypes."""

    header: ScanHeader
    analysis: Analysis
    intervals: Sequence[Interval] = ()  # --region
    calibration: Calibration | None = None
    max_significant: int = limits.SIGNIFICANT_VARIANTS

    def ranges(self, dataset: Dataset) -> list[FileRange]:
        return ranges_to_read(dataset, self.intervals, self.analysis.genes)


def ranges_to_read(dataset: Dataset, intervals: Sequence[Interval], genes: GeneFinder | None) -> list[FileRange]:
    return genes.ranges(dataset, intervals) if genes else dataset.ranges(intervals)


def scan_header(command: str, analysis: Analysis, calibration: Calibration | None = None) -> ScanHeader:
    """A calibration must fit the analysis, and then brings its own tests and draws."""
    settings = analysis.settings
    traits = [trait.info for trait in analysis.traits]
    tests = chosen_tests(settings)
    null = chosen_null(settings)
    draws = {trait.name: null.version(trait.model) for trait in analysis.traits if settings.threshold is None}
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


class Runner:
    """Scans any number of a job's chunks, with the same draws."""

    def __init__(self, job: Job, dataset: Dataset, ranges: Sequence[FileRange], threads: Threads = SERIAL) -> None:
        """`ranges` are the dataset's for the job's intervals."""
        self._job = job
        self._dataset = dataset
        self._ranges = ranges
        self._threads = threads
        drawing = job.header.settings.threshold is None and job.calibration is None
        self._sizing = size_scan(job.analysis, job.header.tests, drawing, threads.count)
        self._filters = job.analysis.filters()
        self._replicates = make_replicates(job.analysis, self._sizing.kept_draws) if drawing else {}

    def whole(self) -> ScanResult:
        return merge_one("the genotypes", self._scan(ChunkRanges(self._ranges)), self._allowance())

    def chunk(self, chunk: Chunk) -> ScanResult:
        ranges = chunk_ranges(self._dataset.sources, self._ranges, chunk.index, chunk.count)
        return self._scan(ranges).with_header(chunk=chunk)

    def _allowance(self) -> Allowance:
        return Allowance(self._sizing.candidate_bytes, self._job.max_significant)

    def _scan(self, ranges: ChunkRanges) -> ScanResult:
        job = self._job
        stream = BlockStream(self._dataset, job.intervals, self._filters, self._threads, ranges)
        reach = widest_reach(job.header.tests)
        source = GenotypeScores(job.analysis, stream, self._replicates, reach, self._sizing.batch, job.header.corrected)
        return Scanner(job.header, source, self._allowance(), job.calibration).run(self._threads)
