from typing import Any

import click

from qscan_cli.commands import options
from qscan_cli.commands.options import setting


@click.command("scan")
@options.genotype_files
@options.field
@options.region
@options.tables
@options.model
@options.windows
@options.annotations
@options.alpha
@setting("--threshold", "Use this threshold and draw no replicates; p_fwer is then NA.", type=float)
@options.once("--calibration", metavar="SAVED", help="Take the null maxima from an earlier run of this analysis.")
@setting("--overlap", "The share of a region's variants that may lie in a better one.")
@setting("--top", "List at least so many regions of each trait, significant or not.")
@options.max_significant
@options.genes
@options.plot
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
      qscan scan --vcf 'chr*.vcf.gz' --pheno pheno.tsv --covars covars.tsv -o results/study
      bcftools view -i 'QUAL>30' in.bcf | qscan scan --vcf - --pheno pheno.tsv | cut -f 2-4
    """
    from qscan_cli.commands.scanning import run

    run("scan", given)
