import glob
import os
from typing import Any

import click

from qscan_cli.commands import options
from qscan_cli.errors import CallError


@click.command("merge")
@click.argument("saved", nargs=-1, required=True)
@options.genes
@options.plot
@options.out
@options.quiet
def command(**given: Any) -> None:
    """Join saved scans of chunks or chromosomes into one result.

    The parts must be of one analysis. Missing chunks are listed as `sbatch --array` takes them.

    \b
    Example:
      qscan merge results/study.*-of-200.qscan -o results/study
    """
    from qscan_cli.commands.reporting import ENDINGS, check_owner, report
    from qscan_cli.commands.session import Session
    from qscan_cli.log import count, log
    from qscan_cli.results.genes import read_genes
    from qscan_cli.results.merging import merge_files
    from qscan_cli.results.saved import load
    from qscan_cli.workers import Workers

    matches = ([text] if os.path.exists(text) else sorted(glob.glob(text)) or [text] for text in given["saved"])
    paths = tuple(path for paths in matches for path in paths)
    first = load(paths[0])
    if first.kind == "threshold" and (given["plot"] or given["genes"]):
        raise CallError("these come from `qscan threshold` and have no regions for --plot or --genes")
    session = Session(given | {"saved": paths}, ENDINGS[first.kind])
    reused = {tally.info.name: tally.null_maxima for tally in first.tallies if first.calibrated}
    check_owner(session.prefix, first.kind, first.settings, reused)
    genes = read_genes(given["genes"]) if given["genes"] else None
    with Workers():
        part = merge_files(paths)
        log.info(f"Merged {count(len(paths), 'saved scan')}; their logs account for the samples.")
        session.settings(vars(part.settings))
        if genes:
            part.attach(genes)
        report(session, part, given["plot"])
