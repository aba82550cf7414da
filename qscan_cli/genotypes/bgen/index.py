"""Where each variant of a BGEN file lies: from its .bgi, or else from one pass over the sites."""

import sqlite3
from array import array
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.genotypes.bgen.file import BgenFile


class Entry(NamedTuple):
    chrom: str
    pos: int
    start: int  # bytes
    size: int


class VariantIndex(NamedTuple):
    chromosomes: list[tuple[str, int]]  # each with its first variant
    pos: Array
    bytes: Array  # where each variant starts, and where the last ends


def stale_index(path: str) -> QscanError:
    return QscanError(f"the index {path}.bgi does not fit {path}: one is out of date or corrupt; index the file again")


def index_variants(file: BgenFile, use_bgi: bool) -> VariantIndex:
    """The variants must fill the file exactly, which shows a cut, two joined files and most stale indexes."""
    chromosomes: list[tuple[str, int]] = []
    pos, starts = array("i"), array("q", [file.first_variant])
    try:
        for chrom, position, start, size in _from_bgi(file.name) if use_bgi else _from_sites(file):
            if start != starts[-1]:
                raise stale_index(file.name)
            if not chromosomes or chromosomes[-1][0] != chrom:
                chromosomes.append((chrom, len(pos)))
            pos.append(position)
            starts.append(start + size)
    except (sqlite3.Error, TypeError, OverflowError):
        raise stale_index(file.name) from None
    if len(pos) != file.n_variants or starts[-1] != file.size:
        if use_bgi:
            index_variants(file, use_bgi=False)  # if the fault is the file's, this says so
            raise stale_index(file.name)
        raise file.corrupt(f"its {file.n_variants:,} variants end at byte {starts[-1]:,} of {file.size:,}")
    return VariantIndex(chromosomes, np.array(pos, np.int32), np.array(starts, np.int64))


def _from_bgi(path: str) -> Iterator[Entry]:
    uri = Path(f"{path}.bgi").absolute().as_uri() + "?mode=ro&immutable=1"
    with closing(sqlite3.connect(uri, uri=True)) as index:
        columns = "CAST(chromosome AS TEXT), position, file_start_position, size_in_bytes"
        yield from index.execute(f"SELECT {columns} FROM Variant ORDER BY file_start_position")


def _from_sites(file: BgenFile) -> Iterator[Entry]:
    start = file.first_variant
    for _ in range(file.n_variants):
        site = file.site_at(start)
        end = file.end_of(site)
        yield Entry(site.chrom, site.pos, start, end - start)
        start = end
