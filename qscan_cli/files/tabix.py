"""Tabix and CSI indexes, as lists of offsets in the data file.

qscan reads these itself because a region query through htslib stops early, and silently, at a corrupt
block or with an index of another file.
"""

import os
import struct
from collections.abc import Iterator, Mapping

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.base.intervals import Interval
from qscan_cli.files.streams import ByteFile

FIRST_POS, LAST_POS, START, STOP = range(4)


def find_index(path: str) -> str | None:
    found = [path + ending for ending in (".csi", ".tbi") if os.path.isfile(path + ending)]
    return max(found, key=os.path.getmtime, default=None)


def read_index(path: str, contigs: Mapping[int, str]) -> dict[str, Array]:
    """Return an array (entries, 4) for each chromosome with records: the positions that the entry's bin covers,
    and the offsets between which its records lie. `contigs` numbers the chromosomes of a BCF."""
    stream = ByteFile(path).from_start()
    data = b"".join(iter(lambda: stream.read(1 << 20), b""))
    try:
        return dict(_chromosomes(data, contigs))
    except (struct.error, KeyError, ValueError, OverflowError):
        raise QscanError(f"the index {path} is damaged or does not fit its file: index the file again") from None


def indexed_columns(path: str) -> tuple[int, int, int]:
    """Return the columns of the chromosome, the start and the end in an index of a text file, counted from 0."""
    head = ByteFile(path).from_start().read(32).ljust(32)
    chrom, start, end = struct.unpack_from("<3i", head, 12 if head.startswith(b"TBI") else 20)
    return chrom - 1, start - 1, end - 1


def bracket(entries: Array, interval: Interval) -> tuple[int | None, int | None]:
    """Return the offsets of a record before the interval and of one after it; None for the chromosome's own end."""
    before = entries[entries[:, LAST_POS] < interval.start, START]
    after = entries[entries[:, FIRST_POS] > interval.end, START]
    return (int(before.max()) if len(before) else None), (int(after.min()) if len(after) else None)


def _chromosomes(data: bytes, contigs: Mapping[int, str]) -> Iterator[tuple[str, Array]]:
    tabix = {b"TBI\1": True, b"CSI\1": False}[data[:4]]
    if tabix:
        shift, depth = 14, 5
        n_contigs, size = struct.unpack_from("<I24xI", data, 4)
        names = data[36 : 36 + size]
        at = 36 + size
    else:
        shift, depth, size = struct.unpack_from("<III", data, 4)
        (n_contigs,) = struct.unpack_from("<I", data, 16 + size)
        names = data[44 : 16 + size]
        at = 20 + size
    if shift + 3 * depth > 60:
        raise ValueError
    if names:
        contigs = dict(enumerate(names.decode(errors="backslashreplace").split("\0")))
    level_starts = [(8**level - 1) // 7 for level in range(depth + 2)]
    bin_header = struct.Struct("<II" if tabix else "<I8xI")
    for contig in range(n_contigs):
        (n_bins,) = struct.unpack_from("<I", data, at)
        at += 4
        entries = []
        for _ in range(n_bins):
            number, n_entries = bin_header.unpack_from(data, at)
            at += bin_header.size
            if number < level_starts[-1]:  # beyond lies the bin of summary counts
                level = sum(number >= start for start in level_starts) - 1
                width = 1 << (shift + 3 * (depth - level))
                first = (number - level_starts[level]) * width
                for start, stop in struct.iter_unpack("<qq", data[at : at + 16 * n_entries]):
                    entries.append((first + 1, first + width, start, stop))
            at += 16 * n_entries
        if tabix:
            at += 4 + 8 * struct.unpack_from("<I", data, at)[0]
        if entries:
            yield contigs[contig], np.array(entries, np.int64)
