"""The outputs of a whole scan, whether it was run at once or merged."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import log
from qscan_cli.commands.invocation import Contents, Invocation
from qscan_cli.output.files import ResultFiles
from qscan_cli.output.findings import log_scan, log_stepwise
from qscan_cli.output.plots.names import landscapes
from qscan_cli.output.saved_scan import save
from qscan_cli.output.tables import scan_tables, stepwise_table
from qscan_cli.scan.account import account_for
from qscan_cli.scan.report import Report, make_report
from qscan_cli.scan.result import ScanResult
from qscan_cli.scan.stepwise import TraitVerdicts


class Endings(NamedTuple):
    saved: str
    log: str
    tables: tuple[str, ...]

    def all(self) -> list[str]:
        return [self.saved, self.log, *self.tables]


STEPWISE_TABLE = "stepwise.tsv"
ENDINGS = {
    "scan": Endings("qscan", "log", ("regions.tsv", "regions.bed", "variants.tsv", "threshold.tsv", "null.tsv")),
    "threshold": Endings("threshold.qscan", "threshold.log", ("threshold.tsv", "null.tsv")),
}


def write_results(
    invocation: Invocation,
    result: ScanResult,
    plot: bool,
    judge: Callable[[Report], Sequence[TraitVerdicts]] | None = None,
) -> None:
    """`judge` is stepwise, for --stepwise."""
    account_for(result)
    report, endings = make_report(result), ENDINGS[result.command]
    log_scan(report)
    contents: Contents = {**scan_tables(report), endings.saved: partial(save, result)}
    try:
        if judge:
            log_stepwise(judged := judge(report))
            contents = {**contents, STEPWISE_TABLE: stepwise_table(judged)}
    except QscanError as error:  # the scan is whole, and may have taken hours
        _write(invocation, report, contents, plot)
        raise QscanError(f"the scan is saved, but --stepwise failed: {error}") from None
    _write(invocation, report, contents, plot)


def _write(invocation: Invocation, report: Report, contents: Contents, plot: bool) -> None:
    endings = ENDINGS[report.result.command]
    if invocation.prefix:
        _warn_of_earlier_files(invocation.prefix, report, STEPWISE_TABLE in contents, plot)
    if invocation.prefix is None or not plot:
        invocation.finish(contents, endings.log)
        return
    from qscan_cli.output.plots.figures import write_figures

    with ResultFiles(invocation.prefix) as files:
        write_figures(files, report)
        invocation.finish_among(files, contents, endings.log)


def _warn_of_earlier_files(prefix: str, report: Report, stepwise: bool, plot: bool) -> None:
    """Those that this run does not replace."""
    if not stepwise and os.path.exists(table := f"{prefix}.{STEPWISE_TABLE}"):
        log.warning(f"{table} is of an earlier scan, whose regions may differ: run `qscan stepwise` again")
    drawn = landscapes(prefix, [trait.name for trait in report.traits])
    if stale := [path for path in drawn if not (plot and path.endswith(".png"))]:
        log.warning(f"the figures, such as {some(stale)}, are of an earlier scan: run `qscan plot` again")
