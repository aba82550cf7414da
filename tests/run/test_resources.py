"""A run stays within its memory and threads."""

import os
import re
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from qscan_cli.base.memory import memory_allowed
from tests.helpers import REST, ROOT, SCAN, Cohort, fails, ok, process, run_chunks
from tests.writers import to_bed

pytestmark = pytest.mark.usefixtures("cohort")


def test_a_run_must_fit_its_job(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    fails(f"{SCAN} --replicates 1000000", "allows 0.5 GB", "lower --replicates")
    fails(f"{SCAN} --lmax 5000", "lower --lmax")


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="counts threads as Linux does")
@pytest.mark.parametrize("threads", [1, 2])
def test_threads_are_a_true_cap(threads, monkeypatch):
    Path("sitecustomize.py").write_text(
        "import os, sys\n"
        "def count(event, args):\n"
        "    if event == 'open' and str(args[0]).endswith('.tmp'):\n"
        "        print(len(os.listdir('/proc/self/task')))\n"
        "sys.addaudithook(count)\n"
    )
    monkeypatch.setenv("PYTHONPATH", os.getcwd(), prepend=os.pathsep)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    assert max(map(int, process(f"{SCAN} --threads {threads} -o out").stdout.split())) == threads


@pytest.mark.parametrize(
    ("variables", "megabytes"),
    [
        ({"MEM_PER_NODE": "900"}, 900),
        ({"MEM_PER_NODE": "1G"}, 1024),
        ({"MEM_PER_CPU": "400", "CPUS_ON_NODE": "2"}, 800),
        ({"MEM_PER_CPU": "400", "CPUS_ON_NODE": "2", "MEM_PER_NODE": "100"}, 800),  # inherited from a small job
        ({"MEM_PER_CPU": "400", "CPUS_ON_NODE": "2", "MEM_PER_NODE": "0"}, None),
    ],
)
def test_the_memory_of_a_slurm_job(variables, megabytes, monkeypatch):
    machine = memory_allowed()
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory_allowed() == (megabytes << 20 if megabytes else machine)


@pytest.mark.parametrize(("kind", "megabytes"), [(resource.RLIMIT_AS, 500), (resource.RLIMIT_DATA, 200)])
def test_a_ulimit_that_the_libraries_do_not_fit(kind, megabytes):
    result = process(SCAN, preexec_fn=lambda: resource.setrlimit(kind, (megabytes << 20,) * 2), text=True)
    assert result.returncode == 1 and result.stderr.startswith("Error: `ulimit -")


def test_a_great_many_significant_windows(monkeypatch):
    cohort = Cohort(1, m=30_000, chromosomes=["chr1"]).write()
    command = f"scan --bfile {to_bed(cohort)} {REST} --lmin 40 --lmax 200 --threshold -3"
    fails(f"{command} --max-significant 5000", "over 5,000 variants", "confounding", "--max-significant")
    chunks = " ".join(run_chunks(command, 2))
    fails(f"merge {chunks} --max-significant 12000", "over 12,000 variants", "confounding")
    ok(f"merge {chunks} -o warm")
    for each in (command, f"merge {chunks}"):
        log = process(f"{each} -o out", env=os.environ | {"SLURM_MEM_PER_NODE": "700"}, text=True).stderr
        assert int(re.search(r"peak memory (\d+) MB", log)[1]) < 700
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "350")
    fails(f"merge {chunks}", "do not fit in memory", "confounding")


def test_no_lock_outlives_a_job_where_the_file_system_has_no_locks(monkeypatch):
    Path("sitecustomize.py").write_text(
        "import errno, fcntl\n"
        "def refuse(*_):\n"
        "    raise OSError(errno.ENOSYS, 'not implemented')\n"
        "fcntl.flock = refuse\n"
    )
    env = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"), os.getcwd())
    env["PYTHONPATH"] = f"{os.getcwd()}:{ROOT}"
    probe = "from qscan_cli.kernels.cache import CACHE; print(CACHE.folder)"
    assert subprocess.check_output([sys.executable, "-c", probe], env=env, text=True) == "None\n"
