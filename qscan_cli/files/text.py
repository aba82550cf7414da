"""The lines of a text file, however it was saved."""

import codecs
import csv
import gzip
import io
import sys
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import IO, Any, NamedTuple

from isal import igzip, isal_zlib

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError, display_name, line_too_long

HEAD_BYTES = 200  # enough to tell


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="backslashreplace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def encoding_of(data: bytes) -> tuple[str, str]:
    """A file's encoding and error handler, from its first bytes. Bytes that are not UTF-8 are Windows-1252,
    one by one, since a file that was edited twice may hold both."""
    head = data[:HEAD_BYTES]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32", "strict"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16", "strict"
    if 3 * head.count(0) > len(head):  # UTF-16 without its mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "strict"
    return "utf-8-sig", "windows-1252"


@contextmanager
def unpacked(path: str) -> Iterator[Any]:
    """The file's bytes, as a stream."""
    raw: Any
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as raw:
        try:
            yield gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        except (EOFError, gzip.BadGzipFile, zlib.error, UnicodeDecodeError) as error:
            raise QscanError(f"{path} is cut short or corrupt ({error}); copy it again") from None


def numbered_lines(path: str) -> Iterator[tuple[int, str]]:
    """Those that are not blank, stripped."""
    with unpacked(path) as data:
        file = io.TextIOWrapper(data, *encoding_of(data.peek(HEAD_BYTES)))
        for number, line in enumerate(iter(partial(file.readline, limits.TABLE_LINE_BYTES), ""), 1):
            if len(line) == limits.TABLE_LINE_BYTES:
                raise line_too_long(path)
            if "\0" in line:
                raise QscanError(f"{path}, line {number}: it holds a zero byte; the file is damaged or is not text")
            if line := line.strip().strip("\x1a"):
                yield number, line


def is_comment(line: str) -> bool:
    """Or a BED file's instruction to a genome browser."""
    return line.startswith("#") or line.split(maxsplit=1)[0] in ("track", "browser")


OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file: save it as .xlsx or as text",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip",
    b"\xfd7zX": "compressed with xz: unpack it, or use gzip",
    b"BZh9": "compressed with bzip2: unpack it, or use gzip",
}
ZIP = b"PK\3\4"
PIECE_BYTES = 4 << 20


class Lines(NamedTuple):
    first_line: int
    text: str  # whole lines, each with its newline


def read_lines(path: str) -> list[str]:
    return as_lines(display_name(path), read_bytes(path))


def read_bytes(path: str) -> bytes:
    """Unpacked, if it is gzipped."""
    name = display_name(path)
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        data = read_within_limits(name, file)
    if data[:2] == b"\x1f\x8b":
        try:
            data = read_within_limits(name, igzip.open(io.BytesIO(data)))
        except (OSError, EOFError, isal_zlib.error) as error:
            raise QscanError(f"{name} is cut short or corrupt ({error}); copy it again") from None
    return data


def as_lines(name: str, data: bytes) -> list[str]:
    if data[:4] in OTHER_FORMATS:
        raise QscanError(f"{name} is {OTHER_FORMATS[data[:4]]}")
    text = _spreadsheet(name, data) if data[:4] == ZIP else _decode(name, data)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    _check_is_text(name, Lines(1, text))
    return text.rstrip("\x1a").split("\n")


def in_pieces(name: str, head: bytes, file: IO[bytes]) -> Iterator[Lines]:
    """The same lines for a file of any length, of which PIECE_BYTES have been read: `head`."""
    if len(head) < PIECE_BYTES or head[:4] in (ZIP, *OTHER_FORMATS):
        yield Lines(1, "\n".join([*as_lines(name, head + read_within_limits(name, file)), ""]))
        return
    encoding, errors = encoding_of(head)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    first_line, unfinished, data = 1, "", head
    while data:
        following = file.read(PIECE_BYTES)
        text = unfinished + decoder.decode(data, final=not following)
        if not following:
            text = text.rstrip("\x1a") + "\n"
        end = text.rfind("\n") + 1
        piece, unfinished, data = Lines(first_line, text[:end]), text[end:], following
        if len(unfinished) >= limits.TABLE_LINE_BYTES:
            raise line_too_long(name)
        _check_is_text(name, piece)
        if piece.text:
            yield piece
        first_line += piece.text.count("\n")


def _check_is_text(name: str, piece: Lines) -> None:
    if "\0" in piece.text:
        line = piece.first_line + piece.text.count("\n", 0, piece.text.index("\0"))
        raise QscanError(f"{name}, line {line}: it holds a zero byte; the file is damaged or is not text")


def read_within_limits(name: str, file: IO[bytes] | Any) -> bytes:
    parts, size, lines, unbroken = [], 0, 0, 0
    while part := file.read(1 << 20):
        breaks = max(part.count(b"\n"), part.count(b"\r"))
        size, lines, unbroken = size + len(part), lines + breaks, 0 if breaks else unbroken + len(part)
        if size > limits.TABLE_BYTES:
            raise QscanError(
                f"{name} is over the limit of {limits.TABLE_BYTES >> 20} MiB: keep only the columns in use"
            )
        if lines > limits.TABLE_ROWS:
            raise QscanError(f"{name} is over the limit of {limits.TABLE_ROWS:,} rows")
        if unbroken >= limits.TABLE_LINE_BYTES:
            raise line_too_long(name)
        parts.append(part)
    return b"".join(parts)


def _decode(name: str, data: bytes) -> str:
    try:
        return data.decode(*encoding_of(data)).lstrip("\ufeff")
    except UnicodeDecodeError:
        raise QscanError(f"{name} is cut short, or is not text in UTF-8, UTF-16 or Windows-1252") from None


def _spreadsheet(name: str, data: bytes) -> str:
    """The first sheet that has cells, as tab-separated text."""
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > limits.TABLE_BYTES:
            raise QscanError(f"{name} unpacks to over the limit of {limits.TABLE_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # other programs state them wrongly
                rows = [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
                if any(map(any, rows)):
                    text, width = io.StringIO(), max(map(len, rows))
                    csv.writer(text, delimiter="\t").writerows(row + [""] * (width - len(row)) for row in rows)
                    return text.getvalue()
    except (QscanError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise QscanError(f"{name} is not a readable .xlsx file ({error}): save it again, or as text") from None
    return ""
