"""What a run may never do to earlier results."""

import os
import resource
import signal
import subprocess
from functools import partial
from pathlib import Path

import pytest

from tests.helpers import (
    QSCAN,
    SCAN,
    SMALL,
    TABLES,
    THRESHOLD,
    fails,
    ok,
    process,
    scan_of,
    snapshot,
)

pytestmark = pytest.mark.usefixtures("cohort")


def test_no_command_replaces_anothers_results():
    ok(f"{SCAN} -o scanned")
    ok(f"{THRESHOLD} -o cal")
    before = snapshot()
    fails(f"{THRESHOLD} -o scanned", "holds a scan")
    fails(f"{SCAN} -o cal", "holds the results of `qscan threshold`")
    fails(f"{scan_of(covars='scanned.null.tsv')} -o scanned", "is an input")
    for second_table in ("--pheno scanned.null.tsv", "--covars scanned.null.tsv"):
        fails(f"{SCAN} {second_table} -o scanned", "is an input")
    fails(f"{SCAN} --calibration scanned.qscan --region chr1 -o scanned", "is an input")
    assert snapshot() == before
    ok(f"{SCAN} --calibration cal.threshold.qscan --chunk 1/1 -o cal")
    ok("merge cal.1-of-1.qscan -o cal")
    assert all(Path(name).read_bytes() == before[Path(name)] for name in ("cal.null.tsv", "cal.threshold.qscan"))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_stopped_run_leaves_earlier_results(number, status):
    ok(f"{SCAN} -o out")
    before = snapshot()
    command = [*QSCAN, *f"scan --vcf - {TABLES} {SMALL} --threads 2 -o out".split()]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # tests run in the background pass on "ignore"
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=heed) as running:
        running.stdin.write(Path("g.vcf").read_bytes()[:-500])
        running.stdin.flush()
        next(line for line in running.stderr if line.startswith(b"Settings"))
        running.send_signal(number)
        assert running.wait(60) == status and b"Traceback" not in running.stderr.read()
    assert snapshot() == before


def test_a_full_disk_leaves_earlier_results():
    ok(f"{SCAN} -o out")
    before, most = (
        snapshot(),
        os.path.getsize("out.qscan") // 2,
    )  # the tables fit, and the saved scan does not
    result = process(
        f"{SCAN} --seed 1 -o out", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    )
    assert result.returncode == 1 and b"Error: cannot write out.qscan" in result.stderr
    assert snapshot() == before


def test_a_closed_pipe_is_silent():
    with subprocess.Popen([*QSCAN, *f"{SCAN} -q".split()], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as running:
        running.stdout.close()
        assert running.stderr.read() == b"" and running.wait() == 0


def test_a_closed_log_does_not_cost_the_results():
    with subprocess.Popen([*QSCAN, *f"{SCAN} -o out".split()], stderr=subprocess.PIPE) as running:
        running.stderr.close()
        assert running.wait() == 0
    assert Path("out.regions.tsv").read_text() == ok(SCAN).stdout
