"""`scan`, `genes`, `threshold` and `stepwise`, from their checked options to their results. Start reading here."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.annotations.gene_finder import GeneFinder, annotator_of_genes
from qscan_cli.base.errors import CallError, QscanError
from qscan_cli.base.intervals import Interval
from qscan_cli.base.log import log
from qscan_cli.base.memory import Room
from qscan_cli.base.settings import Inputs, Settings, StepwiseRules, option
from qscan_cli.base.threads import Threads
from qscan_cli.genotypes.dataset import Dataset, open_genotypes
from qscan_cli.output.files import Destination
from qscan_cli.output.findings import log_stepwise
from qscan_cli.output.saved_scan import save
from qscan_cli.output.tables import stepwise_table
from qscan_cli.run import cluster
from qscan_cli.run.chunks import chunk_name, make_chunks, run_all_chunks
from qscan_cli.run.job import Job, Runner, ranges_to_read, scan_header
from qscan_cli.run.results import STEPWISE_TABLE, Reporting, check_owner, write_results
from qscan_cli.run.sizing import SHARE_FOR_FITS, size_scan
from qscan_cli.scan.account import account_for
from qscan_cli.scan.calibration import Calibration
from qscan_cli.scan.report import Report, make_report
from qscan_cli.scan.result import Chunk, ScanResult
from qscan_cli.scan.stepwise import TraitVerdicts, stepwise
from qscan_cli.scores.analysis import prepare_analysis


@dataclass(frozen=True)
class ScanCall:
    command: str
    inputs: Inputs
    intervals: Sequence[Interval]
    settings: Settings
    calibration: Calibration | None
    rules: StepwiseRules | None  # with --stepwise
    n_chunks: int | None  # N of --chunks N, or of --chunk K/N
    only_chunk: int | None  # K
    scheduler: str | None
    room: Room


def open_annotated(inputs: Inputs, settings: Settings) -> tuple[Settings, Dataset, Annotator]:
    """The settings gain what the files of genes add to them."""
    if settings.is_of_genes:
        annotator, settings = annotator_of_genes(inputs, settings)
    else:
        annotator = Annotator(settings.annotations, inputs.annotation_file, inputs.annotation_pos)
    dataset = open_genotypes(inputs.genotypes, settings, annotator.info_keys)
    annotator = annotator.given_info(dataset.info_keys)
    return replace(settings, set_by=None if settings.sets else annotator.gene_key), dataset, annotator


def run_scan(call: ScanCall, reporting: Reporting, destination: Destination, threads: Threads) -> None:
    inputs = call.inputs
    if call.scheduler:
        cluster.check_scheduler(call.scheduler)
    settings, dataset, annotator = open_annotated(inputs, call.settings)
    if call.rules and not dataset.on_disk:
        raise CallError("--stepwise reads the genotypes again, so they cannot come from a pipe")
    genes = GeneFinder(annotator) if settings.is_of_genes else None
    # An unknown chromosome or a stale index fails before the tables are read.
    ranges = ranges_to_read(dataset, call.intervals, genes)
    if call.n_chunks:
        dataset.check_splittable()
    is_one_chunk, for_fits = bool(call.only_chunk), SHARE_FOR_FITS if dataset.on_disk else 1
    analysis = prepare_analysis(
        inputs, settings, dataset, threads, annotator, genes, is_one_chunk, room=call.room, share_for_fits=for_fits
    )
    destination.log_settings(analysis.settings.in_force() | (vars(call.rules) if call.rules else {}))
    header = scan_header(call.command, analysis, call.calibration)
    check_owner(destination.prefix, header, call.calibration.null_maxima if call.calibration else {})
    job = Job(header, analysis, call.intervals, call.calibration, reporting.max_significant, call.room)

    def scan_chunks(chunks: Sequence[Chunk]) -> Iterable[ScanResult]:
        if call.scheduler:
            return cluster.run_on_cluster(call.scheduler, job, inputs.genotypes, call.settings.field, chunks)
        return map(Runner(job, dataset, ranges, threads).chunk, chunks)

    if call.n_chunks and call.only_chunk:
        (chunk,) = make_chunks(job, dataset, [call.only_chunk], call.n_chunks)
        (result,) = scan_chunks([chunk])
        result, _ = account_for(result.with_genes(reporting.genes))
        log.info("This is one chunk: `qscan merge` on all of them gives the regions and the threshold.")
        name = chunk_name(call.command, chunk)
        destination.finish({f"{name}.qscan": partial(save, result)}, f"{name}.log")
        return
    if call.n_chunks and destination.prefix:
        result = run_all_chunks(job, dataset, ranges, call.n_chunks, destination.prefix, scan_chunks)
    else:
        result = Runner(job, dataset, ranges, threads).whole()

    def judge(report: Report) -> list[TraitVerdicts]:
        assert call.rules
        wanted = {trait.name for trait in report.traits}
        passes = (names & wanted for names in size_scan(analysis, header.tests, False, threads.count, call.room).passes)
        by_pass = (stepwise(report, analysis.of(names), dataset, call.rules, threads) for names in passes if names)
        judged = {own.trait.name: own for of_pass in by_pass for own in of_pass}
        return [judged[trait.name] for trait in report.traits]

    write_results(result, reporting, destination, judge if call.rules else None)


def stepwise_settings(path: str, saved: Settings, repeated: dict[str, Any], kinship_cutoff: float | None) -> Settings:
    """Takes a saved scan's settings. Those that the user `repeated` must agree with them."""
    if saved.is_of_summaries:
        raise QscanError(
            f"{path} comes from `qscan meta`, and stepwise needs genotypes: have the studies summarise "
            "again with --condition on the lead variants"
        )
    if saved.is_of_genes:
        raise QscanError(
            f"{path} comes from `qscan genes`: to tell a gene from a shadow, `qscan inspect` it with --condition"
        )
    cutoff = kinship_cutoff if saved.kinship_cutoff is None else saved.kinship_cutoff
    settings = replace(replace(saved, kinship_cutoff=cutoff), **repeated)
    difference = saved.difference(settings, ignored=["field", "extract", "exclude"])
    if difference or settings.keep_failed_calls != saved.keep_failed_calls:
        difference = difference or "--keep-failed-calls (false and true)"
        raise QscanError(f"the saved scan and this command differ in {difference}: leave that option out")
    return settings


@contextmanager
def _crediting_the_scan(taken: Sequence[str]) -> Iterator[None]:
    """An error that begins with an option says so if that was taken from the saved scan."""
    try:
        yield
    except QscanError as error:
        if re.split("[ :]", str(error))[0] in map(option, taken):
            raise QscanError(f"these inputs do not fit the saved scan's {error}") from None
        raise


def run_stepwise(
    result: ScanResult,
    inputs: Inputs,
    settings: Settings,
    repeated: Collection[str],
    rules: StepwiseRules,
    destination: Destination,
    threads: Threads,
) -> None:
    """`repeated` names the settings that the user gave. The others are those of the saved scan."""
    of_the_scan = replace(inputs, pheno_name=inputs.pheno_name or tuple(result.gathered))
    taken = [name for name in vars(settings) if name not in (*repeated, "extract", "exclude")]
    with _crediting_the_scan(taken if inputs.pheno_name else [*taken, "pheno_name"]):
        dataset = open_genotypes(inputs.genotypes, settings, insist="field" in repeated)
        analysis = prepare_analysis(of_the_scan, settings, dataset, threads)
    if difference := result.header.settings.difference(analysis.settings, ignored=["field"]):
        raise QscanError(f"the saved scan and this command differ in {difference}: give the lists of the scan")
    destination.log_settings(vars(analysis.settings) | vars(rules))
    header = result.header.with_tails_of(trait.info for trait in analysis.traits)
    judged = stepwise(make_report(ScanResult(header, result.gathered)), analysis, dataset, rules, threads)
    log_stepwise(judged)
    destination.finish({STEPWISE_TABLE: stepwise_table(judged)}, "stepwise.log")
