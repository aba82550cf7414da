"""`summarize` and `meta`, from their checked options on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.base import limits
from qscan_cli.base.annotations import Weight
from qscan_cli.base.errors import CallError
from qscan_cli.base.intervals import parse_intervals
from qscan_cli.base.memory import Room
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.base.threads import SERIAL, Threads
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.genotypes.ranges import ChunkRanges
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.output.files import Destination
from qscan_cli.run.sizing import (
    FLOAT,
    SHARE_FOR_CANDIDATES,
    TABLES_AS_WIDE_AS_THE_BAND,
    check_summary_fits,
    top_region_bytes,
)
from qscan_cli.scan.account import account_for_summary
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.candidates import Allowance
from qscan_cli.scan.merge import merge_one
from qscan_cli.scan.result import READING, ScanHeader, ScanResult, corrected_traits
from qscan_cli.scan.scanner import Scanner
from qscan_cli.scores.analysis import advise_on_summary, prepare_analysis
from qscan_cli.scores.from_summaries import SummaryScores, describe_traits
from qscan_cli.scores.to_summary import RECORDED_SETTINGS, Summariser
from qscan_cli.stats.rebuilt_null import TILES_AT_A_TIME
from qscan_cli.stats.registry import chosen_tests
from qscan_cli.stats.replicates import tile_bytes
from qscan_cli.summaries.consortium import Consortium
from qscan_cli.summaries.genome import Genome
from qscan_cli.summaries.pooling import MOST_OF_A_STUDY, MOST_STARTS, Pooling
from qscan_cli.summaries.reader import Summary

READING_A_SUMMARY = 10 << 20  # its frames, and the tables of its draws


def run_summarize(
    inputs: Inputs, settings: Settings, study: str, band: int, destination: Destination, threads: Threads
) -> None:
    intervals = parse_intervals(inputs.region)
    dataset = open_genotypes(inputs.genotypes, settings)
    ranges = ChunkRanges(dataset.ranges(intervals))
    analysis = prepare_analysis(inputs, settings, dataset, threads, advise=advise_on_summary)
    shown = {name: getattr(analysis.settings, name) for name in ("family", "transform", *RECORDED_SETTINGS)}
    destination.log_settings(shown | {"band": band, "study": study})
    check_summary_fits(analysis, band, threads.count)
    stream = BlockStream(dataset, intervals, analysis.filters(), threads, ranges)

    def write(file: BinaryIO) -> None:
        Summariser(study, band, analysis, stream).write(file, threads)
        account_for_summary(analysis, stream)

    destination.finish({"qsum": write}, "summarize.log")


@dataclass(frozen=True)
class MetaInputs:
    """Each field is named after its option."""

    summaries: Sequence[str]
    region: Sequence[str] = ()
    pheno_name: Sequence[str] = ()
    extract: Sequence[str] = ()
    exclude: Sequence[str] = ()
    annotation_file: Sequence[str] = ()
    annotation_pos: Sequence[str] = ()


class MetaJob:
    def __init__(self, inputs: MetaInputs, settings: Settings, calibration: Calibration | None = None) -> None:
        """Reads the summaries' headers and the other inputs, and checks that they go together."""
        intervals = parse_intervals(inputs.region)
        self._consortium = Consortium([Summary(path) for path in inputs.summaries], inputs.pheno_name)
        self._consortium.describe(settings.max_maf)
        self._genome = Genome(self._consortium, intervals)
        self._genome.warn_of_gaps()
        key = settings.weight_info
        annotator = Annotator(
            [Weight(key, key)] if key else settings.annotations, inputs.annotation_file, inputs.annotation_pos
        )
        if keys := [key.name for key in annotator.info_keys if not key.is_optional]:
            raise CallError(f"summaries have no INFO, so {keys[0]} must be a column of an --annotation-file")
        annotator = annotator.given_info(())
        lists = VariantLists.read(inputs.extract, inputs.exclude)
        settings = replace(settings, **lists.digests())
        self._pooling = Pooling(settings, lists, self._genome.coverage.names, annotator.annotate)
        self._calibration = calibration
        traits = describe_traits(self._consortium)
        if calibration:
            calibration.check(settings, traits)
        tests = calibration.own_tests(chosen_tests(settings)) if calibration else chosen_tests(settings)
        for test in tests:
            if test.layout.reach.bases or test.layout.reach.variants > settings.lmax:
                raise CallError(f"summaries lack the covariances that the test {test.name} needs, beyond --lmax")
        skipped: dict[str, str] | None = None if inputs.pheno_name else {}
        self.header = ScanHeader(
            "scan",
            settings,
            tests,
            traits,
            corrected=corrected_traits(settings, traits, calibration.header if calibration else None),
            reading=READING,
            calibrated=bool(calibration),
            skipped=skipped,
        )

    def run(
        self, threads: Threads = SERIAL, max_significant: int = limits.SIGNIFICANT_VARIANTS, room: Room | None = None
    ) -> ScanResult:
        candidate_bytes = _candidate_bytes(self.header, len(self._consortium.studies), threads.count, room or Room())
        drawing = self.header.settings.threshold is None and self._calibration is None
        source = SummaryScores(self._consortium, self._genome, self._pooling, drawing, self.header.corrected)
        result = Scanner(self.header, source, Allowance(candidate_bytes, max_significant), self._calibration).run(
            threads
        )
        return merge_one("the summaries", result, Allowance(candidate_bytes, max_significant))


def _candidate_bytes(header: ScanHeader, n_studies: int, threads: int, room: Room) -> int:
    """Refuses a meta-analysis that cannot fit. Returns the most that candidate windows may take."""
    settings = header.settings
    n_scans = len(header.traits) * len(header.tests)
    of_a_study = max(MOST_OF_A_STUDY, 2 * settings.lmax)
    length = min(MOST_STARTS + settings.lmax, n_studies * of_a_study)
    tables = FLOAT * length * (len(header.tests) * TABLES_AS_WIDE_AS_THE_BAND + 1) * settings.lmax
    factors = FLOAT * (1 + n_studies) * of_a_study**2
    for_each_thread = tables + factors + TILES_AT_A_TIME * tile_bytes(length + of_a_study)
    top_regions = top_region_bytes(settings, n_scans) * (1 + n_studies)
    needs = {
        "--replicates": FLOAT * n_scans * settings.replicates,
        "--threads" if threads > 1 else "--lmax": threads * for_each_thread,
        "the number of studies": n_studies * READING_A_SUMMARY,
        "--top": top_regions,
    }
    return top_regions + int(room.spare(room.in_use(), needs) * SHARE_FOR_CANDIDATES)
