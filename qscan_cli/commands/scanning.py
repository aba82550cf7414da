"""What `scan` and `threshold` share: from their options to a finished scan or chunk."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.base import limits
from qscan_cli.base.errors import CallError
from qscan_cli.base.intervals import parse_intervals
from qscan_cli.base.log import log
from qscan_cli.base.settings import StepwiseRules
from qscan_cli.base.threads import Threads
from qscan_cli.commands import options
from qscan_cli.commands.earlier_results import check_earlier_results, with_calibration
from qscan_cli.commands.invocation import Invocation
from qscan_cli.commands.reporting import ENDINGS, STEPWISE_TABLE, write_results
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.loci.genes import read_genes
from qscan_cli.output.saved_scan import save
from qscan_cli.run import cluster
from qscan_cli.run.chunks import chunk_name, make_chunks, run_all_chunks
from qscan_cli.run.job import Job, Runner
from qscan_cli.scan.account import account_for
from qscan_cli.scan.result import Chunk, ScanResult
from qscan_cli.scan.stepwise import stepwise
from qscan_cli.scores.analysis import prepare_analysis
from qscan_cli.stats.registry import chosen_tests


class OneChunk(NamedTuple):
    """--chunk K/N"""

    k: int
    n: int


def run(command: str, given: dict[str, Any]) -> None:
    inputs, one_chunk = options.inputs(given), _one_chunk(given)
    intervals = parse_intervals(inputs.region)
    asked = options.settings(given | {"alpha": tuple(dict.fromkeys(given["alpha"]))})
    settings, calibration = with_calibration(command, asked, given.get("calibration"))
    rules = _stepwise_rules(given)
    invocation = Invocation(given, ENDINGS[command].all() + ([STEPWISE_TABLE] if rules else []))
    if given["scheduler"]:
        cluster.check_scheduler(given["scheduler"])
    genes = read_genes(given["genes"]) if given.get("genes") else None

    with Threads(given["threads"]) as threads:
        annotator = Annotator(settings.annotations, inputs.annotation_file)
        dataset = open_genotypes(inputs.genotypes, settings, annotator.info_keys)
        if rules and not dataset.on_disk:
            raise CallError("--stepwise reads the genotypes again, so they cannot come from a pipe")
        ranges = dataset.ranges(intervals)  # an unknown chromosome or a stale index fails before the tables are read
        if one_chunk or given["chunks"]:
            dataset.check_splittable()
        analysis = prepare_analysis(inputs, settings, dataset, threads, one_chunk=bool(one_chunk))
        analysis.annotator = annotator
        settings = analysis.with_its_lists(replace(settings, field=dataset.field))
        job = Job(
            command,
            settings,
            chosen_tests(settings),
            analysis,
            intervals,
            calibration,
            given.get("max_significant", limits.SIGNIFICANT_VARIANTS),
        )
        invocation.log_settings(vars(settings) | (vars(rules) if rules else {}))
        check_earlier_results(
            invocation.prefix, command, settings, [each.info for each in analysis.traits], calibration
        )
        if calibration:
            calibration.warn_of_older_draws(job.draw_versions())

        def scan_chunks(chunks: Sequence[Chunk]) -> Iterable[ScanResult]:
            if given["scheduler"]:
                return cluster.run_on_cluster(given["scheduler"], job, inputs.genotypes, given["field"], chunks)
            return map(Runner(job, dataset, ranges, threads).chunk, chunks)

        if one_chunk:
            (result,) = scan_chunks(make_chunks(job, dataset, [one_chunk.k], one_chunk.n))
        elif given["chunks"]:
            result = run_all_chunks(job, dataset, ranges, given["chunks"], given["out"], scan_chunks)
        else:
            result = Runner(job, dataset, ranges, threads).whole()
        if genes:
            result.keep_genes(genes)
        if result.chunk:
            _write_chunk(invocation, result, result.chunk)
        else:
            judge = (
                partial(stepwise, analysis=analysis, dataset=dataset, rules=rules, threads=threads) if rules else None
            )
            write_results(invocation, result, given.get("plot", False), judge)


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


def _one_chunk(given: dict[str, Any]) -> OneChunk | None:
    """Also checks the options that go with chunks."""
    if given["chunk"] is not None and given["chunks"]:
        raise CallError("give --chunk K/N for one chunk or --chunks N for all, not both")
    if given["scheduler"] and not given["chunks"]:
        raise CallError("--scheduler needs --chunks N, the number of tasks")
    if (given["chunk"] or given["chunks"]) and not given["out"]:
        raise CallError("chunks are saved as files, so they need --out")
    if given["chunk"] is None:
        return None
    if given.get("plot"):
        raise CallError("one chunk cannot be drawn: give --plot to `qscan merge`")
    match = re.fullmatch(r"([0-9]{1,12})/([0-9]{1,12})", given["chunk"])
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= limits.CHUNK_COUNT:
        raise CallError(f"--chunk takes K/N with 1 <= K <= N <= {limits.CHUNK_COUNT:,}, not {given['chunk']!r}")
    return OneChunk(int(match[1]), int(match[2]))


def _write_chunk(invocation: Invocation, result: ScanResult, chunk: Chunk) -> None:
    account_for(result)
    log.info("This is one chunk: `qscan merge` on all of them gives the regions and the threshold.")
    name = chunk_name(result.command, chunk)
    invocation.finish({f"{name}.qscan": partial(save, result)}, f"{name}.log")
