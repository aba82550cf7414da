"""The encoding of a text file that a person saved."""

import codecs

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
