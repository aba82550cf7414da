"""`qscan inspect`, from its checked options to its files."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace as changed

from qscan_cli.annotations.gene_finder import GeneFinder
from qscan_cli.base import limits
from qscan_cli.base.errors import CallError, QscanError, some
from qscan_cli.base.log import count, log, printable
from qscan_cli.base.memory import Room
from qscan_cli.base.settings import GENES, OMNIBUS, Inputs, Settings
from qscan_cli.base.threads import Threads
from qscan_cli.genotypes.ranges import ChunkRanges
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.loci.given_regions import GivenRegion
from qscan_cli.output.files import Contents, Destination, ResultFiles
from qscan_cli.output.findings import log_inspected
from qscan_cli.output.saved_scan import load_header
from qscan_cli.output.tables import carriers_table, inspect_table
from qscan_cli.run.results import finish_with_figures
from qscan_cli.run.scanning import open_annotated
from qscan_cli.run.sizing import size_inspection
from qscan_cli.scan.account import account_for_stream
from qscan_cli.scan.inspection import Inspected, Inspector, Question, intervals_to_read
from qscan_cli.scan.result import ScanHeader
from qscan_cli.scores.analysis import Analysis, prepare_analysis
from qscan_cli.stats.registry import chosen_tests
from qscan_cli.stats.window_tests import Test

TABLE, CARRIERS, LOG = ENDINGS = ("inspect.tsv", "carriers.tsv", "inspect.log")
PLAIN_TESTS = ("q", "m", "z")
THREE_TESTS = ("dispersion", "ultra-rare", "burden")
OF_ANNOTATIONS = ("annotate", "mask", "annotation_file", "annotation_pos")
OF_GENES = ("set_by", "sets", "anno_file", "set_list", "mask_def")
FOR_ANY_COHORT = ("max_maf", "transform", "weights")
SAME_COUNT = 1e-3  # a copy in another format may round its dosages


class Wanted(NamedTuple):
    """What the options of those names ask for."""

    carriers: bool
    plot: bool


def options_for(regions: Sequence[GivenRegion], given: dict[str, Any]) -> dict[str, Any]:
    """Takes the statistic from the rows, and sets aside the options that they have no use for."""
    tests = {region.test for region in regions}
    kinds = {GENES if region.gene else region.test if region.test in PLAIN_TESTS else OMNIBUS for region in regions}
    if len(kinds) > 1:
        raise QscanError(
            f"the regions come from different kinds of scan ({some(sorted(map(str, kinds)))}): inspect each apart"
        )
    statistic = next(iter(kinds), OMNIBUS)
    needs_annotations = statistic == GENES or any(":" in (test or "") for test in tests)
    idle = (() if needs_annotations else OF_ANNOTATIONS) + (() if statistic == GENES else OF_GENES)
    has_long = any((test or "").startswith("long-") for test in tests)
    own = {"statistic": statistic, "long": limits.SHORTEST_LONG if has_long else None}
    return given | own | {name: () if name in OF_ANNOTATIONS else None for name in idle}


def scan_beside(path: str) -> ScanHeader | None:
    """Finds the saved scan that goes with a regions.tsv or a genes.tsv. It serves only for warnings."""
    prefix, found = re.subn(r"\.(regions|genes)\.tsv$", "", path)
    try:
        return load_header(f"{prefix}.qscan") if found else None
    except (OSError, QscanError):
        return None


def run_inspect(
    regions: Sequence[GivenRegion],
    scan: ScanHeader | None,
    inputs: Inputs,
    settings: Settings,
    wanted: Wanted,
    destination: Destination,
    threads: Threads,
    room: Room,
) -> None:
    if not inputs.set_list:  # regenie's masks are not known yet
        _tests_of(regions, settings)
    settings, dataset, annotator = open_annotated(inputs, settings)
    tests = _tests_of(regions, settings)
    genes = GeneFinder(annotator) if settings.is_of_genes else None
    of_the_rows = () if inputs.pheno_name else {region.trait for region in regions if region.trait}
    analysis = prepare_analysis(
        inputs, settings, dataset, threads, annotator, genes, only=of_the_rows, keeps_values=True, room=room
    )
    carriers_in_a_lot = size_inspection(analysis, threads.count, room)
    hidden = ("statistic", "lmin", "lmax", "long", "alpha", "overlap", "top", "sets")
    destination.log_settings({name: value for name, value in vars(analysis.settings).items() if name not in hidden})
    questions = _questions(regions, tests, analysis, were_named=bool(inputs.pheno_name))
    intervals = intervals_to_read(questions, dataset.chromosomes(use_index=True), dataset.lists_its_chromosomes())
    ranges = ChunkRanges(dataset.ranges(intervals) if intervals else [])
    stream = BlockStream(dataset, intervals, analysis.filters(), threads, ranges)
    found = Inspector(analysis, questions, any(wanted), carriers_in_a_lot).run(stream, threads)
    stream.coverage.asked = []  # a region on a chromosome that the genotypes lack has its row, and a warning
    account_for_stream(analysis, stream)
    log_inspected(found, stream.coverage.names)
    _compare_with_the_scan(found, scan, analysis)
    contents: Contents = {TABLE: inspect_table(found)}
    if wanted.carriers:
        contents = {**contents, CARRIERS: carriers_table(found, analysis.ids)}

    def draw(files: ResultFiles) -> None:
        from qscan_cli.output.plots.figures import write_carrier_figures

        write_carrier_figures(files, found)

    finish_with_figures(destination, contents, LOG, draw if wanted.plot else None)


def _compare_with_the_scan(found: Sequence[Inspected], scan: ScanHeader | None, analysis: Analysis) -> None:
    """Another cohort has other counts and another model, but should be given the same meaning of rare."""
    theirs = {trait.name: trait for trait in scan.traits} if scan else {}
    of_the_same_people = [
        trait.info
        for trait in analysis.traits
        if trait.name in theirs and theirs[trait.name].digests.samples == trait.info.digests.samples
    ]
    ignored = [name for name in vars(analysis.settings) if name not in FOR_ANY_COHORT]
    of_genotypes = scan and not scan.settings.is_of_summaries
    differences = [scan.settings.difference(analysis.settings, ignored)] if scan and of_genotypes else []
    if not analysis.conditioned_on:
        differences += [theirs[info.name].difference(info) for info in of_the_same_people]
    if difference := next(filter(None, differences), None):
        log.warning(f"the scan of these regions and this command differ in {difference}, and so may the effects")
    recounted = [
        own.question.trait_name
        for own in found
        if own.n_variants and (mac := own.question.region.mac) and not math.isclose(own.mac, mac, rel_tol=SAME_COUNT)
    ]
    counts = f"The allele counts of {count(len(recounted), 'region')} are not those of the given table"
    if any(info.name in recounted for info in of_the_same_people):
        log.warning(f"{counts.lower()}, in the same people: give the filters and masks of the scan")
    elif recounted:
        log.info(f"{counts}. Unless this is another cohort, give the filters and masks of the scan.")


def _tests_of(regions: Sequence[GivenRegion], settings: Settings) -> list[list[Test]]:
    """A given variant is tested however rare it is here."""
    by_name = {
        test.name: changed(test, weighting=changed(test.weighting, least_mac=0)) for test in chosen_tests(settings)
    }
    found = []
    for region in regions:
        names = (
            [region.test] if region.test else [own + (f":{region.mask}" if region.mask else "") for own in THREE_TESTS]
        )
        if names[0] not in by_name:
            kind, _, annotation = names[0].partition(":")
            if not annotation or kind.removeprefix("part-") not in THREE_TESTS:
                raise QscanError(f"the region {region.name} has the test {names[0]}, which is none of qscan's")
            option = f"--mask {annotation}=..." + (" or --mask-def" if region.gene else f" or --annotate {annotation}")
            if region.gene and annotation == "all":
                raise CallError(f"the region {region.name} was found without a mask: leave out --mask")
            raise CallError(
                f"the region {region.name} has the test {names[0]}, so it needs {option} again, with its files"
            )
        found.append([by_name[name] for name in names])
    return found


def _questions(
    regions: Sequence[GivenRegion], tests: Sequence[list[Test]], analysis: Analysis, were_named: bool
) -> list[Question]:
    """A row goes with its own trait, and a BED interval with each."""
    traits = {printable(trait.name): trait for trait in analysis.traits}
    theirs = list(dict.fromkeys(region.trait for region in regions if region.trait))
    if theirs and traits.keys().isdisjoint(theirs):
        if len(theirs) > 1 or len(traits) > 1:
            raise QscanError(
                f"the regions are of {some(theirs)}, and the tables have {some(traits)}: a trait may have another name "
                "only if the regions are of one, and --pheno-name names one"
            )
        log.info(f"The regions of {theirs[0]} are tested in {analysis.traits[0].name}.")
        traits = {theirs[0]: analysis.traits[0]}
    lacking = [name for name in theirs if name not in traits]
    if lacking and were_named:
        log.info(
            f"The regions of {count(len(lacking), 'trait')} that --pheno-name does not name are left out "
            f"({some(lacking)})."
        )
    elif lacking:
        log.warning(f"{some(lacking)} could not be analysed or is not in the tables, so its regions' rows are empty")
    questions = []
    for region, own in zip(regions, tests, strict=True):
        for name in [region.trait] if region.trait else traits:
            if name in traits:
                questions.append(Question(region, traits[name].name, traits[name], own))
            elif not were_named:
                questions.append(Question(region, name, None, own))
    return questions
