"""One scan, run whole or as a chunk."""

from collections.abc import Sequence
from dataclasses import dataclass

from qscan_cli.base import limits
from qscan_cli.base.intervals import Interval
from qscan_cli.base.settings import Settings
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.ranges import ChunkRanges, FileRange, chunk_ranges
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.run.sizing import size_scan
from qscan_cli.scan.allowance import Allowance
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.merge import merge
from qscan_cli.scan.merge_plan import Named
from qscan_cli.scan.result import Chunk, ScanResult
from qscan_cli.scan.scanner import Scanner
from qscan_cli.scores.analysis import Analysis
from qscan_cli.scores.from_genotypes import GenotypeScores, make_replicates
from qscan_cli.stats.registry import chosen_null
from qscan_cli.stats.window_tests import Test


@dataclass(frozen=True)
class Job:
    """All that a scan needs beside the genotypes."""

    command: str  # scan or threshold
    settings: Settings
    tests: Sequence[Test]
    analysis: Analysis
    intervals: Sequence[Interval]  # --region
    calibration: Calibration | None = None
    max_significant: int = limits.SIGNIFICANT_VARIANTS

    def empty_result(self) -> ScanResult:
        result = ScanResult.empty(
            self.command, self.settings, [trait.info for trait in self.analysis.traits], self.tests
        )
        result.skipped = self.analysis.skipped
        if self.settings.threshold is None:
            versions = self.calibration.draws if self.calibration else self.draw_versions()
            for trait in result.traits:
                trait.draws = versions[trait.name]
        return result

    def draw_versions(self) -> dict[str, int]:
        null = chosen_null(self.settings)
        return {trait.name: null.version(trait.model) for trait in self.analysis.traits}


class Runner:
    """Scans any number of a job's chunks, with the same draws."""

    def __init__(self, job: Job, dataset: Dataset, ranges: Sequence[FileRange], threads: Threads = SERIAL) -> None:
        """`ranges` are the dataset's for the job's intervals."""
        self._job, self._dataset, self._ranges, self._threads = job, dataset, ranges, threads
        drawing = job.settings.threshold is None and job.calibration is None
        self._sizing = size_scan(job.analysis, job.settings, len(job.tests), drawing, threads.count)
        self._filters = job.analysis.filters(job.settings)
        self._replicates = make_replicates(job.analysis, job.settings, self._sizing.kept_draws) if drawing else {}

    def whole(self) -> ScanResult:
        return merge([[Named("the genotypes", self._scan(ChunkRanges(self._ranges)))]], self._allowance())

    def chunk(self, chunk: Chunk) -> ScanResult:
        result = self._scan(chunk_ranges(self._dataset.sources, self._ranges, chunk.index, chunk.count))
        result.chunk = chunk
        return result

    def _allowance(self) -> Allowance:
        return Allowance(self._sizing.candidate_bytes, self._job.max_significant)

    def _scan(self, ranges: ChunkRanges) -> ScanResult:
        job, sizing = self._job, self._sizing
        stream = BlockStream(self._dataset, job.intervals, self._filters, self._threads, ranges)
        lmax = max(test.lmax for test in job.tests)
        source = GenotypeScores(job.analysis, stream, self._replicates, lmax, sizing.batch)
        return Scanner(job.empty_result(), source, self._allowance(), job.calibration).run(self._threads)
