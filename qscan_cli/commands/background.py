from dataclasses import replace
from typing import Any

import click

from qscan_cli.base import limits
from qscan_cli.commands import options
from qscan_cli.commands.help import SECTIONS, Command
from qscan_cli.stats import families


@click.command("background", cls=Command, sections=SECTIONS | {"Significance": "p"})
@options.genotype_files
@options.field
@options.region
@options.tables
@options.family(families.CHOICES)
@options.unweighted_model
@click.option(
    "--p",
    metavar="F",
    type=click.FloatRange(1e-300, 0.01),
    default=limits.DEFAULT_BACKGROUND_P,
    show_default=True,
    help="Take variants while their p-value, given those taken, is below this.",
)
@click.option("--plot", is_flag=True, help="Also draw each trait's common variants along the genome.")
@options.running
def command(**given: Any) -> None:
    """Score each trait's common signals, for --background.

    Rare variants lie on the haplotypes of common ones, so a common signal casts shadows that a scan would report.
    Common variants are those from --max-maf on, and may come from imputed files.
    PREFIX.background.tsv has a value for each person: keep it as you keep the traits.

    \b
    Example:
      qscan background --vcf 'chr*.vcf.gz' --pheno pheno.tsv --covars covars.tsv \\
          -o results/bg
    """
    from qscan_cli.commands.invocation import invoked
    from qscan_cli.run.background import ENDINGS, run_background

    inputs = options.inputs(given)
    settings = options.settings(given)
    settings = replace(settings, min_mac=max(settings.min_mac, limits.LEAST_BACKGROUND_MAC))
    with invoked(given, ENDINGS) as (destination, threads):
        shown = {name: value for name, value in vars(settings).items() if name in given}
        destination.log_settings(shown | {"p": given["p"]})
        run_background(inputs, settings, given["p"], given["plot"], destination, threads)
