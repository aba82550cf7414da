from typing import Any

import click

from qscan_cli.base.errors import CallError
from qscan_cli.commands import options
from qscan_cli.commands.help import Command


@click.command("merge", cls=Command)
@click.argument("saved", nargs=-1, required=True, type=options.INPUT_PATH)
@options.max_significant
@options.genes
@options.plot
@options.out
@options.quiet
def command(**given: Any) -> None:
    """Join saved scans of chunks or chromosomes into one result.

    The parts must be of one analysis. Missing chunks are listed as `sbatch --array` takes them.

    \b
    Example:
      qscan merge 'results/study.*-of-20.qscan' -o results/study
    """
    from qscan_cli.base.log import count, log
    from qscan_cli.base.threads import Threads
    from qscan_cli.commands.earlier_results import check_owner
    from qscan_cli.commands.invocation import Invocation
    from qscan_cli.commands.reporting import ENDINGS, write_results
    from qscan_cli.loci.genes import read_genes
    from qscan_cli.run.chunks import load_headers, merge_files

    paths = options.matching_files(given["saved"])
    headers = load_headers(paths)
    first = headers[0].result
    if not first.has_regions and (given["plot"] or given["genes"]):
        raise CallError("these come from `qscan threshold` and have no regions for --plot or --genes")
    invocation = Invocation(given | {"saved": paths}, ENDINGS[first.command].all())
    genes = read_genes(given["genes"]) if given["genes"] else None
    with Threads():
        result = merge_files(headers, given["max_significant"])
        reused = {trait.name: trait.null_maxima for trait in result.traits if result.calibrated}
        check_owner(invocation.prefix, result.command, result.settings, reused)
        log.info(f"Merged {count(len(paths), 'saved scan')}; their logs account for the samples.")
        invocation.log_settings(result.settings.in_force())
        if genes:
            result.keep_genes(genes)
        write_results(invocation, result, given["plot"])
