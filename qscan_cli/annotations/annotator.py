"""Gives each block of variants its annotations."""

import hashlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from qscan_cli.annotations.matching import AnnotationTable, Matcher, Matches
from qscan_cli.annotations.tables import IndexedTable, ShortTable, UnindexedTable
from qscan_cli.base.annotations import Annotation, InfoKey
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import CallError, QscanError, quoted, some
from qscan_cli.base.log import log
from qscan_cli.base.variants import Sites
from qscan_cli.files import text
from qscan_cli.files.streams import ByteFile
from qscan_cli.files.tabix import find_index
from qscan_cli.files.tables import MISSING, PARQUET_MAGIC, as_number
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.info import LARGEST
from qscan_cli.genotypes.source import signature_of
from qscan_cli.loci.bed import covered, is_bed, read_bed

BED = "bed"  # the key of the BED files' intervals
SHORT_TABLE_BYTES = 8 << 20  # unpacked
MATCHES_TO_JUDGE = 10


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
        if unused := [table for table in self._tables if keys.isdisjoint(table.names)]:
            raise QscanError(
                f"no --annotate or --mask names a column of {unused[0].name}, which has {some(unused[0].names, 30)}"
            )
        has_bed = any(map(is_bed, paths))
        if has_bed and BED not in keys:
            raise CallError(f"a BED file as --annotation-file needs --annotate {BED}")
        in_files = {name for table in self._tables for name in table.names} | ({BED} if has_bed else set())
        self._from_info = [k for k, each in enumerate(annotations) if each.key not in in_files]
        self._rows_seen = defaultdict[str, Counter[str]](Counter)  # of each table
        for each in annotations:
            files = [table.name for table in self._tables if each.key in table.names]
            source = ", ".join(files) or ("the BED intervals" if each.key in in_files else "INFO")
            log.info(f"{each.option}: {each.key} comes from {source}.")

    def _open(self, path: str) -> AnnotationTable:
        file = ByteFile(path)
        stream = file.from_start()
        data = stream.read(SHORT_TABLE_BYTES)
        if len(data) < SHORT_TABLE_BYTES or not file.on_disk or data[:4] in (PARQUET_MAGIC, text.ZIP):
            data += text.read_within_limits(stream)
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
        values = self.from_files(block, chromosomes)
        for column, k in enumerate(self._from_info):
            texts = block.info[:, column].tolist()
            found = [(j, item) for j, items in enumerate(texts) for item in items or ()]
            self._raise(values, k, "INFO", block, np.array([j for j, _ in found], int), [item for _, item in found])
        return values

    def from_files(self, block: Sites, chromosomes: Chromosomes) -> Array:
        """The same, without INFO."""
        values = np.full((len(block), len(self._annotations)), np.nan, np.float32)
        for edges in (edges for chrom, edges in self._edges.items() if chromosomes.covers(chrom, block.chrom)):
            for k in (k for k, each in enumerate(self._annotations) if each.key == BED):
                inside = np.flatnonzero(covered(edges, block.pos))
                self._raise(values, k, BED, block, inside, ["1"] * len(inside))
        return np.fmax(values, self._from_tables(block, chromosomes)) if self._tables else values

    def _from_tables(self, block: Sites, chromosomes: Chromosomes) -> Array:
        values, matcher = np.full((len(block), len(self._annotations)), np.nan, np.float32), Matcher(block)
        for table in self._tables:
            columns = {
                k: table.names.index(each.key) for k, each in enumerate(self._annotations) if each.key in table.names
            }
            for chrom in chromosomes.find(block.chrom, table.chromosomes):
                for matches in matcher.matches(table, chrom, list(columns.values())):
                    self._check_build(table, matches)
                    variants, by_column = matches.variants, matches.cells
                    for k, cells in zip(columns, by_column, strict=True):
                        self._raise(
                            values, k, table.name, block, variants, [cell.decode("utf-8", "replace") for cell in cells]
                        )
        return values[matcher.first_of]

    def _check_build(self, table: AnnotationTable, matches: Matches) -> None:
        """A table of every possible SNV matches a quarter of the variants of any other build, by chance."""
        seen = self._rows_seen[table.name]
        seen.update(matched=len(matches.variants), at_positions=matches.at_positions, other_ref=matches.other_ref)
        if seen["matched"] >= MATCHES_TO_JUDGE and 2 * seen["other_ref"] > seen["at_positions"]:
            raise QscanError(
                f"{table.name} has another REF than the genotypes in {seen['other_ref']:,} of {seen['at_positions']:,} "
                "rows at their positions: is it of another genome build, or are REF and ALT swapped?"
            )

    def _raise(self, values: Array, k: int, source: str, block: Sites, variants: Array, cells: list[str]) -> None:
        """Raise annotation k of these variants to what their cells say."""
        annotation = self._annotations[k]
        try:
            np.fmax.at(values[:, k], variants, cell_values(annotation, cells))
        except BadCell as error:
            raise QscanError(f"{source}: {annotation.key} of {block.name(variants[error.row])} is {error}") from None


PARTS = re.compile("[&,;|]")
BY_TRANSCRIPT = re.compile("[&;]")  # in a score, where a comma may be decimal
NO_VALUE = MISSING | {"-"}  # as VEP's tables have it


class BadCell(Exception):
    def __init__(self, row: int, fault: str) -> None:
        super().__init__(fault)
        self.row = row


def cell_values(annotation: Annotation, cells: list[str]) -> Array:
    """float32, with NaN for none."""
    if (terms := annotation.terms) is not None:
        inside = {cell for cell in set(cells) if not terms.isdisjoint(map(str.strip, PARTS.split(cell)))}
        return np.array([1 if cell in inside else math.nan for cell in cells], np.float32)
    values = np.array([_number(cell) for cell in cells], float)
    if (row := first_marked(np.abs(values) > LARGEST)) is not None:
        raise BadCell(row, f"{quoted(cells[row])}, which is not a finite number; --mask takes words")
    if (row := first_marked(values < 0)) is not None:
        advice = "use CADD's PHRED" if "raw" in annotation.key.lower() else "use its rank or PHRED scale"
        raise BadCell(row, f"{cells[row]}, but an annotation cannot be negative: {advice}")
    return values.astype(np.float32)


def _number(cell: str) -> float:
    """Infinite for what is neither a number nor missing. Of several, the largest, unless one is negative."""
    if cell.lower() in NO_VALUE:
        return math.nan
    try:
        return math.inf if "_" in cell else float(cell)
    except ValueError:
        if len(parts := BY_TRANSCRIPT.split(cell)) > 1:
            numbers = [number for number in map(_number, parts) if not math.isnan(number)] or [math.nan]
            return min(numbers) if min(numbers) < 0 else max(numbers)
        number = as_number(cell)
        return math.inf if number is None else number
