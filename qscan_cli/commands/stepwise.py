from typing import Any

import click

from qscan_cli.base.settings import StepwiseRules
from qscan_cli.commands import options
from qscan_cli.commands.help import Command


@click.command("stepwise", cls=Command)
@click.argument("saved", type=options.INPUT_PATH)
@options.genotype_files
@options.field
@options.tables
@options.model
@options.annotations
@options.stepwise_rules
@options.running
def command(**given: Any) -> None:
    """Tell independent regions from the LD shadows of stronger ones.

    A shadow is a region that is significant only through linkage disequilibrium with another.
    Give the saved scan and the genotypes, tables, lists, kinship and conditioning variants that it had.
    Its traits, annotations and other settings are taken from the saved scan, so they need not be repeated.

    \b
    Example:
      qscan stepwise results/study.qscan --vcf 'chr*.vcf.gz' \\
          --pheno pheno.tsv --covars covars.tsv
    """
    from qscan_cli.commands.invocation import invoked
    from qscan_cli.output.saved_scan import load_whole
    from qscan_cli.run.scanning import run_stepwise, stepwise_settings

    inputs = options.inputs(given)
    result = load_whole(given["saved"], "stepwise", needs_regions=True)
    asked = options.settings(given | {"statistic": result.header.settings.statistic})
    repeated = {name: value for name, value in vars(asked).items() if options.was_given(name)}
    settings = stepwise_settings(given["saved"], result.header.settings, repeated, asked.kinship_cutoff)
    with invoked(given, ["stepwise.tsv", "stepwise.log"]) as (destination, threads):
        run_stepwise(result, inputs, settings, repeated, options.pick(StepwiseRules, given), destination, threads)
