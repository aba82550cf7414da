"""This process's memory: how much it may use, and has used."""

import ctypes
import os
import re
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from qscan_cli.base.errors import QscanError

LIBRARIES = 300 << 20  # what a scan holds before it has any data
# `ulimit -v` also counts what the libraries map and never touch. With less than these they fail as they load
# or compile, in ways that cannot be caught.
MAPPED_BUT_UNUSED = 350 << 20
LEAST_BY_ULIMIT = {resource.RLIMIT_AS: ("-v", 850 << 20), resource.RLIMIT_DATA: ("-d", 480 << 20)}
TRIM_THRESHOLD, MMAP_THRESHOLD, ARENA_MAX = -1, -3, -8  # glibc's names for its settings


def memory_allowed() -> int:
    """Return, in bytes, the least of the machine's memory and the limits of the job, its cgroups and `ulimit`."""
    allowed = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_limits()]
    if address_space := _ulimit(resource.RLIMIT_AS):
        allowed.append(address_space - MAPPED_BUT_UNUSED)
    return min(filter(None, [*allowed, _ulimit(resource.RLIMIT_DATA), _slurm_limit()]))


def check_ulimits() -> None:
    """This check must come before any library is loaded."""
    for kind, (flag, least) in LEAST_BY_ULIMIT.items():
        if (limit := _ulimit(kind)) and limit < least:
            raise QscanError(
                f"`ulimit {flag}` allows {limit >> 20} MiB of memory, and qscan's libraries alone need {least >> 20}: "
                "raise it, or ask for more memory"
            )


def peak_memory() -> int:
    # getrusage also counts the parent's memory at the fork, so Linux's own figure comes first.
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) << 10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def reuse_freed_memory() -> None:
    """glibc would hand each block's arrays back to the system, and fault the next block's in afresh."""
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(MMAP_THRESHOLD, 32 << 20)
        mallopt(TRIM_THRESHOLD, 128 << 20)
        if _ulimit(resource.RLIMIT_AS):  # each thread's own arena would take 64 MB of it
            mallopt(ARENA_MAX, 1)


def _ulimit(kind: int) -> int | None:
    soft, _ = resource.getrlimit(kind)
    return None if soft == resource.RLIM_INFINITY else soft


def _slurm_limit() -> int | None:
    """A job sets one of the two variables, and may inherit the other from the job that submitted it. Nothing
    tells which is which, so the larger counts. 0 is all of the node."""
    by_node, by_cpu = _slurm_bytes("SLURM_MEM_PER_NODE"), _slurm_bytes("SLURM_MEM_PER_CPU")
    cpus = os.environ.get("SLURM_CPUS_ON_NODE", "")
    limits = [] if by_node is None else [by_node]
    if by_cpu is not None:
        limits.append(by_cpu * int(cpus) if cpus.isdecimal() else 0)
    return max(limits) if limits and all(limits) else None


def _slurm_bytes(variable: str) -> int | None:
    match = re.fullmatch(r"([0-9]+)([KMGT]?)B?", os.environ.get(variable, "").upper())
    return int(match[1]) << 10 * (1 + "KMGT".index(match[2] or "M")) if match else None


def _cgroup_limits() -> Iterator[int]:
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers:
            continue
        root, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        for folder in (Path(path), *Path(path).parents):
            with suppress(OSError, ValueError):
                yield int(Path(f"/sys/fs/cgroup/{root}{folder}/{name}").read_text())
