import os
from dataclasses import replace
from typing import Any, BinaryIO

import click

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError
from qscan_cli.commands import options
from qscan_cli.commands.help import Command


@click.command("summarize", cls=Command)
@options.genotype_files
@options.field
@options.region
@options.tables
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
    from qscan_cli.base.intervals import parse_intervals
    from qscan_cli.base.log import printable
    from qscan_cli.base.threads import Threads
    from qscan_cli.commands.invocation import Invocation
    from qscan_cli.genotypes.dataset import open_genotypes
    from qscan_cli.genotypes.ranges import ChunkRanges
    from qscan_cli.genotypes.stream import BlockStream
    from qscan_cli.run.sizing import check_summary_fits
    from qscan_cli.scan.account import account_for_summary
    from qscan_cli.scores.analysis import advise_on_summary, prepare_analysis
    from qscan_cli.scores.to_summary import RECORDED_SETTINGS, Summariser

    inputs, settings = options.inputs(given), options.settings(given)
    if "poisson" in (settings.families.rest, *settings.families.by_trait.values()):
        raise CallError("a summary cannot hold counts (--family poisson): take them as gaussian, with --transform")
    intervals, invocation = parse_intervals(inputs.region), Invocation(given, ["qsum", "summarize.log"])
    name = printable(given["study"] or os.path.basename(given["out"]))[: limits.SUMMARY_NAME]
    with Threads(given["threads"]) as threads:
        dataset = open_genotypes(inputs.genotypes, settings)
        ranges = ChunkRanges(dataset.ranges(intervals))
        analysis = prepare_analysis(inputs, settings, dataset, threads, advise=advise_on_summary)
        settings = analysis.with_its_lists(replace(settings, field=dataset.field))
        shown = {each: getattr(settings, each) for each in ("family", "transform", *RECORDED_SETTINGS)}
        invocation.log_settings(shown | {"band": given["band"], "study": name})
        check_summary_fits(analysis, settings, given["band"], threads.count)
        stream = BlockStream(dataset, intervals, analysis.filters(settings), threads, ranges)

        def write(file: BinaryIO) -> None:
            Summariser(name, given["band"], settings, analysis, stream).write(file, threads)
            account_for_summary(analysis, stream, settings)

        invocation.finish({"qsum": write}, "summarize.log")
