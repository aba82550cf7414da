from typing import Any

import click

from qscan_cli.commands import options
from qscan_cli.commands.help import Command


@click.command("scan", cls=Command)
@options.genotype_files
@options.field
@options.region
@options.tables
@options.model
@options.windows
@options.annotations
@options.alpha
@options.selection
@click.option("--stepwise", is_flag=True, help="Also tell independent regions from shadows, as `qscan stepwise` does.")
@options.stepwise_rules
@options.chunks
@options.running
def command(**given: Any) -> None:
    """Find signal regions, with a genome-wide threshold.

    The threshold covers all the variants of this run, so give it the whole genome, at once or in chunks.
    If some samples are related, give --kinship: otherwise they inflate the error rate.

    \b
    Examples:
      qscan scan --vcf 'chr*.vcf.gz' --pheno pheno.tsv --covars covars.tsv \\
          --statistic omnibus -o results/study
      gzip -dc chr1.vcf.gz | qscan scan --vcf - --pheno pheno.tsv | cut -f 1-8
    """
    from qscan_cli.commands.scanning import run

    run("scan", given)
