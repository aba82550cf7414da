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
    from qscan_cli.commands.invocation import invoked, reporting
    from qscan_cli.run.chunks import load_headers, run_merge
    from qscan_cli.run.results import ENDINGS

    paths = options.matching_files(given["saved"])
    parts = load_headers(paths)
    if not parts[0].header.has_regions and (given["plot"] or given["genes"]):
        raise CallError("these come from `qscan threshold` and have no regions for --plot or --genes")
    if parts[0].header.settings.is_of_genes and given["genes"]:
        raise CallError("these come from `qscan genes`, and name their genes without --genes")
    with invoked(given | {"saved": paths}, ENDINGS[parts[0].header.command]) as (destination, _):
        run_merge(parts, reporting(given), destination)
