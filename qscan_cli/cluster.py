"""Runs chunks on a Dask cluster. Workers read the genotypes; only the client reads tables and writes results."""

import logging
import os
import pickle
import threading
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace

from qscan_cli import __version__
from qscan_cli.errors import QscanError
from qscan_cli.log import log
from qscan_cli.results.part import Chunk, Part
from qscan_cli.runners import Job, Runner, plan_of
from qscan_cli.settings import Inputs
from qscan_cli.study import open_genotypes
from qscan_cli.workers import Workers

_latest = threading.local()  # a worker thread keeps its runner, and so its draws, from chunk to chunk


def check_scheduler(address: str) -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise QscanError("--scheduler needs Dask: install qscan with its extra, as in pip install '.[dask]'") from None
    if ":" not in address and not os.path.isfile(address):
        raise QscanError(f"--scheduler {address} is neither an address, such as tls://HOST:8786, nor a scheduler file")


def run_on_cluster(address: str, job: Job, inputs: Inputs, field: str, chunks: Sequence[Chunk]) -> Iterator[Part]:
    """Each chunk as it finishes. Dask's own configuration supplies the TLS settings."""
    from distributed import Client, KilledWorker, as_completed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    absolute = {kind: tuple(map(os.path.abspath, getattr(inputs, kind))) for kind in ("vcf", "pfile", "bfile")}
    genotypes = Inputs(**absolute, reader=inputs.reader)  # type: ignore[arg-type]
    try:
        client = Client(scheduler_file=address) if os.path.isfile(address) else Client(address)
    except (OSError, ValueError, TypeError, RuntimeError, KeyError) as error:
        raise QscanError(f"cannot reach the scheduler at {address}: {_one_line(error)}") from None
    with client:
        if not client.nthreads():
            log.warning("the cluster has no workers yet; waiting for them (a job-queue cluster must be scaled)")
        # A task, unlike scattered data, is made again when the worker that held it dies.
        name = uuid.uuid4().hex
        shared = client.submit(bytes, pickle.dumps((job, genotypes, field)), key=f"qscan-job-{name}")
        futures = {
            client.submit(_run_chunk, __version__, name, shared, chunk, key=f"qscan-{name}-{chunk.index}"): chunk
            for chunk in chunks
        }
        for future in as_completed(futures):
            chunk = futures.pop(future)
            try:
                part = future.result()
            except KilledWorker:
                raise QscanError(
                    f"chunk {chunk.index} of {chunk.count}: every worker that ran it died; "
                    "give the workers more memory or time"
                ) from None
            except Exception as error:
                raise QscanError(f"chunk {chunk.index} of {chunk.count}: {_one_line(error)}") from None
            future.release()
            yield part


def _run_chunk(version: str, name: str, shared: bytes, chunk: Chunk) -> Part:
    if version != __version__:
        raise QscanError(f"a worker has qscan {__version__}, and this command is qscan {version}")
    with Workers() as workers:
        if getattr(_latest, "name", None) != name:
            _latest.name = _latest.runner = None
            job, genotypes, field = pickle.loads(shared)
            dataset = open_genotypes(genotypes, replace(job.settings, field=field))
            if plan_of(job, dataset) != chunk.plan:
                raise QscanError("a worker sees other genotype files under the same paths")
            _latest.runner, _latest.name = Runner(job, dataset, workers), name
        return _latest.runner.chunk(chunk)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
