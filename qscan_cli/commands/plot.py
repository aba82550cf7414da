from typing import Any

import click

from qscan_cli.commands import options


@click.command("plot")
@click.argument("saved", type=options.INPUT_PATH)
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
    """Draw a saved scan: landscape, null maxima, QQ plot and each region.

    \b
    Example:
      qscan plot results/study.qscan -o results/study --genes genes.gff3.gz --format pdf
    """
    from qscan_cli.annotation.gene_files import read_genes
    from qscan_cli.commands.invocation import Invocation
    from qscan_cli.output.files import ResultFiles
    from qscan_cli.output.plots.figures import read_sliding, write_figures
    from qscan_cli.output.saved.files import load_whole
    from qscan_cli.scan.report import make_report

    invocation = Invocation(given, ["plot.log"])
    result = load_whole(given["saved"], "plot")
    if given["genes"]:
        result.keep_genes(read_genes(given["genes"]))
    sliding = read_sliding(given["sliding"], [trait.name for trait in result.traits]) if given["sliding"] else None
    with ResultFiles(given["out"]) as files:
        write_figures(files, make_report(result), given["format"], sliding, given["max_regions"])
        invocation.finish_among(files, {}, "plot.log")
