"""A cache of compiled kernels that many jobs can share.

Each kernel has a folder of numba's files, and a checksum of them. Loading takes no lock, since numba only adds data
files and replaces its index whole. Compiling does: processes that fill one cache at once corrupt it.
"""

import errno
import fcntl
import hashlib
import os
import shutil
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import update_wrapper
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numba
import platformdirs
from filelock import FileLock, Timeout
from numba.core import caching, event
from numba.extending import typeof_impl

from qscan_cli.base import limits
from qscan_cli.base.log import log

SILENT_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 1, 600
CHECKSUM = "checksum"
READ_ONLY = (errno.EROFS, errno.EACCES, errno.EPERM)
REMEDY = "set NUMBA_CACHE_DIR to a folder that has room, and can be written and locked"


class Cache:
    def __init__(self) -> None:
        self._said: set[str] = set()
        self._passed_over: tuple[Path, OSError] | None = None
        self.is_read_only = False
        self.folder = self._choose_folder()
        self.takes_more = self.folder is not None and not self.is_read_only

    def _choose_folder(self) -> Path | None:
        name = f"kernels-{_digest_of_sources()}"
        for root in _roots():
            try:
                (root / name).mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryFile(dir=root / name) as probe:
                    os.write(probe.fileno(), b"0")
                    fcntl.flock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
                return root / name
            except OSError as error:
                if root == _chosen_root() and error.errno in READ_ONLY and _has_kernels(root / name):
                    self.is_read_only = True  # as in an image, or a module that a cluster's staff have installed
                    return root / name
                # A read-only home is ordinary in a container.
                if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or root == _chosen_root():
                    self._passed_over = self._passed_over or (root, error)
        return None

    def lock(self) -> FileLock:
        """Returns the lock, held. Only one that the system frees will do: a lock file would outlive a killed job."""
        assert self.folder
        lock = FileLock(self.folder / "lock", fallback_to_soft=False)
        try:
            lock.acquire(SILENT_WAIT_SECONDS)
        except Timeout:
            self.say_once("wait", log.info, f"Waiting for another run, which is compiling kernels into {self.folder}.")
            lock.acquire(LONGEST_WAIT_SECONDS)
        return lock

    def stop_writing(self, error: Exception) -> None:
        self.takes_more = False
        if isinstance(error, Timeout):
            self._warn_of_writing(self.folder, "another run keeps its lock", "is that run suspended?")
        else:
            self._warn_of_writing(self.folder, getattr(error, "strerror", None) or error, REMEDY)

    def _warn_of_writing(self, folder: Path | None, cause: object, advice: str) -> None:
        message = f"cannot write to the kernel cache {folder} ({cause}), which costs only time: {advice}"
        self.say_once(f"writing {folder}", log.warning, message)

    def announce_compiling(self) -> None:
        if self._passed_over:
            root, error = self._passed_over
            self._warn_of_writing(root, error.strerror, REMEDY)
        kept = "later runs reuse them" if self.takes_more else f"to keep them, {REMEDY}"
        message = f"This run is compiling kernels that it is the first to need, for up to a minute; {kept}."
        self.say_once("compiling", log.info, message)

    def say_once(self, topic: str, say: Callable[[str], None], message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            say(message)


def _chosen_root() -> Path | None:
    return Path(chosen) if (chosen := os.environ.get("NUMBA_CACHE_DIR")) else None


def _has_kernels(folder: Path) -> bool:
    return hasattr(numba.config, "CACHE_LOCATOR_CLASSES") and any(folder.glob(f"*/{CHECKSUM}"))


class ReadOnlyLocator(caching.UserProvidedCacheLocator):
    """numba's own refuses a folder that cannot be written."""

    def ensure_cache_path(self) -> None:
        pass


def _roots() -> Iterator[Path]:
    if chosen := _chosen_root():
        yield chosen
    yield platformdirs.user_cache_path("qscan")
    with suppress(OSError):
        # The cache holds code, so a folder that another user could write to will not do.
        private = Path(tempfile.gettempdir(), f"qscan-cache-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


def _digest_of_sources() -> str:
    """Numba misses a change in a function that is called from another file, and ignores bounds checking."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in (Path(limits.__file__), *sorted(Path(__file__).parent.rglob("*.py"))):
        digest.update(source.read_bytes())
        if numba.version_info.short < (0, 68):  # it may write over its data files once a source has another time
            digest.update(str(source.stat().st_mtime_ns).encode())
    return digest.hexdigest()[:16]


class _NotCached(Exception):
    """Stops numba where it would begin to compile. Its one argument is the kernel's types."""


class _CompileGuard(event.Listener):
    """Lets a caching dispatcher compile only in the thread that has the lock."""

    def __init__(self) -> None:
        self.guarded: WeakSet[Any] = WeakSet()
        self.lock_holder: int | None = None

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in self.guarded and self.lock_holder != threading.get_ident():
            raise _NotCached(tuple(started.data["args"]))
        CACHE.announce_compiling()

    def on_end(self, _: object) -> None:
        pass


CACHE = Cache()
_GUARD = _CompileGuard()
_ONE_THREAD = threading.RLock()
event.register("numba:compile", _GUARD)


class Kernel:
    """A function that is loaded or compiled on its first call with each set of types."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = options
        self._folder = Path(CACHE.folder or "", f"{function.__module__}.{function.__name__}")
        self._dispatcher: Any = None
        self._uncached: Any = None

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        while True:
            if self._dispatcher is None:
                self._open()
            try:
                return self._dispatcher(*args, **keywords)
            except _NotCached as miss:
                (types,) = miss.args
            self._under_lock(types)

    def uncached(self) -> Any:
        if self._uncached is None:
            self._uncached = numba.njit(self._function, **self._options)
        return self._uncached

    def _open(self) -> None:
        with _ONE_THREAD:
            if self._dispatcher is not None:
                return
            if CACHE.folder and self._is_sound():
                with suppress(OSError):
                    self._dispatcher = self._caching()
                    return
            self._under_lock(None)  # what looks like damage may be another run's writing

    def _under_lock(self, types: tuple[Any, ...] | None) -> None:
        """Clears away any damage, and then compiles and saves for these types, unless another run has just done so."""
        with _ONE_THREAD:
            if CACHE.takes_more:
                try:
                    lock = CACHE.lock()
                    try:
                        self._repair()
                        if self._dispatcher is None:
                            self._dispatcher = self._caching()
                        if types is not None:
                            self._compile(types)
                        return
                    finally:
                        lock.release()
                except (OSError, NotImplementedError) as error:
                    CACHE.stop_writing(error)
            if self._dispatcher is None or types not in self._dispatcher.signatures:
                self._dispatcher = self.uncached()

    def _caching(self) -> Any:
        self._folder.mkdir(exist_ok=True)
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(self._folder)
        if CACHE.is_read_only:
            numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{ReadOnlyLocator.__name__}"
        try:
            with suppress(RuntimeError):  # numba can write nowhere
                dispatcher = numba.njit(self._function, cache=True, **self._options)
                if Path(dispatcher.stats.cache_path).is_relative_to(self._folder):  # else it fell back on another
                    _GUARD.guarded.add(dispatcher)
                    return dispatcher
        finally:
            numba.config.CACHE_DIR = users_folder
        raise OSError("no file can be made in it")

    def _compile(self, types: tuple[Any, ...]) -> None:
        _GUARD.lock_holder = threading.get_ident()
        try:
            self._dispatcher.compile(types)
            if not self._is_sound():
                (self._folder / CHECKSUM).write_bytes(self._checksum())
        except OSError:
            shutil.rmtree(self._folder, ignore_errors=True)  # half of what was to be saved
            raise
        finally:
            _GUARD.lock_holder = None

    def _repair(self) -> None:
        if not self._is_sound():
            message = f"the kernel cache {CACHE.folder} is damaged, so those kernels are compiled again"
            CACHE.say_once("damage", log.warning, message)
            shutil.rmtree(self._folder)

    def _is_sound(self) -> bool:
        """Numba has no checksums, and would run damaged machine code. A folder without its files is sound."""
        try:
            checksum = self._checksum()
            return not checksum or checksum == (self._folder / CHECKSUM).read_bytes()
        except OSError:
            return False

    def _checksum(self) -> bytes:
        files = sorted(self._folder.glob("*/*.nb[ic]"))
        return b"".join(b"%08x\n" % zlib.crc32(path.read_bytes()) for path in files)


@typeof_impl.register(Kernel)
def _typeof_kernel(kernel: Kernel, _: object) -> Any:
    """A kernel that another calls is compiled into that one, and saved with it."""
    return numba.typeof(kernel.uncached())
