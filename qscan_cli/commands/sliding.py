from typing import Any

import click

from qscan_cli import limits
from qscan_cli.commands import options
from qscan_cli.errors import CallError
from qscan_cli.settings import Inputs, Settings

BASES = click.IntRange(1, limits.POSITION)


@click.command("sliding")
@options.genotype_files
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
    The samples must be unrelated: relatives inflate the error rate.

    \b
    Example:
      qscan sliding --vcf chr1.vcf.gz --pheno pheno.tsv --covars covars.tsv -o results/study
    """
    from qscan_cli import sliding
    from qscan_cli.commands.session import Session
    from qscan_cli.log import log
    from qscan_cli.regions import parse_regions
    from qscan_cli.results.tsv import lines
    from qscan_cli.study import open_genotypes, prepare
    from qscan_cli.workers import Workers

    inputs, settings = options.pick(Inputs, given), options.pick(Settings, given)
    grid, regions, (alpha, *more) = (
        options.pick(sliding.Grid, given),
        parse_regions(inputs.region),
        settings.alpha,
    )
    if more:
        raise CallError("sliding takes one --alpha")
    session = Session(given, ["sliding.tsv", "sliding.log"])
    session.settings({name: value for name, value in (vars(settings) | vars(grid)).items() if name in given})
    if grid.step > grid.window:
        log.warning(f"--step {grid.step} is above --window {grid.window}, so what lies between windows is not tested")
    with Workers(given["threads"]) as workers:
        dataset = open_genotypes(inputs, settings)
        study = prepare(inputs, settings, dataset, workers)
        results = sliding.slide(study, settings, grid, dataset, regions, workers)
    sliding.summarise(study, results, alpha)
    session.finish({"sliding.tsv": lines(sliding.COLUMNS, sliding.table_rows(results, grid, alpha))}, "sliding.log")
