from dataclasses import replace
from typing import Any

import click

from qscan_cli.base.errors import QscanError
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
    from qscan_cli.base.threads import Threads
    from qscan_cli.commands.invocation import Invocation
    from qscan_cli.genotypes.dataset import open_genotypes
    from qscan_cli.output.findings import log_stepwise
    from qscan_cli.output.saved_scan import load_whole
    from qscan_cli.output.tables import stepwise_table
    from qscan_cli.scan.report import make_report
    from qscan_cli.scan.stepwise import stepwise
    from qscan_cli.scores.analysis import prepare_analysis

    inputs, result = options.inputs(given), load_whole(given["saved"], "stepwise", needs_regions=True)
    if result.settings.is_of_summaries:
        raise QscanError(
            f"{given['saved']} comes from `qscan meta`, and stepwise needs genotypes: have the studies summarise "
            "again with --condition on the lead variants"
        )
    inputs = replace(inputs, pheno_name=inputs.pheno_name or tuple(trait.name for trait in result.traits))
    asked, rules = (
        options.settings(given | {"statistic": result.settings.statistic}),
        options.pick(StepwiseRules, given),
    )
    repeated = {name: value for name, value in vars(asked).items() if options.was_given(name)}
    settings = replace(result.settings, **repeated)
    if inputs.kinship and settings.kinship_cutoff is None:
        settings = replace(settings, kinship_cutoff=given["kinship_cutoff"])
    if difference := result.settings.difference(settings, ignored=["family", "field", "extract", "exclude"]):
        raise QscanError(f"the saved scan and this command differ in {difference}: leave that option out")
    invocation = Invocation(given, ["stepwise.tsv", "stepwise.log"])
    with Threads(given["threads"]) as threads:
        dataset = open_genotypes(
            inputs.genotypes, replace(settings, keep_failed_calls=result.settings.keep_failed_calls)
        )
        analysis = prepare_analysis(inputs, settings, dataset, threads)
        settings = analysis.with_its_lists(settings)
        if difference := result.settings.difference(settings, ignored=["family", "field"]):
            raise QscanError(f"the saved scan and this command differ in {difference}: give the lists of the scan")
        invocation.log_settings(vars(settings) | vars(rules))
        judged = stepwise(make_report(result), analysis, dataset, rules, threads)
    log_stepwise(judged)
    invocation.finish({"stepwise.tsv": stepwise_table(judged)}, "stepwise.log")
