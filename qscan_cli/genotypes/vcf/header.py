"""The header of a VCF or BCF."""

import os
import struct
from dataclasses import dataclass, field

from cyvcf2 import Writer
from cyvcf2.cyvcf2 import set_htslib_log_level

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.files.streams import Stream
from qscan_cli.genotypes.info import Declaration
from qscan_cli.genotypes.source import check_samples

set_htslib_log_level(0)  # each failure becomes one message of ours

COLUMNS = ("#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT")
BOM = b"\xef\xbb\xbf"


@dataclass
class Header:
    raw: bytes  # as in the file, up to the first record
    binary: bool
    samples: list[str]
    contigs: dict[int, str] = field(default_factory=dict)
    numbers: dict[str, int] = field(default_factory=dict)  # BCF's number for each FILTER, INFO and FORMAT
    info: dict[str, Declaration] = field(default_factory=dict)
    call_fields: dict[str, str] = field(default_factory=dict)  # each FORMAT field's Type


def read_header(stream: Stream) -> Header:
    """Reads and checks the header, and leaves the stream at the first record."""
    head = stream.read(9)
    if not head:
        raise QscanError(f"{stream.name} is empty")
    if head[:2] == b"\x6c\x1b":
        raise QscanError(f"{stream.name} is a PLINK file: give it with --pfile or --bfile")
    if stream.name.endswith(".bgen"):
        raise QscanError(f"{stream.name} is a BGEN file: give it with --bgen")
    binary = head[:4] == b"BCF\2" and len(head) == 9
    raw = _binary_header(stream, head) if binary else _text_header(stream, head)
    text = (raw[9:].split(b"\0")[0] if binary else raw.removeprefix(BOM)).decode(errors="backslashreplace")
    lines = [line.rstrip("\r") for line in text.split("\n") if line.strip()] or [""]
    columns = lines[-1].split("\t")
    if tuple(columns[:8]) != COLUMNS[:8] or columns[8:9] not in ([], ["FORMAT"]) or "\0" in text:
        raise QscanError(f"{stream.name}: the #CHROM line is damaged, or its columns are not separated by tabs")
    header = Header(raw, binary, columns[9:])
    check_samples(stream.name, header.samples)
    try:
        parsed = Writer.from_string(os.devnull, "\n".join([*lines[:-1], "\t".join(COLUMNS[:8]), ""]))
        for record in parsed.header_iter():
            entry = record.info(extra=True)
            if entry["HeaderType"] == "CONTIG":
                header.contigs[int(entry[b"IDX"])] = entry["ID"]
            elif entry["HeaderType"] in ("FILTER", "INFO", "FORMAT"):
                header.numbers[entry["ID"]] = int(entry[b"IDX"])
            if entry["HeaderType"] == "INFO":
                header.info[entry["ID"]] = Declaration.of(entry)
            if entry["HeaderType"] == "FORMAT":
                header.call_fields[entry["ID"]] = entry.get("Type", "String")
    except Exception:  # cyvcf2 raises the bare class
        raise QscanError(f"{stream.name}: the header is damaged; `bcftools view -h` shows where") from None
    return header


def _binary_header(stream: Stream, head: bytes) -> bytes:
    (size,) = struct.unpack_from("<I", head, 5)
    if size > limits.HEADER_BYTES:
        raise _too_long(stream)
    text = stream.read(size)
    if len(text) < size:
        raise QscanError(f"{stream.name} is cut short inside its header; copy it again")
    return head + text


def _text_header(stream: Stream, head: bytes) -> bytes:
    data = bytearray(head + stream.read(1 << 14))
    if not data.removeprefix(BOM).startswith(b"##fileformat=VCF"):
        raise QscanError(
            f"{stream.name} is not a VCF or BCF file: it starts with {quoted(bytes(data), 20)}, not ##fileformat=VCF"
        )
    start, searched = 0, 0
    while True:
        end = data.find(b"\n", searched) + 1
        if not end:
            searched = len(data)
            if searched > limits.HEADER_BYTES:
                raise _too_long(stream)
            data += stream.read(1 << 16)
            if len(data) == searched:
                raise QscanError(f"{stream.name} is cut short: it ends before its #CHROM line does")
        elif data.startswith(b"#CHROM", start):
            stream.unread(bytes(data[end:]))
            return bytes(data[:end])
        elif start and not data.startswith((b"##", b"\n", b"\r\n"), start):
            raise QscanError(f"{stream.name}: expected the #CHROM line, found {quoted(bytes(data[start:end]))}")
        else:
            start = searched = end


def _too_long(stream: Stream) -> QscanError:
    return QscanError(f"{stream.name}: the header is over the limit of {limits.HEADER_BYTES >> 20} MiB")
