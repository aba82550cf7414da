"""Runs chunks on a Dask cluster. Workers read the genotypes; only the client reads tables and writes results."""

import logging
import os
import pickle
import threading
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace

from qscan_cli import __version__
from qscan_cli.base.errors import QscanError
from qscan_cli.base.extras import require
from qscan_cli.base.log import log
from qscan_cli.base.settings import GenotypeFiles
from qscan_cli.base.threads import Threads
from qscan_cli.genotypes.dataset import open_genotypes
from qscan_cli.run.chunks import plan_of
from qscan_cli.run.job import Job, Runner
from qscan_cli.scan.result import Chunk, ScanResult

_latest = threading.local()  # a worker thread keeps its runner, and so its draws, from chunk to chunk


def check_scheduler(address: str) -> None:
    require("distributed", "dask", "--scheduler")
    if ":" not in address and not os.path.isfile(address):
        raise QscanError(f"--scheduler {address} is neither an address, such as tls://HOST:8786, nor a scheduler file")


def run_on_cluster(
    address: str, job: Job, genotypes: GenotypeFiles, field: str, chunks: Sequence[Chunk]
) -> Iterator[ScanResult]:
    """Gives each chunk as it finishes. `field` is --field as it was given.

    Dask's own configuration supplies the TLS settings.
    """
    from distributed import Client, KilledWorker, as_completed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    patterns, sample = tuple(map(os.path.abspath, genotypes.patterns)), genotypes.sample
    genotypes = replace(genotypes, patterns=patterns, sample=sample and os.path.abspath(sample))
    try:
        client = Client(scheduler_file=address) if os.path.isfile(address) else Client(address)
    except (OSError, ValueError, TypeError, RuntimeError, KeyError) as error:
        raise QscanError(f"cannot reach the scheduler at {address}: {_one_line(error)}") from None
    with client:
        if not client.nthreads():
            log.warning("the cluster has no workers yet; waiting for them (a job-queue cluster must be scaled)")
        # A task, unlike scattered data, is made again when the worker that held it dies.
        name = uuid.uuid4().hex
        pickled = client.submit(bytes, pickle.dumps((job, genotypes, field)), key=f"qscan-job-{name}")
        futures = {
            client.submit(_run_chunk, __version__, name, pickled, chunk, key=f"qscan-{name}-{chunk.index}"): chunk
            for chunk in chunks
        }
        for future in as_completed(futures):
            chunk = futures.pop(future)
            try:
                result = future.result()
            except KilledWorker:
                raise QscanError(
                    f"chunk {chunk.index} of {chunk.count}: every worker that ran it died; "
                    "give the workers more memory or time"
                ) from None
            except Exception as error:
                raise QscanError(f"chunk {chunk.index} of {chunk.count}: {_one_line(error)}") from None
            future.release()
            yield result


def _run_chunk(version: str, name: str, pickled: bytes, chunk: Chunk) -> ScanResult:
    if version != __version__:
        raise QscanError(f"a worker has qscan {__version__}, and this command is qscan {version}")
    with Threads():
        if getattr(_latest, "name", None) != name:
            _latest.name = _latest.runner = None
            job, genotypes, field = pickle.loads(pickled)
            dataset = open_genotypes(
                genotypes, replace(job.header.settings, field=field), job.analysis.annotator.info_keys
            )
            if plan_of(job, dataset) != chunk.plan:
                raise QscanError("a worker sees other genotype files under the same paths")
            _latest.runner, _latest.name = Runner(job, dataset, job.ranges(dataset)), name
        return _latest.runner.chunk(chunk)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
