from dataclasses import replace
from typing import Any

import click

from qscan_cli.commands import options
from qscan_cli.errors import QscanError
from qscan_cli.settings import Inputs


@click.command("stepwise")
@click.argument("saved")
@options.genotype_files
@options.tables
@options.model
@options.running
def command(**given: Any) -> None:
    """Tell independent regions from the LD shadows of stronger ones.

    Give the saved scan and the genotypes, tables, lists and conditioning variants that it was made from.
    Its traits and other settings are taken from the saved scan, so they need not be repeated.

    \b
    Example:
      qscan stepwise results/study.qscan --vcf chr1.vcf.gz --pheno pheno.tsv --covars covars.tsv
    """
    from qscan_cli.commands.session import Session
    from qscan_cli.results.findings import Findings
    from qscan_cli.results.saved import load_whole
    from qscan_cli.results.tsv import lines
    from qscan_cli.stepwise import COLUMNS, stepwise
    from qscan_cli.study import open_genotypes, prepare
    from qscan_cli.workers import Workers

    inputs, part = options.pick(Inputs, given), load_whole(given["saved"], "stepwise")
    inputs = replace(inputs, pheno_name=inputs.pheno_name or tuple(tally.info.name for tally in part.tallies))
    repeated = {name: given[name] for name in vars(part.settings) if options.given(name)}
    settings = replace(part.settings, **repeated)
    if difference := part.settings.difference(settings, ["family", "field"]):
        raise QscanError(f"the saved scan and this command differ in {difference}: leave that option out")
    session = Session(given, ["stepwise.tsv", "stepwise.log"])
    session.settings(vars(settings))
    with Workers(given["threads"]) as workers:
        dataset = open_genotypes(inputs, settings)
        verdicts = stepwise(Findings(part), prepare(inputs, settings, dataset, workers), dataset, workers)
    session.finish({"stepwise.tsv": lines(COLUMNS, verdicts)}, "stepwise.log")
