"""This process's memory: how much it may use, and has used."""

import ctypes
import math
import os
import re
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from qscan_cli.base.errors import QscanError

LIBRARIES = 300 << 20  # what a scan holds before it has any data
COMPILING = 220 << 20  # more, where it compiles its kernels
MARGIN = 1.03  # a run holds a little more or less from one time to the next
# `ulimit -v` also counts what the libraries map and never touch. With less than these they fail as they load
# or compile, in ways that cannot be caught.
MAPPED_BUT_UNUSED = 350 << 20
LEAST_BY_ULIMIT = {resource.RLIMIT_AS: ("-v", 850 << 20), resource.RLIMIT_DATA: ("-d", 480 << 20)}
TRIM_THRESHOLD, MMAP_THRESHOLD, ARENA_MAX = -1, -3, -8  # glibc's names for its settings


@dataclass(frozen=True)
class Room:
    """The memory that a run may take."""

    asked: int | None = None  # --memory, in bytes

    @property
    def allowed(self) -> int:
        return min(filter(None, [self.asked, memory_allowed()]))

    def in_use(self) -> int:
        """With --memory it is measured, since that limit must hold however large the tables are."""
        if not self.asked:
            return LIBRARIES
        release_freed_memory()
        return _status_bytes("VmRSS") + COMPILING

    def spare(self, in_use: int, needs: dict[str, int]) -> int:
        """Returns the memory that is left, or refuses the run. `needs` go by what the user can lower."""
        needed = in_use + sum(needs.values())
        at_most = max(needed, peak_memory() if self.asked else 0)
        if at_most <= self.allowed:
            return self.allowed - needed
        limit, remedy = f"the machine or job allows {self.allowed / 1e9:.1f} GB", "ask for more memory"
        if self.asked == self.allowed:
            limit, remedy = "--memory allows less", f"give --memory {math.ceil(at_most * MARGIN / (100 << 20))}00M"
        lower = "the tables' size" if at_most > needed else max(needs, key=lambda option: needs[option])
        raise QscanError(
            f"this run needs about {at_most / 1e9:.1f} GB of memory, and {limit}: {remedy}, or lower {lower}"
        )


def size_in_bytes(text: str) -> int | None:
    """Reads a size as Slurm does: 8G, 1.5g or 500MB, in powers of 1,024. A bare number is of megabytes."""
    match = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]+)?) ?(?:([KMGT])I?B?)?", text.strip().upper())
    return int(float(match[1]) * 1024 ** (1 + "KMGT".index(match[2] or "M"))) if match else None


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
    return _status_bytes("VmHWM")


def _status_bytes(key: str) -> int:
    # getrusage knows only the peak, and counts the parent's memory at the fork, so Linux's own figure comes first.
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split(f"{key}:")[1].split()[0]) << 10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def release_freed_memory() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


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
    return size_in_bytes(os.environ.get(variable, ""))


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
