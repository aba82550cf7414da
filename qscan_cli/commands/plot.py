from typing import Any

import click

from qscan_cli.commands import options


@click.command("plot")
@click.argument("saved")
@click.option("-o", "--out", metavar="PREFIX", required=True, help="Write PREFIX.TRAIT.*.png files.")
@click.option("--format", type=click.Choice(["png", "pdf", "svg"]), default="png", show_default=True)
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
    """Draw a saved scan: landscape, null maxima and each region.

    \b
    Example:
      qscan plot results/study.qscan -o results/study --genes genes.gff3.gz --format pdf
    """
    from qscan_cli.commands.session import Session
    from qscan_cli.plots.figures import read_sliding, write_figures
    from qscan_cli.results.files import ResultFiles
    from qscan_cli.results.findings import Findings
    from qscan_cli.results.genes import read_genes
    from qscan_cli.results.saved import load_whole

    session = Session(given, ["plot.log"])
    part = load_whole(given["saved"], "plot", ("scan", "threshold"))
    if given["genes"]:
        part.attach(read_genes(given["genes"]))
    sliding = read_sliding(given["sliding"], part) if given["sliding"] else None
    with ResultFiles(given["out"]) as files:
        write_figures(files, Findings(part), given["format"], sliding, given["max_regions"])
        session.write(files, {}, "plot.log")
