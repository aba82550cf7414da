import os
from typing import Any

import click

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError
from qscan_cli.commands import options
from qscan_cli.commands.help import Command
from qscan_cli.stats.families import IN_SUMMARIES, OF_SURVIVAL, FamilyChoice


@click.command("summarize", cls=Command)
@options.genotype_files
@options.field
@options.region
@options.tables
@options.family(IN_SUMMARIES)
@options.unweighted_model
@click.option(
    "--band",
    metavar="N",
    type=click.IntRange(2, limits.BAND),
    default=limits.DEFAULT_BAND,
    show_default=True,
    help="Keep the covariance of variants up to N apart. It serves --lmax up to N/2.",
)
@options.once("--study", metavar="NAME", help="How `qscan meta` names this study.  [default: the prefix's name]")
@options.required_out("Write PREFIX.qsum and PREFIX.summarize.log.")
@options.threads
@options.reader
@options.quiet
def command(**given: Any) -> None:
    """Write one study's summary, for `qscan meta`.

    It holds each rare variant's score and their covariances, and no sample's ID. A singleton's score is still its
    carrier's residual: where your rules forbid that, raise --min-mac. The log names samples, so do not send it.

    \b
    Example:
      qscan summarize --vcf chr1.vcf.gz --pheno pheno.tsv --covars covars.tsv \\
          --study ukb -o out/ukb.chr1
    """
    from qscan_cli.base.log import printable
    from qscan_cli.commands.invocation import invoked
    from qscan_cli.run.meta import run_summarize

    if given["survival"] or OF_SURVIVAL in (family.name for family in FamilyChoice.parse(given["family"]).named()):
        raise CallError(
            "a summary cannot hold a time to an event (--survival): its null is drawn within strata of like risk, "
            "which a summary lacks. Take the events as a binary trait"
        )
    inputs = options.inputs(given)
    settings = options.settings(given)
    for family in FamilyChoice.parse(given["family"]).named():
        if not family.fits_a_summary:
            what = f"{family.noun}s (--family {family.name})"
            raise CallError(f"a summary cannot hold {what}: take them as gaussian, with --transform")
    name = printable(given["study"] or os.path.basename(given["out"]))[: limits.SUMMARY_NAME]
    with invoked(given, ["qsum", "summarize.log"]) as (destination, threads):
        run_summarize(inputs, settings, name, given["band"], destination, threads)
