"""Chunks as files: naming them, resuming after a kill, and merging them."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from qscan_cli.base.errors import QscanError, some
from qscan_cli.base.log import count, log, progress_bar
from qscan_cli.base.memory import Room
from qscan_cli.genotypes.coverage import Edge
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.ranges import ChunkRanges, FileRange, chunk_ranges
from qscan_cli.output.files import Destination, ResultFiles
from qscan_cli.output.saved_scan import load, load_header, save
from qscan_cli.run.fingerprint import digest, fingerprint
from qscan_cli.run.job import Job
from qscan_cli.run.results import Reporting, check_owner, write_results
from qscan_cli.run.sizing import merge_candidate_bytes
from qscan_cli.scan.candidates import Allowance
from qscan_cli.scan.merge import Part, merge, plan_merge
from qscan_cli.scan.result import READING, Chunk, ScanHeader, ScanResult

ChunkScanner = Callable[[Sequence[Chunk]], Iterable[ScanResult]]  # each chunk's result, in any order
RangesOfChunk = Callable[[int, int], ChunkRanges]


def plan_of(job: Job, dataset: Dataset) -> str:
    """Chunks belong together when they divide the same files and intervals. A copy of a file is the same file."""
    intervals = [(interval.order, interval.end) for interval in job.intervals]
    return digest(f"{dataset.signature()} {intervals}{job.analysis.annotator.signature()}")


def make_chunks(job: Job, dataset: Dataset, indexes: Iterable[int], n: int) -> list[Chunk]:
    """The tables, lists, kinship and known variants are not here: the scan's header has digests of their values."""
    paths = [*(path for source in dataset.sources for path in source.paths_read()), *job.analysis.annotator.paths]
    files = fingerprint(paths)
    plan = plan_of(job, dataset)
    stamp = digest([files.times, job.calibration and job.calibration.digest()])
    contents = digest([files.contents, dataset.fids, *(digest("\t".join(own.samples)) for own in dataset.sources)])
    return [Chunk(index, n, plan, stamp, contents, files.unread_times) for index in indexes]


def chunk_name(command: str, chunk: Chunk) -> str:
    """Returns what stands between the prefix and the ending of a chunk's files."""
    name = f"{chunk.index}-of-{chunk.count}"
    return f"threshold.{name}" if command == "threshold" else name


def run_all_chunks(
    job: Job, dataset: Dataset, ranges: Sequence[FileRange], n: int, prefix: str, scan: ChunkScanner
) -> ScanResult:
    """Each chunk is saved as it finishes, and one that is already saved is not done again."""
    chunks = make_chunks(job, dataset, range(1, n + 1), n)
    paths = {chunk: f"{prefix}.{chunk_name(job.header.command, chunk)}.qscan" for chunk in chunks}
    if left := _unfinished(job, paths, partial(chunk_ranges, dataset.sources, ranges)):
        with progress_bar(len(left), " chunks") as bar:
            for result in scan(left):
                assert result.header.chunk
                with ResultFiles(prefix) as files:
                    files.write(f"{chunk_name(job.header.command, result.header.chunk)}.qscan", partial(save, result))
                bar.update()
    parts = [Part(name, replace(header, genes=None)) for name, header in load_headers(paths.values())]
    return _merge_files(parts, job.max_significant, job.room)  # the genes are this command's, and not a saved chunk's


def _unfinished(job: Job, paths: dict[Chunk, str], ranges_of: RangesOfChunk) -> list[Chunk]:
    left = []
    reasons = []
    for chunk, path in paths.items():
        if not os.path.exists(path):
            left.append(chunk)
        elif reason := _reason_to_redo(path, chunk, job.header, ranges_of):
            left.append(chunk)
            reasons.append(reason)
    if reasons:
        log.warning(f"redoing {count(len(reasons), 'saved chunk')}; {reasons[0]}")
    log.info(f"Chunks: {len(paths) - len(left):,} of {len(paths):,} are already done; {len(left):,} to do.")
    return left


def _reason_to_redo(path: str, chunk: Chunk, expected: ScanHeader, ranges_of: RangesOfChunk) -> str | None:
    try:
        saved = load(path).header
    except QscanError as error:
        return str(error)
    if saved.reading < READING:
        return f"{path} is from an earlier release, whose reading of some inputs has been corrected"
    changed = saved.difference(expected)
    if not changed and saved.settings.keep_failed_calls != expected.settings.keep_failed_calls:
        changed = "--keep-failed-calls"
    if not changed and _offsets(saved.coverage.edges) != _offsets(ranges_of(chunk.index, chunk.count).edges):
        changed = "the genotypes or their index"
    if not changed and saved.chunk != chunk:
        changed = "the genotypes, regions, annotation files or calibration"
    return changed and f"the inputs have changed: {path} and this run differ in {changed}"


def _offsets(edges: tuple[Edge, Edge] | None) -> list[tuple[int, int]]:
    return [(edge.file, edge.offset) for edge in edges or ()]


def load_headers(paths: Iterable[str]) -> list[Part]:
    return [Part(path, load_header(path)) for path in paths]


def run_merge(parts: Sequence[Part], reporting: Reporting, destination: Destination) -> None:
    result = _merge_files(parts, reporting.max_significant, Room())
    reused = {name: own.maxima.values for name, own in result.gathered.items() if result.header.calibrated}
    check_owner(destination.prefix, result.header, reused)
    log.info(f"Merged {count(len(parts), 'saved scan')}; their logs account for the samples.")
    destination.log_settings(result.header.settings.in_force())
    write_results(result, reporting, destination)


def _merge_files(headers: Sequence[Part], max_significant: int, room: Room) -> ScanResult:
    """Checks all the headers first, and then holds one file at a time."""
    scans = plan_merge(headers)
    allowance = Allowance(merge_candidate_bytes(room), max_significant)
    with progress_bar(len(headers), " files") as bar:

        def load_part(part: Part) -> ScanResult:
            allowance.check_fits(part.name, os.path.getsize(part.name))
            bar.update()
            return load(part.name)

        whole = merge(scans, load_part, allowance)
    if len(scans) > 1 and (left_out := whole.header.coverage.left_out()):
        log.warning(
            f"no part covers {some(left_out, 30)}, which the parts' inputs have: is one missing? "
            "The threshold is only for what was scanned"
        )
    return whole
