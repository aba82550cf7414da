"""Gives each block of variants its annotations."""

import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from qscan_cli.annotation.bed import covered, is_bed, read_bed
from qscan_cli.base.annotations import Annotation, InfoKey
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import CallError, QscanError, quoted, some
from qscan_cli.base.log import log
from qscan_cli.base.variants import Sites, trimmed
from qscan_cli.cohort import parquet, text
from qscan_cli.cohort.cells import MISSING, as_number
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.info import LARGEST
from qscan_cli.genotypes.source import signature_of
from qscan_cli.genotypes.vcf.index import find_index
from qscan_cli.genotypes.vcf.streams import ByteFile
from qscan_cli.scores.annotations.header import SiteColumns
from qscan_cli.scores.annotations.long_tables import IndexedTable, UnindexedTable
from qscan_cli.scores.annotations.short_table import ShortTable

BED = "bed"  # the key of the BED files' intervals
SHORT_TABLE_BYTES = 8 << 20  # unpacked
PARTS = re.compile("[&,|]")


class Table(Protocol):
    name: str
    names: list[str]  # of its columns
    columns: SiteColumns
    chromosomes: list[str]

    def rows_at(self, chrom: str, wanted: Array) -> Iterator[tuple[int, str]]:
        """The rows at these sorted positions, each with its position, and with tabs between its cells."""


class Annotator:
    """A key is looked for in the files first, and otherwise in INFO. Of several values, the largest counts."""

    def __init__(self, annotations: Sequence[Annotation] = (), paths: Sequence[str] = ()) -> None:
        if paths and not annotations:
            raise CallError(f"--annotation-file needs --annotate or --mask, to name a column or `{BED}`")
        self._annotations, self._digests = list(annotations), list[str]()
        self.paths: list[str] = []  # of the long tables, which are read as the scan goes on
        self._edges = read_bed(path for path in paths if is_bed(path))
        self._digests += [chrom + hashlib.sha256(edges.tobytes()).hexdigest() for chrom, edges in self._edges.items()]
        self._tables = [self._open(path) for path in paths if not is_bed(path)]
        keys = {each.key for each in annotations}
        for table in (table for table in self._tables if keys.isdisjoint(table.names)):
            raise QscanError(
                f"no --annotate or --mask names a column of {table.name}, which has {some(table.names, 30)}"
            )
        has_bed = any(map(is_bed, paths))
        if has_bed and BED not in keys:
            raise CallError(f"a BED file as --annotation-file needs --annotate {BED}")
        in_files = {name for table in self._tables for name in table.names} | ({BED} if has_bed else set())
        self._from_info = [k for k, each in enumerate(annotations) if each.key not in in_files]

    def _open(self, path: str) -> Table:
        file = ByteFile(path)
        stream = file.from_start()
        data = stream.read(SHORT_TABLE_BYTES)
        if len(data) < SHORT_TABLE_BYTES or not file.on_disk or data[:4] in (parquet.MAGIC, text.ZIP):
            data += text.read_within_limits(file.name, stream)
            self._digests.append(hashlib.sha256(data).hexdigest())
            return ShortTable(file.name, data)
        self._digests.append(signature_of([path]))
        self.paths.append(path)
        if file.bgzf and (index := find_index(path)):
            return IndexedTable(path, data, index)
        log.info(f"{path} has no index, so it is read through first; bgzip and tabix would spare that.")
        return UnindexedTable(path, data)

    @property
    def info_keys(self) -> tuple[InfoKey, ...]:
        """What the genotypes' reader must be asked for."""
        return tuple(InfoKey(self._annotations[k].key, self._annotations[k].terms is None) for k in self._from_info)

    def signature(self) -> str:
        """Tells its files from others. It is empty without any."""
        return "".join(sorted(self._digests))

    def annotate(self, block: Block, chromosomes: Chromosomes) -> Array:
        """As `Variants.annotations`."""
        values = np.full((len(block), len(self._annotations)), np.nan, np.float32)
        found = defaultdict[int, list[tuple[int, float]]](list)
        for source, k, j, cell in self._cells(block, chromosomes):
            try:
                found[k].append((j, _value(self._annotations[k], cell)))
            except ValueError as error:
                raise QscanError(f"{source}: {self._annotations[k].key} of {block.name(j)} is {error}") from None
        for k, pairs in found.items():
            rows, numbers = zip(*pairs, strict=True)
            np.fmax.at(values[:, k], list(rows), np.array(numbers, np.float32))
        return values

    def _cells(self, block: Block, chromosomes: Chromosomes) -> Iterator[tuple[str, int, int, str]]:
        """Each text with its source, its annotation and its variant."""
        for column, k in enumerate(self._from_info):
            for j, items in enumerate(block.info[:, column].tolist()):
                yield from (("INFO", k, j, part) for item in items or () for part in item.split("&"))
        for edges in (edges for chrom, edges in self._edges.items() if chromosomes.covers(chrom, block.chrom)):
            for k in (k for k, each in enumerate(self._annotations) if each.key == BED):
                yield from ((BED, k, j, "1") for j in np.flatnonzero(covered(edges, block.pos)).tolist())
        variants = _by_site(block) if self._tables else {}
        for table in self._tables:
            used = [
                (k, table.names.index(each.key)) for k, each in enumerate(self._annotations) if each.key in table.names
            ]
            _, _, ref, alt = table.columns
            for chrom in chromosomes.find(block.chrom, table.chromosomes):
                for pos, row in table.rows_at(chrom, block.pos):
                    cells = row.split("\t")
                    for j in variants.get((pos, trimmed(cells[ref].strip().upper(), cells[alt].strip().upper())), ()):
                        for k, column in used:
                            yield table.name, k, j, cells[column].strip()


def _by_site(sites: Sites) -> dict[tuple[int, tuple[str, str]], list[int]]:
    variants = defaultdict(list)
    for j, (pos, label) in enumerate(zip(sites.pos.tolist(), sites.labels.tolist(), strict=True)):
        _, ref, alt = label.decode(errors="replace").upper().split("\t")
        variants[pos, trimmed(ref, alt)].append(j)
    return variants


def _value(annotation: Annotation, cell: str) -> float:
    """NaN for none."""
    if annotation.terms is not None:
        return math.nan if annotation.terms.isdisjoint(map(str.strip, PARTS.split(cell))) else 1.0
    number = as_number(cell)
    if number is None and (cell.lower() in MISSING or cell == "-"):
        return math.nan
    if number is None or number > LARGEST:
        raise ValueError(f"{quoted(cell)}, which is not a finite number; --mask takes words")
    if number < 0:
        advice = "use CADD's PHRED" if "raw" in annotation.key.lower() else "use its rank or PHRED scale"
        raise ValueError(f"{cell}, but an annotation cannot be negative: {advice}")
    return number
