"""The lines of a text file of any length, gzipped or not."""

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

from qscan_cli.base import limits
from qscan_cli.base.encoding import HEAD_BYTES, encoding_of
from qscan_cli.base.errors import QscanError, line_too_long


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
