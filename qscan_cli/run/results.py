"""The results of a whole scan, whether it was run at once or merged; and the earlier ones that it must leave."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import log, printable
from qscan_cli.loci.genes import Gene
from qscan_cli.output.files import Contents, Destination, ResultFiles, close_ups, file_stem, landscapes
from qscan_cli.output.findings import log_scan, log_stepwise
from qscan_cli.output.saved_scan import load, save
from qscan_cli.output.tables import regions_table, scan_tables, stepwise_table
from qscan_cli.scan.account import account_for
from qscan_cli.scan.report import Report, make_report
from qscan_cli.scan.result import ScanHeader, ScanResult
from qscan_cli.scan.stepwise import TraitVerdicts, with_shadows

STEPWISE_TABLE = "stepwise.tsv"
ENDINGS = {  # of each command's saved scan, log and tables
    "scan": ("qscan", "log", "regions.tsv", "regions.bed", "variants.tsv", "threshold.tsv", "null.tsv", "studies.tsv"),
    "genes": ("qscan", "log", "genes.tsv", "regions.tsv", "regions.bed", "variants.tsv", "threshold.tsv", "null.tsv"),
    "threshold": ("threshold.qscan", "threshold.log", "threshold.tsv", "null.tsv"),
}


class Reporting(NamedTuple):
    """What the options of those names ask for."""

    genes: list[Gene] | None
    plot: bool
    max_significant: int


def check_owner(prefix: str | None, header: ScanHeader, reused: Mapping[str, Array]) -> None:
    """A scan and a calibration both write threshold.tsv and null.tsv, and neither may replace the other's.
    `reused` has the traits' null maxima, where they come from a calibration."""
    if prefix is None:
        return
    holds_scan = os.path.exists(f"{prefix}.qscan") or os.path.exists(f"{prefix}.regions.tsv")
    holds_genes = os.path.exists(f"{prefix}.genes.tsv") and os.path.exists(f"{prefix}.qscan")
    if header.has_regions and holds_scan and holds_genes != header.settings.is_of_genes:
        theirs = "`qscan genes`" if holds_genes else "a scan of windows"
        raise QscanError(
            f"the prefix {prefix} holds the results of {theirs}, which this would replace: choose another --out"
        )
    if not header.has_regions and holds_scan:
        raise QscanError(f"the prefix {prefix} holds a scan, whose tables this would replace: choose another --out")
    if header.has_regions and not holds_scan and os.path.exists(path := f"{prefix}.threshold.qscan"):
        earlier = load(path)
        own = {trait.name: reused.get(trait.name, ()) for trait in header.traits}
        same = (np.array_equal(old.maxima.values, own.get(name, ())) for name, old in earlier.gathered.items())
        if earlier.header.settings.alpha == header.settings.alpha and all(same):  # the scan writes those rows again
            return
        raise QscanError(
            f"the prefix {prefix} holds the results of `qscan threshold`, whose tables this would replace: "
            "choose another --out"
        )


def write_results(
    result: ScanResult,
    reporting: Reporting,
    destination: Destination,
    judge: Callable[[Report], Sequence[TraitVerdicts]] | None = None,
) -> None:
    """The scan may have taken hours, so it is written before `judge`, which is --stepwise, and before the figures."""
    result, fault = account_for(result.with_genes(reporting.genes))
    saved_ending, log_ending, main_table, *_ = ENDINGS[result.header.command]
    if fault and not destination.prefix:
        raise QscanError(fault)
    if fault and any(os.path.exists(f"{destination.prefix}.{ending}") for ending in (saved_ending, main_table)):
        destination = replace(destination, prefix=f"{destination.prefix}.unchecked")  # a good result must stay
    report = make_report(result)
    log_scan(report)
    contents: Contents = {**scan_tables(report), saved_ending: partial(save, result)}
    prefix = destination.prefix
    if prefix:
        _warn_of_files_not_replaced(prefix, report, bool(judge), reporting.plot)
    if not prefix or not (fault or judge or reporting.plot):
        destination.finish(contents, log_ending)
        return

    def log_with(last_line: str) -> bytes:
        return f"{destination.transcript.text()}{printable(last_line)}\n".encode()

    saved = f"the scan is saved as {prefix}.{saved_ending}"
    with ResultFiles(prefix) as files:
        for ending, content in contents.items():
            files.write(ending, content)
        files.write(log_ending, log_with(f"Error: {saved}, but {fault}" if fault else f"Unfinished, but {saved}."))
        files.retire(_to_be_replaced(prefix, report, bool(judge), reporting.plot))
    if fault:
        raise QscanError(f"{saved}, but {fault}")
    if judge:
        with _saved_before("--stepwise", saved), ResultFiles(prefix) as files:
            log_stepwise(judged := judge(report))
            files.write(STEPWISE_TABLE, stepwise_table(judged))
            report = with_shadows(report, judged)
            files.write("regions.tsv", regions_table(report))
    if reporting.plot:
        with _saved_before("--plot", saved), ResultFiles(prefix) as files:
            from qscan_cli.output.plots.figures import write_figures

            write_figures(files, report)
    destination.finish({}, log_ending)


def finish_with_figures(
    destination: Destination, contents: Contents, log_ending: str, draw: Callable[[ResultFiles], None] | None
) -> None:
    """The tables are written first, so that they outlast a failure of `draw`, which is --plot."""
    if not draw or not (prefix := destination.prefix):
        destination.finish(contents, log_ending)
        return
    with ResultFiles(prefix) as files:
        for ending, content in contents.items():
            files.write(ending, content)
    saved = "the results are saved as " + " and ".join(f"{prefix}.{ending}" for ending in contents)
    with _saved_before("--plot", saved), ResultFiles(prefix) as files:
        draw(files)
    destination.finish({}, log_ending)


@contextmanager
def _saved_before(option: str, saved: str) -> Iterator[None]:
    """Runs an option's step, whose failure must say what is safe."""
    log.info(f"Now {option}; {saved}.")
    try:
        yield
    except QscanError as error:
        raise QscanError(f"{saved}, but {option} failed: {error}") from None


def _to_be_replaced(prefix: str, report: Report, stepwise: bool, plot: bool) -> list[str]:
    """Lists an earlier scan's files that would pass for this one's, should the step that replaces them fail."""
    paths = [f"{prefix}.{STEPWISE_TABLE}"] if stepwise else []
    names = [trait.name for trait in report.traits]
    for stem in (f"{prefix}.{file_stem(name, names)}" for name in names if plot):
        paths += [*close_ups(stem, "png"), *(f"{stem}.{kind}.png" for kind in ("landscape", "null", "qq"))]
    return list(filter(os.path.exists, paths))


def _warn_of_files_not_replaced(prefix: str, report: Report, stepwise: bool, plot: bool) -> None:
    if not stepwise and os.path.exists(table := f"{prefix}.{STEPWISE_TABLE}"):
        log.warning(f"{table} is of an earlier scan, whose regions may differ: run `qscan stepwise` again")
    drawn = landscapes(prefix, [trait.name for trait in report.traits])
    if stale := [path for path in drawn if not (plot and path.endswith(".png"))]:
        log.warning(f"the figures, such as {some(stale)}, are of an earlier scan: run `qscan plot` again")
