"""The cache of compiled kernels, tried with a tiny one."""

import fcntl
import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT

PROGRAM = """
import sys
from concurrent.futures import ThreadPoolExecutor
from qscan_cli.base.log import Transcript
from qscan_cli.kernels import cache
from qscan_cli.kernels.jit import kernel

@kernel
def twice(x):
    return 2 * x

@kernel
def odd(x):
    return twice(x) + 1

Transcript(quiet=False)
cache.SILENT_WAIT_SECONDS, cache.LONGEST_WAIT_SECONDS = 0, float(sys.argv[1])
print(*ThreadPoolExecutor(2).map(odd, map(eval, sys.argv[2:])))
"""


@pytest.fixture(autouse=True)
def program(monkeypatch):
    Path("tiny.py").write_text(PROGRAM)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.path.abspath("cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath("home"))


def start(numbers=(3, 0.25), patience=100, **options):
    command = [sys.executable, "tiny.py", str(patience), *map(str, numbers)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def log_of(job):
    """The job must give the right answers."""
    answers, log = job.communicate(timeout=200)
    assert answers.split() == [str(2 * eval(number) + 1) for number in job.args[3:]], log
    return log


def folder():
    (found,) = Path("cache").absolute().iterdir()
    return found


def test_only_compiling_waits_for_the_lock_and_it_says_so():
    assert "Warning" not in log_of(start([3]))
    with open(folder() / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert log_of(start([3])) == ""
        assert f"kernel cache {folder()} (another run keeps its lock)" in log_of(start(patience=0))
        waiting = start()
        assert waiting.stderr.readline().startswith("Waiting for another run") and waiting.poll() is None
    log_of(waiting)
    assert log_of(start()) == ""


def test_jobs_that_start_together_with_different_types():
    jobs = [start(numbers) for numbers in ([3, 0.25], [0.25, 1j], [1j, 3])]
    assert not any("Warning" in log_of(job) for job in jobs)
    assert log_of(start([1j, 0.25, 3])) == ""


def test_damage_is_compiled_around_and_mended():
    log_of(start())
    for pattern, damage in (
        ("*.nbc", lambda data: data[:100]),
        ("*.nbc", lambda data: data[:200] + bytes(300) + data[500:]),  # the machine code, in a pickle that still loads
        ("*.nbi", lambda data: b""),
    ):
        for path in folder().rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert log_of(start()).count(f"Warning: the kernel cache {folder()} is damaged") == 1
    assert log_of(start()) == ""


def test_a_full_cache_is_compiled_around_and_left_sound():
    log = log_of(start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))))
    assert log.count(f"Warning: cannot write to the kernel cache {folder()} (File too large)") == 1
    assert "Warning" not in log_of(start())


def test_a_chosen_cache_that_cannot_be_made():
    Path("cache").touch()
    assert f"Warning: cannot write to the kernel cache {os.path.abspath('cache')} (" in log_of(start())
    assert log_of(start()) == ""  # from the home folder


def test_a_chosen_cache_that_is_read_only_still_serves(monkeypatch):
    """Root may write anywhere, so the refusal is played."""
    log_of(start([3]))
    files = sorted(folder().rglob("*"))
    Path("sitecustomize.py").write_text(
        "import errno, tempfile\n"
        "def refuse(*_, **__):\n"
        "    raise OSError(errno.EROFS, 'read-only')\n"
        "tempfile.TemporaryFile = refuse\n"
    )
    monkeypatch.setenv("PYTHONPATH", os.getcwd(), prepend=os.pathsep)
    assert log_of(start([3])) == ""
    assert "This run is compiling" in log_of(start([3, 0.25]))
    assert sorted(folder().rglob("*")) == files
