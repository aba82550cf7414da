"""What `scan` and `threshold` share: from their options to a finished scan or chunk."""

import re
from dataclasses import replace
from typing import Any

from qscan_cli import cluster, limits
from qscan_cli.commands.options import given, pick
from qscan_cli.commands.reporting import ENDINGS, check_owner, report
from qscan_cli.commands.session import Session
from qscan_cli.errors import CallError
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.log import log, progress_bar
from qscan_cli.regions import parse_regions
from qscan_cli.results import saved, summary
from qscan_cli.results.calibration import Calibration
from qscan_cli.results.files import ResultFiles
from qscan_cli.results.genes import read_genes
from qscan_cli.results.merging import merge_files
from qscan_cli.results.part import Part
from qscan_cli.runners import Job, Runner, chunk_ending, make_chunks, unfinished
from qscan_cli.settings import Inputs, Settings
from qscan_cli.study import open_genotypes, prepare
from qscan_cli.workers import Workers


def run(kind: str, options: dict[str, Any]) -> None:
    inputs, share = pick(Inputs, options), _share(options)
    regions, (settings, calibration) = parse_regions(inputs.region), _settings(kind, options)
    session = Session(options, ENDINGS[kind])
    if options["scheduler"]:
        cluster.check_scheduler(options["scheduler"])
    genes = read_genes(options["genes"]) if options.get("genes") else None

    with Workers(options["threads"]) as workers:
        dataset = open_genotypes(inputs, settings)
        dataset.spans(regions)  # an unknown chromosome or a stale index fails before the tables are read
        for source in dataset.sources if share or options["chunks"] else ():
            source.check_splittable()
        study = prepare(inputs, settings, dataset, workers, one_chunk=bool(share))
        job = Job(kind, replace(settings, field=dataset.field), study, regions, calibration)
        session.settings(vars(job.settings))
        traits = [analysis.info for analysis in study.analyses]
        if calibration:
            calibration.check(job.settings, traits)
        reused = {info.name: calibration.null_maxima(info) for info in traits} if calibration else {}
        check_owner(session.prefix, kind, job.settings, reused)

        if share:
            (chunk,) = make_chunks(job, dataset, share[:1], share[1])
            part = Runner(job, dataset, workers).chunk(chunk)
        elif options["chunks"]:
            part = _all_chunks(job, dataset, workers, inputs, options)
        else:
            part = Runner(job, dataset, workers).whole()
        if genes:
            part.attach(genes)
        if part.chunk:
            summary.account(part)
            log.info("This is one chunk: `qscan merge` on all of them gives the regions and the threshold.")
            name = chunk_ending(kind, part.chunk)
            session.finish({f"{name}.qscan": saved.dump(part)}, f"{name}.log")
        else:
            report(session, part, options.get("plot", False))


def _share(options: dict[str, Any]) -> tuple[int, int] | None:
    """K and N of --chunk, after checking the options that go with chunks."""
    if options["chunk"] is not None and options["chunks"]:
        raise CallError("give --chunk K/N for one share or --chunks N for all, not both")
    if options["scheduler"] and not options["chunks"]:
        raise CallError("--scheduler needs --chunks N, the number of tasks")
    if (options["chunk"] or options["chunks"]) and not options["out"]:
        raise CallError("chunks are saved as files, so they need --out")
    if options["chunk"] is None:
        return None
    if options.get("plot"):
        raise CallError("one chunk cannot be drawn: give --plot to `qscan merge`")
    match = re.fullmatch(r"([0-9]{1,12})/([0-9]{1,12})", options["chunk"])
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= limits.SHARES:
        raise CallError(f"--chunk takes K/N with 1 <= K <= N <= {limits.SHARES:,}, not {options['chunk']!r}")
    return int(match[1]), int(match[2])


def _settings(kind: str, options: dict[str, Any]) -> tuple[Settings, Calibration | None]:
    settings = pick(Settings, options | {"alpha": tuple(dict.fromkeys(options["alpha"]))})
    if kind == "scan" and len(settings.alpha) > 1:
        raise CallError("a scan takes one --alpha; `qscan threshold` takes several")
    calibration = None
    if options.get("calibration"):
        if settings.threshold is not None:
            raise CallError("give --threshold or --calibration, not both")
        calibration = Calibration(options["calibration"])
        drawn = {name: getattr(calibration.part.settings, name) for name in ("replicates", "seed") if not given(name)}
        settings = replace(settings, **drawn)
    if settings.threshold is None:
        settings.check_replicates()
    return settings, calibration


def _all_chunks(job: Job, dataset: Dataset, workers: Workers, inputs: Inputs, options: dict[str, Any]) -> Part:
    prefix, n = options["out"], options["chunks"]
    chunks = make_chunks(job, dataset, range(1, n + 1), n)
    left = unfinished(job, chunks, prefix)
    if options["scheduler"] and left:
        parts = cluster.run_on_cluster(options["scheduler"], job, inputs, options["field"], left)
    else:
        parts = map(Runner(job, dataset, workers).chunk, left)
    with progress_bar(len(left), " chunks") as bar:
        for part in parts:
            assert part.chunk
            with ResultFiles(prefix) as files:
                files.write(f"{chunk_ending(job.kind, part.chunk)}.qscan", saved.dump(part))
            bar.update()
    return merge_files([f"{prefix}.{chunk_ending(job.kind, chunk)}.qscan" for chunk in chunks])
