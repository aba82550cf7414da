from typing import Any

import click

from qscan_cli.commands import options
from qscan_cli.commands.help import Command


@click.command("threshold", cls=Command)
@options.genotype_files
@options.field
@options.region
@options.tables
@options.model
@options.windows
@options.annotations
@options.alpha
@options.chunks
@options.running
def command(**given: Any) -> None:
    """Calibrate the threshold alone, revealing no association.

    --alpha may be repeated. A later scan can reuse the result with --calibration PREFIX.threshold.qscan.
    If some samples are related, give --kinship: otherwise they inflate the error rate.

    \b
    Example:
      qscan threshold --vcf chr1.vcf.gz --pheno pheno.tsv --alpha 0.01
    """
    from qscan_cli.commands.scanning import run

    run("threshold", given)
