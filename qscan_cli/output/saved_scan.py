"""Saving a ScanResult, and loading one in any released format. docs/saved-scan.md specifies them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any, BinaryIO

import msgspec

from qscan_cli import __version__
from qscan_cli.base.errors import CallError, QscanError
from qscan_cli.files.archive import Archive, FolderReader, FolderWriter, write_archive
from qscan_cli.output.older_scans import OLDER_FORMATS
from qscan_cli.scan.result import Gathered, ScanHeader, ScanResult

FORMAT = "qscan saved scan"
VERSION = 3


def save(result: ScanResult, file: BinaryIO) -> None:
    folders = [FolderWriter() for _ in result.header.traits]
    for trait, folder in zip(result.header.traits, folders, strict=True):
        for gatherer in result.gathered[trait.name]:
            gatherer.save(folder)
    signature = {"format": FORMAT, "version": VERSION, "written_by": f"qscan {__version__}"}
    write_archive(file, signature | {"scan": _as_json(result.header)}, folders)


def load_header(path: str) -> ScanHeader:
    with _opened(path) as (_, header):
        return header


def load(path: str) -> ScanResult:
    with _opened(path) as (archive, header):
        gathered = {trait.name: Gathered(header) for trait in header.traits}
        for number, of_trait in enumerate(gathered.values()):
            for gatherer in of_trait:
                gatherer.load(FolderReader(archive, number))
    return ScanResult(header, gathered)


def load_whole(path: str, purpose: str, needs_regions: bool = False) -> ScanResult:
    """Loads a scan for a command or option, its `purpose`, that cannot use a chunk."""
    result = load(path)
    header = result.header
    if header.chunk and header.chunk.count > 1:
        raise QscanError(
            f"{path} is chunk {header.chunk.index} of {header.chunk.count}, and {purpose} needs a whole scan: "
            "run `qscan merge` on all the chunks first"
        )
    if needs_regions and not header.has_regions:
        raise QscanError(f"{path} comes from `qscan {header.command}` and has no regions; {purpose} needs a scan")
    return result


@contextmanager
def _opened(path: str) -> Iterator[tuple[Archive, ScanHeader]]:
    """Whatever fails inside is reported as damage."""
    with open(path, "rb") as file:
        try:
            archive = Archive(file)
            if archive.header["format"] != FORMAT:
                raise ValueError("another format")
            newer = QscanError(f"{path} was written by {archive.header['written_by']} in a newer format: upgrade qscan")
            if archive.header["version"] > VERSION:
                raise newer
            if archive.header["version"] < VERSION:
                archive = OLDER_FORMATS[archive.header["version"]](file)
            header = msgspec.convert(archive.header["scan"], ScanHeader, dec_hook=lambda _, counts: Counter(counts))
            if _has_unknown_keys(archive.header["scan"], _as_json(header)) or not header.has_known_families:
                raise newer
            if len(vars(header.settings)) < len(fields(header.settings)):  # msgspec leaves a default on its class
                header = replace(header, settings=replace(header.settings))
            yield archive, header
        except MemoryError:
            raise
        except Exception as error:  # a damaged archive fails in many ways
            if isinstance(error, QscanError) and not isinstance(error, CallError):
                raise
            raise QscanError(f"{path} is damaged or is not a saved scan ({error}): give a whole PREFIX.qscan") from None


def _as_json(header: ScanHeader) -> Any:
    return msgspec.to_builtins(header, enc_hook=lambda numpy_number: numpy_number.item())


def _has_unknown_keys(stored: Any, understood: Any) -> bool:
    """A field of a later release may change what the file means, so it must not be passed over."""
    if isinstance(stored, dict):
        return not stored.keys() <= understood.keys() or any(
            _has_unknown_keys(value, understood[key]) for key, value in stored.items() if value != understood[key]
        )
    return isinstance(stored, list) and any(map(_has_unknown_keys, stored, understood))
