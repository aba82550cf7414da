"""One meta-analysis."""

from dataclasses import dataclass, field

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.base import limits
from qscan_cli.base.executor import SERIAL, Executor
from qscan_cli.base.settings import Settings
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.run.meta_sizing import size_meta
from qscan_cli.scan.allowance import Allowance
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.merge import merge
from qscan_cli.scan.merge_plan import Named
from qscan_cli.scan.result import ScanResult
from qscan_cli.scan.scanner import Scanner
from qscan_cli.scores.from_summaries import SummaryScores, describe_traits
from qscan_cli.summaries.consortium import Consortium
from qscan_cli.summaries.genome import Genome
from qscan_cli.summaries.pooling import Pooling


@dataclass(frozen=True)
class MetaJob:
    settings: Settings
    consortium: Consortium
    genome: Genome
    lists: VariantLists = field(default_factory=VariantLists)
    annotator: Annotator = field(default_factory=Annotator)
    calibration: Calibration | None = None
    max_significant: int = limits.SIGNIFICANT_VARIANTS

    def run(self, executor: Executor = SERIAL) -> ScanResult:
        settings, result = self.settings, ScanResult.empty("scan", self.settings, describe_traits(self.consortium))
        sizes = len(result.traits), len(result.tests), len(self.consortium.studies)
        candidate_bytes = size_meta(settings, *sizes, executor.threads)
        pooling = Pooling(settings, self.lists, self.genome.coverage.names, self.annotator.from_files)
        drawing = settings.threshold is None and self.calibration is None
        source = SummaryScores(self.consortium, self.genome, pooling, drawing)
        scanner = Scanner(result, source, Allowance(candidate_bytes, self.max_significant), self.calibration)
        part = Named("the summaries", scanner.run(executor))
        return merge([[part]], Allowance(candidate_bytes, self.max_significant))
