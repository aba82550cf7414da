from typing import Any

import click

from qscan_cli.commands import options
from qscan_cli.commands.help import Command


@click.command("plot", cls=Command)
@click.argument("saved", type=options.INPUT_PATH)
@options.required_out("Write PREFIX.TRAIT.*.png files.")
@click.option(
    "--format", type=click.Choice(["png", "pdf", "svg"]), default="png", show_default=True, help="Of the files."
)
@options.once("--sliding", help="A table from `qscan sliding`, to draw on the same axis.")
@click.option(
    "--max-regions",
    metavar="N",
    type=click.IntRange(0),
    help="Close-ups of only the N best regions of each trait.",
)
@options.genes
@options.quiet
def command(**given: Any) -> None:
    """Draw a saved scan: the genome, a QQ plot and each region.

    \b
    Example:
      qscan plot results/study.qscan -o results/study --format pdf
    """
    from qscan_cli.commands.invocation import invoked, reporting
    from qscan_cli.output.files import ResultFiles
    from qscan_cli.output.plots.figures import read_sliding, write_figures
    from qscan_cli.output.saved_scan import load_whole
    from qscan_cli.scan.report import make_report

    with invoked(given, ["plot.log"]) as (destination, _):
        result = load_whole(given["saved"], "plot").with_genes(reporting(given).genes)
        sliding = read_sliding(given["sliding"], list(result.gathered)) if given["sliding"] else None
        with ResultFiles(given["out"]) as files:
            write_figures(files, make_report(result), given["format"], sliding, given["max_regions"])
            destination.finish_among(files, {}, "plot.log")
