"""The outputs of a whole scan, whether it was run at once or merged."""

import os
from collections.abc import Iterator, Mapping

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.commands.session import Session
from qscan_cli.errors import QscanError
from qscan_cli.log import log
from qscan_cli.results import saved, summary
from qscan_cli.results.files import ResultFiles
from qscan_cli.results.findings import Findings
from qscan_cli.results.part import Part
from qscan_cli.results.tables import scan_tables
from qscan_cli.settings import Settings

ENDINGS = {
    "scan": ("qscan", "log", "regions.tsv", "regions.bed", "variants.tsv", "threshold.tsv", "null.tsv"),
    "threshold": ("threshold.qscan", "threshold.log", "threshold.tsv", "null.tsv"),
}


def check_owner(prefix: str | None, kind: str, settings: Settings, reused: Mapping[str, Array]) -> None:
    """A scan and a calibration both write threshold.tsv and null.tsv, and neither may replace the other's.
    `reused` has each trait's null maxima, where they come from a calibration."""
    if prefix is None:
        return
    holds_scan = os.path.exists(f"{prefix}.qscan") or os.path.exists(f"{prefix}.regions.tsv")
    if kind == "threshold" and holds_scan:
        raise QscanError(f"the prefix {prefix} holds a scan, whose tables this would replace: choose another --out")
    earlier = f"{prefix}.threshold.qscan"
    if kind == "scan" and not holds_scan and os.path.exists(earlier):
        part = saved.load(earlier)
        same = (np.array_equal(tally.null_maxima, reused.get(tally.info.name, ())) for tally in part.tallies)
        if part.settings.alpha == settings.alpha and all(same):  # the scan writes those rows again
            return
        raise QscanError(
            f"the prefix {prefix} holds the results of `qscan threshold`, whose tables this would replace: "
            "choose another --out"
        )


def report(session: Session, part: Part, plot: bool) -> None:
    summary.account(part)
    findings = Findings(part)
    summary.summarise(findings)
    if session.prefix and os.path.exists(earlier := f"{session.prefix}.stepwise.tsv"):
        log.warning(f"{earlier} is of an earlier scan, whose regions may differ: run `qscan stepwise` again")
    saved_ending, log_ending = ENDINGS[part.kind][:2]
    contents = scan_tables(findings) | {saved_ending: _saved(part)}
    if session.prefix is None or not plot:
        session.finish(contents, log_ending)
        return
    from qscan_cli.plots.figures import write_figures

    with ResultFiles(session.prefix) as files:
        write_figures(files, findings)
        session.write(files, contents, log_ending)


def _saved(part: Part) -> Iterator[bytes]:
    yield saved.dump(part)
