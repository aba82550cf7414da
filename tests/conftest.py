from unittest import mock

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import ThreadpoolController, threadpool_limits

from tests.helpers import Cohort

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The tests run side by side, and their matrices are small."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def quick_runs():
    """Thousands of small runs need not each look for BLAS and wait for the disk. Runs as subprocesses still do."""
    blas = ThreadpoolController()
    with (
        mock.patch("qscan_cli.run.threads.threadpool_limits", lambda threads: blas.limit(limits=threads)),
        mock.patch("os.fsync", lambda _: None),
    ):
        yield


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """Every test works in an empty folder, and a fault in qscan surfaces as itself."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QSCAN_TRACEBACK", "1")


@pytest.fixture
def cohort():
    """g.vcf, p.tsv and c.tsv, in the test's folder."""
    return Cohort(seed=1).write()
