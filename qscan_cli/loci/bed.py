"""The positions that a BED file's intervals cover."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.files.text import numbered_lines

CHROM_HEADERS = ("chr", "chrom", "chromosome")


def read_bed(paths: Iterable[str]) -> dict[str, Array]:
    """Return each chromosome's edges of the intervals' union: start, end, start, end, ... as BED counts them."""
    intervals = defaultdict(list)
    for path in paths:
        lines = ((number, line) for number, line in numbered_lines(path) if not is_comment(line))
        for row, (number, line) in enumerate(lines):
            chrom, start, end, *_ = [*line.split(), "", ""]
            if _is_position(start) and _is_position(end) and int(start) <= int(end):
                intervals[chrom].append((int(start), int(end)))
            elif row > 0 or chrom.lower() not in CHROM_HEADERS:
                raise QscanError(f"{path}, line {number}: {quoted(line)} is not a line of BED: CHROM, START and END")
    return {chrom: _edges(np.array(listed)) for chrom, listed in intervals.items()}


def joined(files: Iterable[dict[str, Array]]) -> dict[str, Array]:
    """Join several files' edges, as if they had been read together."""
    intervals = defaultdict(list)
    for by_chrom in files:
        for chrom, edges in by_chrom.items():
            intervals[chrom].append(edges.reshape(-1, 2))
    return {chrom: _edges(np.concatenate(parts)) for chrom, parts in intervals.items()}


def covered(edges: Array, pos: Array) -> Array:
    """POS counts from 1, so an interval covers start < POS ≤ end."""
    return np.searchsorted(edges, pos) % 2 == 1


def is_bed(path: str) -> bool:
    return path.lower().removesuffix(".gz").removesuffix(".bgz").endswith(".bed")


def is_comment(line: str) -> bool:
    """An instruction to a genome browser also counts as a comment."""
    return line.startswith("#") or line.split(maxsplit=1)[0] in ("track", "browser")


def _is_position(text: str) -> bool:
    return text.isdecimal() and len(text) <= 18


def _edges(intervals: Array) -> Array:
    starts, ends = intervals[np.argsort(intervals[:, 0])].T
    reach = np.maximum.accumulate(ends)
    begins = np.concatenate([[True], starts[1:] > reach[:-1]])
    return np.column_stack([starts[begins], reach[np.append(begins[1:], True)]]).ravel()
