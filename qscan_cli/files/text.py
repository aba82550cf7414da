"""The lines of a text file, however it was saved."""

import codecs
import csv
import io
import warnings
import zipfile
from collections.abc import Iterator

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError
from qscan_cli.files.streams import Stream, unpacked

HEAD_BYTES = 200  # enough to tell the encoding
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file: save it as .xlsx or as text",
    b"\xfd7zX": "compressed with xz: unpack it, or use gzip",
    b"BZh9": "compressed with bzip2: unpack it, or use gzip",
}
ZIP = b"PK\3\4"
PIECE_BYTES = 4 << 20


def numbered_lines(path: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, stripped, from a file of any length."""
    for first_line, text in _decoded(unpacked(path)):
        for number, line in enumerate(text.split("\n"), first_line):
            if len(line) + 1 >= limits.TABLE_LINE_BYTES:
                raise _line_too_long(path)
            if "\0" in line:
                raise _zero_byte(path, number)
            if line := line.strip().strip("\x1a"):
                yield number, line


def read_lines(path: str) -> list[str]:
    stream = unpacked(path)
    return as_lines(stream.name, read_within_limits(stream))


def as_lines(name: str, data: bytes) -> list[str]:
    lines = []
    for _, text in in_pieces(Stream(name, [io.BytesIO(data).read])):
        lines += text.split("\n")[:-1]
    return lines


def in_pieces(stream: Stream) -> Iterator[tuple[int, str]]:
    """Yield text or a spreadsheet as one or more pieces of whole lines, each after the number of its first line."""
    magic = stream.peek(len(ZIP))
    if magic in OTHER_FORMATS:
        raise QscanError(f"{stream.name} is {OTHER_FORMATS[magic]}")
    pieces = [(1, _spreadsheet(stream.name, read_within_limits(stream)))] if magic == ZIP else _decoded(stream)
    for first_line, text in pieces:
        if "\0" in text:
            raise _zero_byte(stream.name, first_line + text.count("\n", 0, text.index("\0")))
        yield first_line, text.lstrip("\ufeff") if first_line == 1 else text


def _decoded(stream: Stream) -> Iterator[tuple[int, str]]:
    """Cut text in any encoding, and with any line ending, into pieces of whole lines."""
    encoding, errors = _encoding_of(stream.peek(HEAD_BYTES))
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    first_line = 1
    text = ""
    try:
        while (data := stream.read(PIECE_BYTES)) and stream.peek(1):
            whole, newline, text = (text + decoder.decode(data)).rpartition("\n")
            if len(text) >= limits.TABLE_LINE_BYTES:
                raise _line_too_long(stream.name)
            if newline:
                yield first_line, whole + newline
                first_line += whole.count("\n") + 1
        text += decoder.decode(data, final=True)
    except UnicodeDecodeError:
        raise QscanError(f"{stream.name} is cut short, or is not text in UTF-8, UTF-16 or Windows-1252") from None
    yield first_line, text.rstrip("\x1a") + "\n"


def undecoded_pieces(stream: Stream, size: int) -> Iterator[tuple[int, bytes]]:
    """Yield whole lines for a kernel to parse, with the first one's offset. A last line without a newline is alone."""
    offset = stream.offset
    rest = b""
    while data := stream.read(size):
        whole, newline, rest = (rest + data).rpartition(b"\n")
        if len(rest) > limits.TABLE_LINE_BYTES:
            raise _line_too_long(stream.name)
        if newline:
            yield offset, whole + newline
            offset += len(whole) + 1
    if rest:
        yield offset, rest


def read_within_limits(stream: Stream) -> bytes:
    parts = []
    size = lines = unbroken = 0
    while part := stream.read(1 << 20):
        breaks = max(part.count(end) if end in part else 0 for end in (b"\n", b"\r"))  # `in` is far quicker
        size += len(part)
        lines += breaks
        unbroken = 0 if breaks else unbroken + len(part)
        if size > limits.TABLE_BYTES:
            raise QscanError(
                f"{stream.name} is over the limit of {limits.TABLE_BYTES >> 20} MiB: keep only the columns in use"
            )
        if lines > limits.TABLE_ROWS:
            raise QscanError(f"{stream.name} is over the limit of {limits.TABLE_ROWS:,} rows")
        if unbroken >= limits.TABLE_LINE_BYTES:
            raise _line_too_long(stream.name)
        parts.append(part)
    return b"".join(parts)


def _line_too_long(name: str) -> QscanError:
    return QscanError(f"{name} has a line over the limit of {limits.TABLE_LINE_BYTES >> 20} MiB")


def _zero_byte(name: str, line: int) -> QscanError:
    return QscanError(f"{name}, line {line}: it holds a zero byte; the file is damaged or is not text")


def _encoding_of(head: bytes) -> tuple[str, str]:
    """Tell a file's encoding and error handler from its first bytes. Bytes that are not UTF-8 are Windows-1252,
    one by one, since a file that was edited twice may hold both."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32", "strict"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16", "strict"
    if 3 * head.count(0) > len(head):  # UTF-16 without its mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "strict"
    return "utf-8-sig", "windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="backslashreplace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def _spreadsheet(name: str, data: bytes) -> str:
    """Return the first sheet that has cells, as tab-separated text."""
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > limits.TABLE_BYTES:
            raise QscanError(f"{name} unpacks to over the limit of {limits.TABLE_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # other programs state them wrongly
                rows = [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
                if any(map(any, rows)):
                    text = io.StringIO(newline=None)  # turns every line ending into \n
                    width = max(map(len, rows))
                    csv.writer(text, delimiter="\t").writerows(row + [""] * (width - len(row)) for row in rows)
                    return text.getvalue()
    except (QscanError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise QscanError(f"{name} is not a readable .xlsx file ({error}): save it again, or as text") from None
    return ""
