from typing import Any

import click

from qscan_cli.base.errors import CallError
from qscan_cli.base.settings import FROM_SUMMARIES
from qscan_cli.commands import options
from qscan_cli.commands.help import Command
from qscan_cli.commands.options import setting


@click.command("meta", cls=Command)
@click.argument("summaries", metavar="QSUM...", nargs=-1, required=True, type=options.INPUT_PATH)
@options.region
@options.pheno_name
@setting("--max-maf", "Keep variants with a pooled MAF below this.")
@setting("--min-mac", "Keep variants with at least so many minor alleles in all the studies.", type=float)
@options.variant_lists
@options.weights
@setting(
    "--weight-info",
    "Multiply the weights by this column of an --annotation-file. Variants without a value are left out.",
    metavar="KEY",
)
@options.statistic
@options.replicates
@options.annotations
@options.alpha
@options.selection
@click.option("--set-by", "--sets", "--anno-file", "--set-list", "--mask-def", "gene_sets", hidden=True, multiple=True)
@options.out
@options.threads
@options.memory
@options.quiet
def command(**given: Any) -> None:
    """Scan several studies together, from their summaries.

    Give all the studies' files from `qscan summarize`. On a cluster, give each job all of them and one --region,
    and join the results with `qscan merge`. It does not scan genes.

    \b
    Example:
      qscan meta 'ukb.chr*.qsum' 'aou.chr*.qsum' -o results/both
    """
    if given["gene_sets"]:
        raise CallError("meta does not scan genes: a summary lacks the covariances of variants so far apart")

    from qscan_cli.commands.invocation import invoked, reporting, with_calibration
    from qscan_cli.run.meta import MetaInputs, MetaJob
    from qscan_cli.run.results import ENDINGS, check_owner, write_results

    settings, calibration = with_calibration(
        "scan", options.settings(given | {"null": FROM_SUMMARIES}), given["calibration"]
    )
    given |= {"summaries": options.matching_files(given["summaries"])}
    with invoked(given, ENDINGS["scan"]) as (destination, threads):
        asked = reporting(given)
        job = MetaJob(options.pick(MetaInputs, given), settings, calibration)
        destination.log_settings(job.header.settings.in_force())
        check_owner(destination.prefix, job.header, calibration.null_maxima if calibration else {})
        write_results(job.run(threads, asked.max_significant, given["memory"]), asked, destination)
