import re
from typing import Any

import click

from qscan_cli.base import limits
from qscan_cli.base.errors import CallError
from qscan_cli.base.intervals import parse_intervals
from qscan_cli.base.settings import GENES, StepwiseRules
from qscan_cli.commands import options
from qscan_cli.commands.help import Command
from qscan_cli.stats import families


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
@options.memory
@options.running
def scan(**given: Any) -> None:
    """Find signal regions, with a genome-wide threshold.

    The threshold covers all the variants of this run, so give it the whole genome, at once or in chunks.
    If some samples are related, give --kinship: otherwise they inflate the error rate.

    \b
    Examples:
      qscan scan --vcf 'chr*.vcf.gz' --pheno pheno.tsv --covars covars.tsv \\
          --statistic omnibus -o results/study
      gzip -dc chr1.vcf.gz | qscan scan --vcf - --pheno pheno.tsv | cut -f 1-8
    """
    _run("scan", given)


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
@options.memory
@options.running
def threshold(**given: Any) -> None:
    """Calibrate the threshold alone, revealing no association.

    --alpha may be repeated. A later scan can reuse the result with --calibration PREFIX.threshold.qscan.
    If some samples are related, give --kinship: otherwise they inflate the error rate.

    \b
    Example:
      qscan threshold --vcf chr1.vcf.gz --pheno pheno.tsv --alpha 0.01
    """
    _run("threshold", given)


@click.command("genes", cls=Command)
@options.genotype_files
@options.field
@options.region
@options.tables
@options.family(families.CHOICES)
@options.unweighted_model
@options.masks
@options.gene_sets
@options.alpha
@options.null
@options.replicates
@options.top
@options.plot
@options.chunks
@options.memory
@options.running
def genes(**given: Any) -> None:
    """Test each gene's masks, whole and in parts.

    A variant's gene comes from an annotation, from --sets, or from regenie's three files.
    A mask is an expression: KEY:A,B and KEY>X, joined by &, | and brackets. MAF and MAC are keys too.

    \b
    Example:
      qscan genes --vcf 'chr*.vcf.gz' --pheno pheno.tsv --covars covars.tsv \\
          --mask lof=Consequence:stop_gained,frameshift_variant \\
          --mask 'missense=Consequence:missense_variant & MAF<0.01' \\
          -o results/genes
    """
    _run("genes", given | {"statistic": GENES})


def _run(command: str, given: dict[str, Any]) -> None:
    inputs = options.inputs(given)
    only_chunk, n_chunks = _chunks(given)
    intervals = parse_intervals(inputs.region)
    asked = options.settings(given)
    rules = _stepwise_rules(given)

    from qscan_cli.commands.invocation import invoked, reporting, with_calibration
    from qscan_cli.run.results import ENDINGS, STEPWISE_TABLE
    from qscan_cli.run.scanning import ScanCall, run_scan

    settings, calibration = with_calibration(command, asked, given.get("calibration"))
    call = ScanCall(
        command,
        inputs,
        intervals,
        settings,
        calibration,
        rules,
        n_chunks,
        only_chunk,
        given["scheduler"],
        given["memory"],
    )
    with invoked(given, [*ENDINGS[command], STEPWISE_TABLE] if rules else ENDINGS[command]) as (destination, threads):
        run_scan(call, reporting(given), destination, threads)


def _stepwise_rules(given: dict[str, Any]) -> StepwiseRules | None:
    if not given.get("stepwise"):
        if options.was_given("reach") or options.was_given("order"):
            raise CallError("--reach and --order need --stepwise")
        return None
    if given["out"] is None:
        raise CallError("--stepwise writes a second table, so it needs --out")
    if given["chunk"] is not None:
        raise CallError("--stepwise needs the whole scan, not one --chunk: run `qscan stepwise` after `qscan merge`")
    return options.pick(StepwiseRules, given)


def _chunks(given: dict[str, Any]) -> tuple[int | None, int | None]:
    """Returns K of --chunk K/N, and N of that or of --chunks N."""
    if given["chunk"] is not None and given["chunks"]:
        raise CallError("give --chunk K/N for one chunk or --chunks N for all, not both")
    if given["scheduler"] and not given["chunks"]:
        raise CallError("--scheduler needs --chunks N, the number of tasks")
    if (given["chunk"] or given["chunks"]) and not given["out"]:
        raise CallError("chunks are saved as files, so they need --out")
    if given["chunk"] is None:
        return None, given["chunks"]
    if given.get("plot"):
        raise CallError("one chunk cannot be drawn: give --plot to `qscan merge`")
    match = re.fullmatch(r"([0-9]{1,12})/([0-9]{1,12})", given["chunk"])
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= limits.CHUNK_COUNT:
        raise CallError(f"--chunk takes K/N with 1 <= K <= N <= {limits.CHUNK_COUNT:,}, not {given['chunk']!r}")
    return int(match[1]), int(match[2])
