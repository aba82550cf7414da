"""Temporary files beside the results. They may hold samples' data, so they are private, and do not outlast their run.

A run locks an empty file, .qscan-MACHINE-RUN.tmp, for as long as it has any .qscan-MACHINE-RUN-N.tmp.
"""

import fcntl
import hashlib
import os
import re
import secrets
import socket
import stat
import time
from collections import defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path

NAME = re.compile(r"(\.qscan-(?:([0-9a-f]{12})-)?[0-9a-f]{16})(?:-\d+)?\.tmp")  # 1.1 wrote neither MACHINE nor N
ABANDONED_SECONDS = 30 * 24 * 3600  # longer than any job goes without writing


class TemporaryFiles:
    def __init__(self, folder: str) -> None:
        self._paths: list[str] = []
        while True:
            self._stem = os.path.join(folder, f".qscan-{_machine()}-{secrets.token_hex(8)}")
            self._lock = _create(f"{self._stem}.tmp")
            with suppress(OSError):  # where there are no locks, no other run gets this one either
                fcntl.flock(self._lock, fcntl.LOCK_EX)
            if os.path.exists(f"{self._stem}.tmp"):  # else another run removed it just before it was locked
                return
            os.close(self._lock)

    def new(self, mode: int = 0o600) -> str:
        path = f"{self._stem}-{len(self._paths)}.tmp"
        self._paths.append(path)
        os.close(_create(path, mode))
        return path

    def usual_mode(self) -> int:
        """Finds what a new file gets here, from the umask or the folder's default ACL."""
        return stat.S_IMODE(os.stat(self.new(0o666)).st_mode)

    def remove(self) -> None:
        os.close(self._lock)
        for path in (*self._paths, f"{self._stem}.tmp"):
            with suppress(OSError):
                os.unlink(path)


def remove_abandoned(folder: str) -> None:
    """Removes this user's temporary files of runs that are dead.

    A shared file system may keep each machine's locks to itself, so another machine's files must also be old.
    """
    runs: dict[tuple[str, str], list[str]] = defaultdict(list)
    with suppress(OSError):
        for match in filter(None, map(NAME.fullmatch, os.listdir(folder))):
            runs[match[1], match[2]].append(os.path.join(folder, match[0]))
    for (stem, machine), paths in runs.items():
        with suppress(OSError):
            _remove_if_dead(os.path.join(folder, f"{stem}.tmp"), paths, is_local=machine == _machine())


def _remove_if_dead(lock_path: str, paths: list[str], is_local: bool) -> None:
    statuses = list(map(os.lstat, paths))
    if not all(stat.S_ISREG(status.st_mode) and status.st_uid == os.getuid() for status in statuses):
        return
    is_old = time.time() - max(status.st_mtime for status in statuses) > ABANDONED_SECONDS
    if not (is_local or is_old):
        return
    with open(lock_path if os.path.exists(lock_path) else paths[0], "r+b") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if isinstance(error, BlockingIOError) or not is_old:
                return
        for path in paths:
            os.unlink(path)


def _create(path: str, mode: int = 0o600) -> int:
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)


@cache
def _machine() -> str:
    """Names the running kernel, whose processes all see each other's locks. Containers' host names may repeat."""
    try:
        name = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        name = socket.gethostname().encode()
    return hashlib.sha256(name).hexdigest()[:12]
