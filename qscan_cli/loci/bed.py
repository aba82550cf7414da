"""The positions that a BED file's intervals cover."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.intervals import Interval, union
from qscan_cli.files.text import numbered_lines

CHROM_HEADERS = ("chr", "chrom", "chromosome")
SPACED_THOUSANDS = re.compile(r"[^\t]+\t(\d+\t)?\d{1,3}([^\S\t]\d{3})+(?(1)(\t|$)|\t)")  # in START or END
WRITTEN_AS_A_FLOAT = re.compile(r"\d{1,15}\.0|\d(\.\d+)?e\+[01]\d")  # by pandas, and by R; Excel's 1.2E+08 is rounded


def read_bed(paths: Iterable[str]) -> dict[str, Array]:
    """Return each chromosome's edges of the intervals' union: start, end, start, end, ... as BED counts them."""
    intervals = defaultdict(list)
    for path in paths:
        for _, _, cells, interval in _records(path, numbered_lines(path)):
            intervals[cells[0].strip('"')].append(interval)
    return {chrom: edges_of(np.array(listed)) for chrom, listed in intervals.items()}


def union_of_beds(paths: Sequence[str]) -> list[Interval]:
    listed = (own for path in paths for _, own, _ in intervals_of_lines(path, numbered_lines(path)))
    if not (intervals := union(own for own in listed if own.start <= own.end)):
        raise QscanError(f"--region: {', '.join(paths)} has no interval")
    return intervals


def intervals_of_lines(path: str, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Interval, str | None]]:
    """Yields each line's number, its interval as POS counts, and the name in its fourth column."""
    for number, line, cells, (start, end) in _records(path, lines):
        cells = by_tabs if _interval(by_tabs := cells_of(line)) else cells  # a name may hold spaces
        name = cells[3] if len(cells) > 3 and cells[3] not in ("", ".") else None
        yield number, Interval(cells[0].strip('"'), min(start + 1, limits.POSITION), min(end, limits.POSITION)), name


def _records(path: str, numbered: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str, list[str], tuple[int, int]]]:
    lines = ((number, line) for number, line in numbered if not is_comment(line))
    for row, (number, line) in enumerate(lines):
        cells = [] if SPACED_THOUSANDS.match(line) else line.split()
        if interval := _interval(cells) or _interval(cells := cells_of(line)):
            yield number, line, cells, interval
        elif row > 0 or {line.split()[0].lower(), cells[0].lower()}.isdisjoint(CHROM_HEADERS):
            raise QscanError(f"{path}, line {number}: {quoted(line)} is not a line of BED: CHROM, START and END")


def joined(files: Iterable[dict[str, Array]]) -> dict[str, Array]:
    """Join several files' edges, as if they had been read together."""
    intervals = defaultdict(list)
    for by_chrom in files:
        for chrom, edges in by_chrom.items():
            intervals[chrom].append(edges.reshape(-1, 2))
    return {chrom: edges_of(np.concatenate(parts)) for chrom, parts in intervals.items()}


def covered(edges: Array, pos: Array) -> Array:
    """POS counts from 1, so an interval covers start < POS ≤ end."""
    return np.searchsorted(edges, pos) % 2 == 1


def is_bed(path: str) -> bool:
    return path.lower().removesuffix(".gz").removesuffix(".bgz").endswith(".bed")


def is_comment(line: str) -> bool:
    """An instruction to a genome browser also counts as a comment, as does a spreadsheet's empty row."""
    return line.startswith(("#", '"#')) or line.split(maxsplit=1)[0] in ("track", "browser") or not line.strip('",;\t')


def cells_of(line: str) -> list[str]:
    """Split a line at its tabs; without any, at the comma or semicolon that ends its first cell, or else at spaces."""
    if "\t" in line:
        return [_unquoted(cell.strip()) for cell in line.split("\t")]
    if (mark := re.match(r"[^\s,;]+ *([,;])", line)) and len(line) < csv.field_size_limit():
        return [cell.strip() for cell in next(csv.reader([line], delimiter=mark[1], skipinitialspace=True))]
    return list(map(_unquoted, line.split()))


def position(cell: str) -> int:
    """Raise ValueError unless it is a whole number from 0 up."""
    if cell.isdecimal() and len(cell) <= 18:
        return int(cell)
    if WRITTEN_AS_A_FLOAT.fullmatch(cell) and (number := float(cell)).is_integer() and number < 1e15:
        return int(number)
    raise ValueError(cell)


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _interval(cells: list[str]) -> tuple[int, int] | None:
    try:
        start, end = position(cells[1]), position(cells[2])
    except (ValueError, IndexError):
        return None
    return (start, end) if start <= end else None


def edges_of(intervals: Array) -> Array:
    """Joins (intervals, 2), as BED counts them."""
    if not len(intervals):
        return np.empty(0, int)
    starts, ends = intervals[np.argsort(intervals[:, 0])].T
    reach = np.maximum.accumulate(ends)
    begins = np.concatenate([[True], starts[1:] > reach[:-1]])
    return np.column_stack([starts[begins], reach[np.append(begins[1:], True)]]).ravel()
