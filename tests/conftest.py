import os
import shutil
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import ThreadpoolController

from tests.helpers import Cohort

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

MEMORY_FOLDER, ROOM_NEEDED = "/dev/shm", 2 << 30


def pytest_configure():
    """The tests rewrite small files many thousand times, and a disk makes them wait for each."""
    can_hold_programs = os.access(MEMORY_FOLDER, os.W_OK) and not os.statvfs(MEMORY_FOLDER).f_flag & os.ST_NOEXEC
    if can_hold_programs and shutil.disk_usage(MEMORY_FOLDER).free > ROOM_NEEDED:
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", MEMORY_FOLDER)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The tests run side by side, and their matrices are small. BLAS is looked for once, not in each run of qscan."""
    blas = ThreadpoolController()
    with blas.limit(limits=1), mock.patch("qscan_cli.base.threads.threadpool_limits", lambda n: blas.limit(limits=n)):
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
