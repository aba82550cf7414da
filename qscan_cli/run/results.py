"""The results of a whole scan, whether it was run at once or merged; and the earlier ones that it must leave."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import log
from qscan_cli.loci.genes import Gene
from qscan_cli.output.files import Contents, Destination, ResultFiles, landscapes
from qscan_cli.output.findings import log_scan, log_stepwise
from qscan_cli.output.saved_scan import load, save
from qscan_cli.output.tables import scan_tables, stepwise_table
from qscan_cli.scan.account import account_for
from qscan_cli.scan.report import Report, make_report
from qscan_cli.scan.result import ScanHeader, ScanResult
from qscan_cli.scan.stepwise import TraitVerdicts

STEPWISE_TABLE = "stepwise.tsv"
ENDINGS = {  # of each command's saved scan, log and tables
    "scan": ("qscan", "log", "regions.tsv", "regions.bed", "variants.tsv", "threshold.tsv", "null.tsv"),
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
    holds_scan = _holds_scan(prefix)
    if not header.has_regions and holds_scan:
        raise QscanError(f"the prefix {prefix} holds a scan, whose tables this would replace: choose another --out")
    if header.has_regions and not holds_scan and os.path.exists(path := f"{prefix}.threshold.qscan"):
        earlier = load(path)
        own = {trait.name: reused.get(trait.name, ()) for trait in header.traits}
        same = (np.array_equal(theirs.maxima.values, own.get(name, ())) for name, theirs in earlier.gathered.items())
        if earlier.header.settings.alpha == header.settings.alpha and all(same):  # the scan writes those rows again
            return
        raise QscanError(
            f"the prefix {prefix} holds the results of `qscan threshold`, whose tables this would replace: "
            "choose another --out"
        )


def _holds_scan(prefix: str) -> bool:
    return os.path.exists(f"{prefix}.qscan") or os.path.exists(f"{prefix}.regions.tsv")


def write_results(
    result: ScanResult,
    reporting: Reporting,
    destination: Destination,
    judge: Callable[[Report], Sequence[TraitVerdicts]] | None = None,
) -> None:
    """The scan may have taken hours, so it is written before `judge`, which is --stepwise, and before the figures."""
    result, fault = account_for(result.with_genes(reporting.genes))
    saved_ending, log_ending, *_ = ENDINGS[result.header.command]
    if fault and not destination.prefix:
        raise QscanError(fault)
    if fault and os.path.exists(f"{destination.prefix}.{saved_ending}"):  # a mistake must not replace a good result
        destination = replace(destination, prefix=f"{destination.prefix}.unchecked")
    report = make_report(result)
    log_scan(report)
    contents: Contents = {**scan_tables(report), saved_ending: partial(save, result)}
    prefix = destination.prefix
    if prefix:
        _warn_of_files_not_replaced(prefix, report, bool(judge), reporting.plot)
    if not prefix or not (fault or judge or reporting.plot):
        destination.finish(contents, log_ending)
        return
    with ResultFiles(prefix) as files:
        for ending, content in contents.items():
            files.write(ending, content)
        files.write(log_ending, destination.transcript.text().encode())
        files.retire(filter(os.path.exists, [f"{prefix}.{STEPWISE_TABLE}"] if judge else []))
    saved = f"the scan is saved as {prefix}.{saved_ending}"
    if fault:
        raise QscanError(f"{saved}, but {fault}")
    if judge:
        try:
            log_stepwise(judged := judge(report))
        except QscanError as error:
            raise QscanError(f"{saved}, but --stepwise failed: {error}") from None
        with ResultFiles(prefix) as files:
            files.write(STEPWISE_TABLE, stepwise_table(judged))
    with ResultFiles(prefix) as files:
        if reporting.plot:
            from qscan_cli.output.plots.figures import write_figures

            write_figures(files, report)
        destination.finish_among(files, {}, log_ending)


def _warn_of_files_not_replaced(prefix: str, report: Report, stepwise: bool, plot: bool) -> None:
    if not stepwise and os.path.exists(table := f"{prefix}.{STEPWISE_TABLE}"):
        log.warning(f"{table} is of an earlier scan, whose regions may differ: run `qscan stepwise` again")
    drawn = landscapes(prefix, [trait.name for trait in report.traits])
    if stale := [path for path in drawn if not (plot and path.endswith(".png"))]:
        log.warning(f"the figures, such as {some(stale)}, are of an earlier scan: run `qscan plot` again")
