"""Digests that show whether the files behind a scan were changed between its chunks."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from isal import isal_zlib

MOST_BYTES = 64 << 20  # that are read, since every job of an array does so
OPENING_BYTES = 16 << 10  # what opening a file counts as
MOST_FILES_OF_A_FOLDER = 20_000


class Fingerprint(NamedTuple):
    contents: str  # the same for a copy: the files' sizes, and all the bytes of the smallest
    unread_times: str  # of the files that `contents` does not cover whole
    times: str  # of all


class _File(NamedTuple):
    size: int
    name: str  # from a given folder's own name on; empty for a file that was given itself
    path: str
    time: int


def fingerprint(paths: Iterable[str]) -> Fingerprint:
    """A path may be a folder, such as an array of a Zarr store."""
    files: list[_File] = []
    unread_times: list[int] = []
    for path in paths:
        own = sorted(_files_in(path)) if os.path.isdir(path) else [("", path)]
        step = 1 + len(own) // MOST_FILES_OF_A_FOLDER
        for name, file_path in own[::step]:
            status = os.stat(file_path)
            files.append(_File(status.st_size, name, file_path, status.st_mtime_ns))
        if step > 1:  # zarr writes a chunk by renaming, which the time of its folder shows
            unread_times += (os.stat(folder).st_mtime_ns for folder in {os.path.dirname(file) for _, file in own})
    contents = []
    cost = 0
    for file in sorted(files, key=lambda file: (file.size, file.name)):
        cost += max(file.size, OPENING_BYTES)
        contents.append((file.name, file.size, _checksum(file.path) if cost <= MOST_BYTES else -1))
        if cost > MOST_BYTES:
            unread_times.append(file.time)
    times = [[file.time for file in files], sorted(unread_times)]
    return Fingerprint(digest(sorted(contents)), digest(sorted(unread_times)), digest(times))


def _files_in(folder: str) -> Iterator[tuple[str, str]]:
    name_starts = len(folder) - len(os.path.basename(folder))
    for root, _, names in os.walk(folder):
        yield from ((f"{root[name_starts:]}/{name}", f"{root}/{name}") for name in names)


def _checksum(path: str) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while data := file.read(1 << 20):
            checksum = isal_zlib.crc32(data, checksum)
    return checksum


def digest(value: object) -> str:
    return hashlib.sha256(str(value).encode(errors="backslashreplace")).hexdigest()[:32]
