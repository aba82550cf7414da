"""What a run may never do to earlier results."""

import os
import resource
import signal
import subprocess
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest

from tests.helpers import (
    QSCAN,
    SCAN,
    SMALL,
    TABLES,
    THRESHOLD,
    Cohort,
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


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGHUP, 129), (signal.SIGKILL, -9)]
)
def test_a_stopped_run_leaves_earlier_results(number, status):
    ok(f"{SCAN} -o out")
    before = snapshot()
    command = [*QSCAN, *f"scan --vcf - {TABLES} {SMALL} --threads 2 -o out".split()]
    ignorable = signal.SIGHUP if number == signal.SIGHUP else signal.SIGINT
    heed = partial(signal.signal, ignorable, signal.SIG_DFL)  # tests run in the background pass on "ignore"
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=heed) as running:
        running.stdin.write(Path("g.vcf").read_bytes()[:-500])
        running.stdin.flush()
        next(line for line in running.stderr if line.startswith(b"Settings"))
        running.send_signal(number)
        assert running.wait(60) == status and b"Traceback" not in running.stderr.read()
    assert snapshot() == before


def temporary_files():
    return sorted(Path().glob(".qscan-*"))


@contextmanager
def summarizing(on_hangup=signal.SIG_DFL):
    """Yields a run that has begun to write, and that goes on until its standard input is closed."""
    command = [*QSCAN, *f"summarize --vcf - {TABLES} -q -o piped".split()]
    heed = partial(signal.signal, signal.SIGHUP, on_hangup)
    with subprocess.Popen(command, stdin=subprocess.PIPE, preexec_fn=heed, umask=0o027) as running:
        running.stdin.write(Cohort(1, m=10_000).vcf().encode())  # several buffers
        running.stdin.flush()
        deadline = time.monotonic() + 120
        while len(temporary_files()) < 2:
            assert running.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        yield running


def test_a_hangup_removes_the_temporary_files():
    with summarizing() as running:
        running.send_signal(signal.SIGHUP)
        assert running.wait(60) == 129 and not temporary_files()


def test_a_run_under_nohup_keeps_its_private_files_and_ends_with_the_umask():
    with summarizing(signal.SIG_IGN) as running:
        running.send_signal(signal.SIGHUP)
        ok(f"{SCAN} -o out")
        assert [path.stat().st_mode & 0o777 for path in temporary_files()] == [0o600] * 2
    assert running.returncode == 0 and not temporary_files()
    assert {path.stat().st_mode & 0o777 for path in Path().glob("piped.*")} == {0o640}


def test_a_later_run_removes_what_a_killed_one_left(monkeypatch):
    with summarizing() as running:
        running.kill()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("qscan_cli.output.temporary._machine", lambda: "0" * 12)
        ok(f"{SCAN} -o out")
        assert len(temporary_files()) == 2  # it cannot know that the first machine's run is dead
    old, recent, foreign = map(Path, (f".qscan-{'a' * 16}.tmp", f".qscan-{'b' * 16}.tmp", ".qscan-notes.tmp"))
    for path in (old, recent, foreign):
        path.touch()
    for path in (old, foreign):
        os.utime(path, (0, 0))
    ok(f"{SCAN} -o out")
    assert temporary_files() == [recent, foreign]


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
