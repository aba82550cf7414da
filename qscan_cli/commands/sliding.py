from typing import Any

import click

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError
from qscan_cli.commands import options
from qscan_cli.commands.help import Command

BASES = click.IntRange(1, limits.POSITION)


@click.command("sliding", cls=Command)
@options.genotype_files
@options.field
@options.region
@options.tables
@options.model
@click.option("--window", metavar="BP", type=BASES, default=4000, show_default=True, help="A window's length in bases.")
@click.option("--step", metavar="BP", type=BASES, default=2000, show_default=True, help="From one window to the next.")
@options.alpha
@options.running
def command(**given: Any) -> None:
    """Run SKAT and burden tests on fixed windows, for comparison.

    Windows need 3 minor alleles, and the threshold on p_skat is Bonferroni's.
    If some samples are related, give --kinship: otherwise they inflate the error rate.

    \b
    Example:
      qscan sliding --vcf chr1.vcf.gz --pheno pheno.tsv -o results/study
    """
    from qscan_cli.base.intervals import parse_intervals
    from qscan_cli.base.log import log
    from qscan_cli.commands.invocation import invoked
    from qscan_cli.genotypes.dataset import open_genotypes
    from qscan_cli.genotypes.stream import BlockStream
    from qscan_cli.output.findings import log_skipped, log_sliding
    from qscan_cli.output.tables import sliding_table
    from qscan_cli.scan.sliding import slide
    from qscan_cli.scores.analysis import prepare_analysis
    from qscan_cli.stats.layouts import Grid

    inputs = options.inputs(given)
    settings = options.settings(given)
    grid = Grid(given["window"], given["step"])
    intervals = parse_intervals(inputs.region)
    if len(given["alpha"]) > 1:
        raise CallError("sliding takes one --alpha")
    with invoked(given, ["sliding.tsv", "sliding.log"]) as (destination, threads):
        destination.log_settings(
            {
                name: value
                for name, value in (vars(settings) | {"window": grid.window, "step": grid.step}).items()
                if name in given
            }
        )
        if grid.step > grid.window:
            log.warning(
                f"--step {grid.step} is above --window {grid.window}, so what lies between windows is not tested"
            )
        dataset = open_genotypes(inputs.genotypes, settings)
        analysis = prepare_analysis(inputs, settings, dataset, threads)
        results, skipped = slide(analysis, BlockStream(dataset, intervals, analysis.filters(), threads), grid, threads)
        log_sliding(results)
        log_skipped(skipped)
        destination.finish({"sliding.tsv": sliding_table(results)}, "sliding.log")
