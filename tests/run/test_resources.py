"""A run stays within its memory and threads."""

import os
from pathlib import Path

import pytest

from tests.helpers import SCAN, fails, process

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
    monkeypatch.setenv("PYTHONPATH", os.getcwd())
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    assert max(map(int, process(f"{SCAN} --threads {threads} -o out").stdout.split())) == threads
