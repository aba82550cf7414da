from typing import Any

import click

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError
from qscan_cli.commands import options
from qscan_cli.commands.help import SECTIONS, Command


@click.command("inspect", cls=Command, sections=SECTIONS | {"Figures": "", "Regions": "carriers plot"})
@click.argument("regions", type=options.INPUT_PATH)
@options.genotype_files
@options.field
@options.tables
@options.model
@options.annotations
@options.gene_sets
@options.null
@click.option(
    "--replicates",
    metavar="N",
    default=limits.INSPECT_REPLICATES,
    show_default=True,
    help="Monte Carlo replicates for p.",
)
@options.seed
@click.option("--carriers", is_flag=True, help="Also write PREFIX.carriers.tsv, which names people.")
@click.option("--plot", is_flag=True, help="Also draw the trait among each region's carriers and the others.")
@options.memory
@options.running
def command(**given: Any) -> None:
    """Give carriers, effects and replication of given regions.

    REGIONS is a regions.tsv, a genes.tsv or a BED file. A row from a mask or an annotation needs that option again.
    Its p allows for no search, so it is a test of replication only in people who were not searched.

    \b
    Example:
      qscan inspect results/study.regions.tsv --vcf 'chr*.vcf.gz' \\
          --pheno pheno.tsv --covars covars.tsv --carriers -o results/study
    """
    from qscan_cli.base.log import log
    from qscan_cli.base.settings import option
    from qscan_cli.commands.invocation import invoked
    from qscan_cli.loci.given_regions import read_regions
    from qscan_cli.run.inspecting import ENDINGS, Wanted, options_for, run_inspect, scan_beside

    if given["carriers"] and not given["out"]:
        raise CallError("--carriers writes a second table, so it needs --out")
    with invoked(given, ENDINGS) as (destination, threads):
        regions = read_regions(given["regions"])
        used = options_for(regions, given)
        if idle := [option(name) for name, value in given.items() if value and not used[name]]:
            log.warning(f"no given region comes from a test that uses {', '.join(idle)}, so that has no effect")
        wanted = Wanted(given["carriers"], given["plot"])
        scan, inputs, settings = scan_beside(given["regions"]), options.inputs(used), options.settings(used)
        run_inspect(regions, scan, inputs, settings, wanted, destination, threads, given["memory"])
