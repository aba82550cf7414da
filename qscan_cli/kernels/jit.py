"""The one numba wrapper, and a compile cache that many jobs can share."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from filelock import FileLock
from numba.core import event

from qscan_cli.base import limits
from qscan_cli.base.log import log

F = TypeVar("F", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# What only kernels call needs no wrapper for Python, and what makes no array need not count references to them.
INNER_OPTIONS = OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}

# An unsigned index spares numba its test for a negative one, which keeps loops from being vectorised.
# A signed constant spares a second compilation of the kernels that it is passed to.
signed: Any = np.int64
unsigned: Any = np.uint64


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield platformdirs.user_cache_path("qscan")
    with suppress(OSError):
        # The cache holds code, so a folder that another user could write to will not do.
        private = Path(tempfile.gettempdir(), f"qscan-cache-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


def _lock(folder: Path) -> FileLock:
    """Only a lock that the system frees will do: a lock file would outlive a job that was killed."""
    return FileLock(folder / "lock", fallback_to_soft=False)


def _cache_folder() -> Path | None:
    """A folder that can be written and locked. Numba misses a change in a function that is called from
    another file, and ignores bounds checking, so the folder is named after both."""
    here = Path(__file__).parent
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in (Path(limits.__file__), *sorted(here.rglob("*.py"))):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        with suppress(OSError, NotImplementedError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as probe, _lock(folder):
                os.write(probe.fileno(), b"0")
                return folder
    return None


class _CacheLock(event.Listener):
    """Held while numba compiles or loads: processes that fill one cache at once corrupt it."""

    def __init__(self, folder: Path) -> None:
        self.lock = _lock(folder)

    def on_start(self, _: object) -> None:
        self.lock.acquire()

    def on_end(self, _: object) -> None:
        self.lock.release()


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            kept = (
                "later runs reuse them"
                if _FOLDER
                else "to keep them, set NUMBA_CACHE_DIR to a folder that can be written and locked"
            )
            log.info(f"This run is compiling kernels that it is the first to need, for up to a minute; {kept}.")

    def on_end(self, _: object) -> None:
        pass


_FOLDER = _cache_folder()
if _FOLDER:
    event.register("numba:compiler_lock", _CacheLock(_FOLDER))
event.register("numba:compile", _CompileNotice())


def kernel(function: F) -> F:
    """Compile on first use. Kernels are serial and release the GIL; base/threads.py supplies the threads."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_FOLDER)
    try:
        return cast(F, numba.njit(function, cache=bool(_FOLDER), nogil=True, **OPTIONS))
    finally:
        numba.config.CACHE_DIR = users_folder


def helper(function: F) -> F:
    """A small piece of a kernel, which is copied into it. It is not called from Python, and makes no array."""
    return cast(F, numba.njit(function, forceinline=True, **INNER_OPTIONS))


def subroutine(function: F) -> F:
    """The same for a large piece, which is called."""
    return cast(F, numba.njit(function, **INNER_OPTIONS))
