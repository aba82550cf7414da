from dataclasses import replace
from typing import Any

import click

from qscan_cli.base.annotations import Annotation
from qscan_cli.base.errors import CallError
from qscan_cli.base.settings import FROM_SUMMARIES, Settings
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
@options.out
@options.threads
@options.quiet
def command(**given: Any) -> None:
    """Scan several studies together, from their summaries.

    Give all the studies' files from `qscan summarize`. On a cluster, give each job all of them and one --region,
    and join the results with `qscan merge`.

    \b
    Example:
      qscan meta 'ukb.chr*.qsum' 'aou.chr*.qsum' -o results/both
    """
    from qscan_cli.annotations.annotator import Annotator
    from qscan_cli.base.intervals import parse_intervals
    from qscan_cli.base.threads import Threads
    from qscan_cli.commands.earlier_results import check_earlier_results, with_calibration
    from qscan_cli.commands.invocation import Invocation
    from qscan_cli.commands.reporting import ENDINGS, write_results
    from qscan_cli.loci.genes import read_genes
    from qscan_cli.loci.variant_lists import VariantLists
    from qscan_cli.run.meta import MetaJob
    from qscan_cli.scores.from_summaries import describe_traits
    from qscan_cli.summaries.consortium import Consortium
    from qscan_cli.summaries.genome import Genome
    from qscan_cli.summaries.reader import Summary

    fixed = {"null": FROM_SUMMARIES, "extract": None, "exclude": None, "alpha": tuple(dict.fromkeys(given["alpha"]))}
    settings, calibration = with_calibration("scan", options.pick(Settings, given | fixed), given["calibration"])
    intervals, paths = parse_intervals(given["region"]), options.matching_files(given["summaries"])
    invocation = Invocation(given | {"summaries": paths}, ENDINGS["scan"].all())
    genes = read_genes(given["genes"]) if given["genes"] else None
    with Threads(given["threads"]) as threads:
        consortium = Consortium([Summary(path) for path in paths], given["pheno_name"])
        consortium.describe(settings.max_maf)
        genome = Genome(consortium, intervals)
        genome.warn_of_gaps()
        key = settings.weight_info
        annotations = [Annotation(key, key)] if key else settings.annotations
        annotator = Annotator(annotations, given["annotation_file"])
        if keys := annotator.info_keys:
            raise CallError(f"summaries have no INFO, so {keys[0].name} must be a column of an --annotation-file")
        lists = VariantLists.read(given["extract"], given["exclude"])
        settings = replace(settings, **lists.digests())
        invocation.log_settings(settings.in_force())
        check_earlier_results(invocation.prefix, "scan", settings, describe_traits(consortium), calibration)
        job = MetaJob(settings, consortium, genome, lists, annotator, calibration, given["max_significant"])
        result = job.run(threads)
        result.skipped = None if given["pheno_name"] else {}
        if genes:
            result.keep_genes(genes)
        write_results(invocation, result, given["plot"])
