"""One meta-analysis."""

from dataclasses import dataclass, field

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.base import limits
from qscan_cli.base.settings import Settings
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.run.sizing import FLOAT, SHARE_FOR_CANDIDATES, TABLES_AS_WIDE_AS_THE_BAND, spare_memory, top_region_bytes
from qscan_cli.scan.allowance import Allowance
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.merge import merge
from qscan_cli.scan.merge_plan import Named
from qscan_cli.scan.result import ScanResult
from qscan_cli.scan.scanner import Scanner
from qscan_cli.scores.from_summaries import SummaryScores, describe_traits
from qscan_cli.stats.rebuilt_null import TILES_AT_A_TIME
from qscan_cli.stats.tiles import tile_bytes
from qscan_cli.summaries.consortium import Consortium
from qscan_cli.summaries.genome import Genome
from qscan_cli.summaries.pooling import MOST_OF_A_STUDY, MOST_STARTS, Pooling


@dataclass(frozen=True)
class MetaJob:
    settings: Settings
    consortium: Consortium
    genome: Genome
    lists: VariantLists = field(default_factory=VariantLists)
    annotator: Annotator = field(default_factory=Annotator)
    calibration: Calibration | None = None
    max_significant: int = limits.SIGNIFICANT_VARIANTS

    def run(self, threads: Threads = SERIAL) -> ScanResult:
        settings, result = self.settings, ScanResult.empty("scan", self.settings, describe_traits(self.consortium))
        sizes = len(result.traits), len(result.tests), len(self.consortium.studies)
        candidate_bytes = size_meta(settings, *sizes, threads.count)
        pooling = Pooling(settings, self.lists, self.genome.coverage.names, self.annotator.from_files)
        drawing = settings.threshold is None and self.calibration is None
        source = SummaryScores(self.consortium, self.genome, pooling, drawing)
        scanner = Scanner(result, source, Allowance(candidate_bytes, self.max_significant), self.calibration)
        part = Named("the summaries", scanner.run(threads))
        return merge([[part]], Allowance(candidate_bytes, self.max_significant))


READING_A_SUMMARY = 10 << 20  # its frames, and the tables of its draws


def size_meta(settings: Settings, n_traits: int, n_tests: int, n_studies: int, threads: int) -> int:
    """Refuses a meta-analysis that cannot fit. Returns the most that candidate windows may take."""
    lmax, of_a_study = settings.lmax, max(MOST_OF_A_STUDY, 2 * settings.lmax)
    length = min(MOST_STARTS + lmax, n_studies * of_a_study)
    tables = FLOAT * length * (n_tests * TABLES_AS_WIDE_AS_THE_BAND + 1) * lmax
    factors = FLOAT * (1 + n_studies) * of_a_study**2
    for_each_thread = tables + factors + TILES_AT_A_TIME * tile_bytes(length + of_a_study)
    top_regions = top_region_bytes(settings, n_traits * n_tests)
    needs = {
        "--replicates": FLOAT * n_traits * n_tests * settings.replicates,
        "--threads" if threads > 1 else "--lmax": threads * for_each_thread,
        "the number of studies": n_studies * READING_A_SUMMARY,
        "--top": top_regions,
    }
    return top_regions + int(spare_memory(needs) * SHARE_FOR_CANDIDATES)
