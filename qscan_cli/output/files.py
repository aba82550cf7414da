"""Result files and their names. All of a run's appear whole, or none does."""

import glob
import hashlib
import os
import re
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from qscan_cli.base.errors import CallError, QscanError
from qscan_cli.base.log import Transcript, discard, log
from qscan_cli.base.memory import peak_memory
from qscan_cli.base.settings import as_options
from qscan_cli.output.temporary import TemporaryFiles, remove_abandoned

Content = bytes | Iterable[bytes] | Callable[[BinaryIO], None]  # or a function that writes it
Contents = Mapping[str, Content]  # by file ending
LONGEST_ENDING = 60  # such as .threshold.100000-of-100000.qscan, or a plot's trait and region


def check_prefix(prefix: str, endings: Iterable[str] = (), inputs: Iterable[str] = ()) -> None:
    """Makes the folder and clears it of dead runs' temporary files. Fails now if results could not be written there,
    or would replace an input."""
    folder, name = os.path.split(prefix)
    if name in ("", ".", ".."):
        raise CallError(f"--out takes a prefix such as {os.path.join(prefix, 'study')}, not a folder")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        remove_abandoned(folder or ".")
        with tempfile.TemporaryFile(dir=folder or ".") as probe:
            os.write(probe.fileno(), b"0")
        longest = os.pathconf(folder or ".", "PC_NAME_MAX")
    except OSError as error:
        raise QscanError(
            f"cannot write to the folder {folder or '.'}: {error.strerror}; choose another --out"
        ) from None
    if len(os.fsencode(name)) + LONGEST_ENDING > longest:
        raise QscanError(f"the name in --out is too long for this file system: {name}")
    read = {os.path.realpath(path) for path in inputs}
    for path in (f"{prefix}.{ending}" for ending in endings):
        if os.path.isdir(path):
            raise QscanError(f"cannot write {path}: it is a folder; choose another --out")
        if os.path.realpath(path) in read:
            raise QscanError(f"{path} is an input, and the results would replace it: choose another --out")


class ResultFiles:
    """Files are written beside their places, and renamed together once all are on disk."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self._pending: dict[str, str] = {}
        self._stale: list[str] = []
        self._temporary: TemporaryFiles | None = None

    def __enter__(self) -> Self:
        return self

    def reserve(self, ending: str) -> str:
        """Gives the path of an empty temporary file, for a library that writes by name."""
        if self._temporary is None:
            with _uninterrupted():
                self._temporary = TemporaryFiles(os.path.dirname(self.prefix))
        temporary = self._pending[f"{self.prefix}.{ending}"] = self._temporary.new()
        return temporary

    def write(self, ending: str, content: Content) -> None:
        try:
            with open(self.reserve(ending), "wb") as file:
                if callable(content):
                    content(file)
                else:
                    file.writelines([content] if isinstance(content, bytes) else content)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise QscanError(f"cannot write {self.prefix}.{ending}: {error.strerror}; no file was changed") from None

    def retire(self, paths: Iterable[str]) -> None:
        """Marks for removal the files of an earlier run that this one's would contradict."""
        self._stale += paths

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        with _uninterrupted():
            try:
                if kind is None:
                    self._put_in_place()
            finally:
                if self._temporary:
                    self._temporary.remove()

    def _put_in_place(self) -> None:
        if self._temporary:
            mode = self._temporary.usual_mode()
            for path, temporary in self._pending.items():
                with suppress(OSError):  # some file systems have no modes
                    os.chmod(temporary, mode)
                os.replace(temporary, path)
        for path in set(self._stale) - self._pending.keys():
            os.unlink(path)


@dataclass(frozen=True)
class Destination:
    """Where a command's results and its log go: to files with the prefix, or else the main table to standard output."""

    prefix: str | None
    transcript: Transcript
    started: float

    def log_settings(self, values: Mapping[str, object]) -> None:
        log.info(f"Settings: {as_options(values)}")

    def finish(self, contents: Contents, log_ending: str) -> None:
        """The first of `contents` is the main table."""
        if self.prefix is None:
            main = next(iter(contents.values()))
            assert isinstance(main, Iterator)
            _print_table(main)
            self._sign_off()
            return
        with ResultFiles(self.prefix) as files:
            self.finish_among(files, contents, log_ending)

    def finish_among(self, files: ResultFiles, contents: Contents, log_ending: str) -> None:
        """Finishes a command that has written other files already."""
        for ending, content in contents.items():
            files.write(ending, content)
        self._sign_off()
        files.write(log_ending, self.transcript.text().encode())

    def _sign_off(self) -> None:
        results = f"; results in {self.prefix}.*" if self.prefix else ""
        log.info(f"Done in {time.monotonic() - self.started:.1f} s, peak memory {peak_memory() / 1e6:.0f} MB{results}")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Signals that ask the process to stop wait until the block is done."""
    waiting: list[int] = []
    can_handle_signals = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if can_handle_signals else ()
    before = {number: signal.signal(number, lambda number, _: waiting.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    for arrived in waiting:  # the first may be one that is ignored
        signal.raise_signal(arrived)


def _print_table(lines: Iterable[bytes]) -> None:
    try:
        sys.stdout.buffer.writelines(lines)
        sys.stdout.buffer.flush()
    except OSError as error:
        discard(sys.stdout)
        if isinstance(error, BrokenPipeError):  # as after `| head`
            sys.exit(0)
        raise QscanError(f"cannot write to standard output: {error.strerror}") from None


def file_stem(trait: str, others: Sequence[str]) -> str:
    """A name that is safe in a path. One that had to change, or that differs from another only in letter
    case, gets a short digest, so that no two traits share a file."""
    safe = re.sub(r"[^A-Za-z0-9_+-]", "_", trait)[:32]
    if safe == trait and [name.lower() for name in others].count(trait.lower()) == 1:
        return trait
    return f"{safe}-{hashlib.sha256(trait.encode()).hexdigest()[:6]}"


def close_ups(stem: str, form: str) -> list[str]:
    pattern = re.compile(rf"{re.escape(stem)}\.R\d+(\.forest)?\.{form}")
    return [path for path in glob.glob(f"{glob.escape(stem)}.R*.{form}") if pattern.fullmatch(path)]


def landscapes(prefix: str, traits: Sequence[str]) -> list[str]:
    """Those that exist. Every plotted scan has one for each trait."""
    if not (paths := glob.glob(f"{glob.escape(prefix)}.*.landscape.*")):
        return []
    stems = {file_stem(trait, traits) for trait in traits}
    return sorted(path for path in paths if path.removeprefix(f"{prefix}.").rsplit(".", 2)[0] in stems)
