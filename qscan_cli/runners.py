"""One pipeline, run whole, as one chunk, or as all the chunks with resumption."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass

from qscan_cli.errors import QscanError
from qscan_cli.genotypes.dataset import Dataset, share
from qscan_cli.log import count, log, progress_bar
from qscan_cli.pipeline import Scanner
from qscan_cli.regions import Region
from qscan_cli.results import saved
from qscan_cli.results.calibration import Calibration
from qscan_cli.results.part import Chunk, Part
from qscan_cli.settings import Settings
from qscan_cli.study import Study
from qscan_cli.workers import Workers


@dataclass(frozen=True)
class Job:
    """All that a scan needs beside the genotypes."""

    kind: str
    settings: Settings
    study: Study
    regions: list[Region]
    calibration: Calibration | None = None


class Runner:
    def __init__(self, job: Job, dataset: Dataset, workers: Workers) -> None:
        self.job, self.dataset = job, dataset
        self._spans = dataset.spans(job.regions)
        self._scanner = Scanner(job.kind, job.study, job.settings, workers, job.calibration)

    def whole(self) -> Part:
        total = sum(span.size for span in self._spans) if self.dataset.on_disk else None
        with progress_bar(total, self.dataset.unit) as bar:
            return self._scanner.scan(self.dataset, self.job.regions, self._spans, progress=bar.update)

    def chunk(self, chunk: Chunk) -> Part:
        own, later = share(self._spans, chunk.index, chunk.count)
        with progress_bar(sum(span.size for span in own), self.dataset.unit) as bar:
            part = self._scanner.scan(self.dataset, self.job.regions, own, later, bar.update)
        part.chunk = chunk
        return part


def plan_of(job: Job, dataset: Dataset) -> str:
    """Chunks belong together when they split the same files and regions. A copy of a file is the same file."""
    regions = [(region.order, region.end) for region in job.regions]
    return hashlib.sha256(f"{dataset.signature()} {regions}".encode()).hexdigest()[:32]


def make_chunks(job: Job, dataset: Dataset, indexes: Iterable[int], n: int) -> list[Chunk]:
    times = [os.stat(path).st_mtime_ns for source in dataset.sources for path in source.paths]
    stamp = hashlib.sha256(f"{times} {job.calibration and job.calibration.digest()}".encode()).hexdigest()[:32]
    plan = plan_of(job, dataset)
    return [Chunk(index, n, plan, stamp) for index in indexes]


def chunk_ending(kind: str, chunk: Chunk) -> str:
    return f"{'threshold.' * (kind == 'threshold')}{chunk.index}-of-{chunk.count}"


def unfinished(job: Job, chunks: list[Chunk], prefix: str) -> list[Chunk]:
    """Those that an earlier run of the same command has not saved."""
    expected = Part.empty(job.kind, job.settings, [analysis.info for analysis in job.study.analyses])
    left, reasons = [], []
    for chunk in chunks:
        path = f"{prefix}.{chunk_ending(job.kind, chunk)}.qscan"
        if os.path.exists(path):
            try:
                part = saved.load(path)
                changed = part.difference(expected) or (part.chunk != chunk and "the genotypes, regions or calibration")
                if not changed:
                    continue
                reasons.append(f"the inputs have changed: {path} and this run differ in {changed}")
            except QscanError as error:
                reasons.append(str(error))
        left.append(chunk)
    if reasons:
        log.warning(f"redoing {count(len(reasons), 'saved chunk')}; {reasons[0]}")
    log.info(f"Chunks: {len(chunks) - len(left):,} of {len(chunks):,} are already done; {len(left):,} to do.")
    return left
