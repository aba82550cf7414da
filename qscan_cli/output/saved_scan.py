"""Saving a ScanResult, and loading one in any released format."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from qscan_cli import __version__
from qscan_cli.base.errors import CallError, QscanError
from qscan_cli.files.archive import Archive, write_archive
from qscan_cli.output import schema
from qscan_cli.output.older_scans import VERSION, Migrated
from qscan_cli.scan.result import ScanResult

FORMAT = "qscan saved scan"


def save(result: ScanResult, file: BinaryIO) -> None:
    signature = {"format": FORMAT, "version": schema.VERSION, "written_by": f"qscan {__version__}"}
    write_archive(file, signature | schema.header_of(result), schema.arrays_of(result))


def load(path: str, header_only: bool = False) -> ScanResult:
    """With `header_only`, the result has no null maxima, landscape or candidates."""
    with open(path, "rb") as file, _reporting_damage(path):
        archive = Archive(file)
        if archive.header["format"] != FORMAT:
            raise ValueError("another format")
        if archive.header["version"] > schema.VERSION:
            raise QscanError(f"{path} was written by {archive.header['written_by']} in a newer format: upgrade qscan")
        if archive.header["version"] == VERSION:
            archive = Migrated(file)
        result = schema.read_header(archive.header)
        if not header_only:
            schema.read_arrays(archive, result)
    return result


def load_whole(path: str, purpose: str, needs_regions: bool = False) -> ScanResult:
    """For a command or option, its `purpose`, that cannot use a chunk."""
    result = load(path)
    if result.chunk and result.chunk.count > 1:
        raise QscanError(
            f"{path} is chunk {result.chunk.index} of {result.chunk.count}, and {purpose} needs a whole scan: "
            "run `qscan merge` on all the chunks first"
        )
    if needs_regions and not result.has_regions:
        raise QscanError(f"{path} comes from `qscan {result.command}` and has no regions; {purpose} needs a scan")
    return result


@contextmanager
def _reporting_damage(path: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        if isinstance(error, QscanError) and not isinstance(error, CallError):
            raise
        raise QscanError(f"{path} is damaged or is not a saved scan ({error}): give a whole PREFIX.qscan") from None
