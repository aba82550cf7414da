"""Gives each block of variants its annotations."""

import hashlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from qscan_cli.annotations.matching import Matcher, Matches
from qscan_cli.annotations.tables import AnnotationTable, IndexedTable, ShortTable, UnindexedTable
from qscan_cli.base.annotations import Annotation, InfoKey
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import CallError, QscanError, quoted, some
from qscan_cli.base.joins import Joins
from qscan_cli.base.log import log
from qscan_cli.base.variants import Sites
from qscan_cli.files import text
from qscan_cli.files.streams import ByteFile
from qscan_cli.files.tabix import find_index
from qscan_cli.files.tables import MISSING, PARQUET_MAGIC, as_number
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.info import LARGEST
from qscan_cli.genotypes.source import signature_of
from qscan_cli.loci.bed import covered, is_bed, joined, read_bed
from qscan_cli.loci.matches import count_matches

BED = "bed"  # the key of the BED files' intervals
SHORT_TABLE_BYTES = 8 << 20  # unpacked
MATCHES_TO_JUDGE = 10
PARTS = re.compile("[&,;|]")
BY_TRANSCRIPT = re.compile("[&;]")  # in a score, where a comma may be decimal
NO_VALUE = MISSING | {"-"}  # as VEP's tables have it


class _Cells(NamedTuple):
    """What one source says of some of a block's variants. A variant may have several cells."""

    annotation: int
    source: str
    variants: Array
    cells: list[str]


class Annotator:
    """A key is looked for in the files first, and otherwise in INFO. Of several values, the largest counts."""

    def __init__(self, annotations: Sequence[Annotation] = (), paths: Sequence[str] = ()) -> None:
        if paths and not annotations:
            raise CallError(f"--annotation-file needs --annotate or --mask, to name a column or `{BED}`")
        self._annotations = list(annotations)
        self.paths: list[str] = []  # of the long tables, which are read as the scan goes on
        beds = list(filter(is_bed, paths))
        self._beds = {path: read_bed([path]) for path in beds}
        self._digests = [
            chrom + hashlib.sha256(edges.tobytes()).hexdigest() for chrom, edges in joined(self._beds.values()).items()
        ]
        self._tables = [self._open(path) for path in paths if not is_bed(path)]
        keys = {annotation.key for annotation in annotations}
        if unused := [table for table in self._tables if keys.isdisjoint(table.names)]:
            asked = some(annotation.option for annotation in annotations)
            raise QscanError(
                f"no option ({asked}) names a column of {unused[0].name}, which has {some(unused[0].names, 30)}"
            )
        if beds and BED not in keys:
            raise CallError(f"a BED file as --annotation-file needs --annotate {BED}")
        in_files = {name for table in self._tables for name in table.names} | ({BED} if beds else set())
        self._from_info = [k for k, annotation in enumerate(annotations) if annotation.key not in in_files]
        self._rows_seen = defaultdict[str, Counter[str]](Counter)  # of each table
        for annotation in annotations:
            files = [table.name for table in self._tables if annotation.key in table.names]
            source = ", ".join(files) or ("the BED intervals" if annotation.key in in_files else "INFO")
            log.info(f"{annotation.option}: {annotation.key} comes from {source}.")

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
        """The keys of INFO that the genotypes' reader must be asked for."""
        return tuple(InfoKey(self._annotations[k].key, self._annotations[k].terms is None) for k in self._from_info)

    def signature(self) -> str:
        """The signature tells these annotation files from others. It is empty without any."""
        return "".join(sorted(self._digests))

    def annotate(self, block: Sites, chromosomes: Chromosomes, joins: Joins) -> Array:
        """Return the block's values (variants, annotations), with NaN for none. Only a Block has INFO."""
        values = np.full((len(block), len(self._annotations)), np.nan, np.float32)
        has_text = np.zeros(values.shape, bool)  # also outside a mask
        sources = [self._from_beds(block, chromosomes, joins), self._from_the_info(block)]
        sources += [self._from_tables(block, chromosomes, joins)] if self._tables else []
        for k, source, variants, cells in chain(*sources):
            has_text[variants, k] = True
            np.fmax.at(values[:, k], variants, _values(self._annotations[k], source, block, variants, cells, joins))
        for annotation, reached in zip(self._annotations, has_text.sum(axis=0), strict=True):
            if annotation.key != BED:
                joins.of(annotation.option, "annotation").count(block.chrom, len(block), reached)
        return values

    def _from_beds(self, block: Sites, chromosomes: Chromosomes, joins: Joins) -> Iterator[_Cells]:
        for path, by_chrom in self._beds.items():
            inside = np.zeros(len(block), bool)
            for chrom in (chrom for chrom in by_chrom if chromosomes.covers(chrom, block.chrom)):
                inside |= covered(by_chrom[chrom], block.pos)
            count_matches(joins, "--annotation-file", path, by_chrom, block.chrom, chromosomes, 0, inside.sum())
            for k in self._with_key([BED]):
                yield _Cells(k, BED, np.flatnonzero(inside), ["1"] * inside.sum())

    def _from_the_info(self, block: Sites) -> Iterator[_Cells]:
        for column, k in enumerate(self._from_info):
            assert isinstance(block, Block)
            found = [(j, item) for j, items in enumerate(block.info[:, column].tolist()) for item in items or ()]
            yield _Cells(k, "INFO", np.array([j for j, _ in found], int), [item for _, item in found])

    def _from_tables(self, block: Sites, chromosomes: Chromosomes, joins: Joins) -> Iterator[_Cells]:
        matcher = Matcher(block)
        repeats = np.flatnonzero(matcher.first_of != np.arange(len(block)))
        for table in self._tables:
            own = self._with_key(table.names)
            columns = [table.names.index(self._annotations[k].key) for k in own]
            matched = 0
            for chrom in chromosomes.find(block.chrom, table.chromosomes):
                for matches in matcher.matches(table, chrom, columns):
                    self._check_build(table, matches)
                    matched += len(matches.variants)
                    # A variant that the genotypes have twice takes the rows of its first.
                    again, rows = np.nonzero(matcher.first_of[repeats, None] == matches.variants)
                    variants = np.concatenate([matches.variants, repeats[again]])
                    for k, cells in zip(own, matches.cells, strict=True):
                        texts = [cell.decode("utf-8", "replace") for cell in cells]
                        yield _Cells(k, table.name, variants, texts + [texts[row] for row in rows])
            count_matches(
                joins, "--annotation-file", table.name, table.chromosomes, block.chrom, chromosomes, 0, matched
            )

    def _with_key(self, keys: list[str]) -> list[int]:
        return [k for k, annotation in enumerate(self._annotations) if annotation.key in keys]

    def _check_build(self, table: AnnotationTable, matches: Matches) -> None:
        """A table of every possible SNV matches a quarter of the variants of any other build, by chance."""
        seen = self._rows_seen[table.name]
        seen.update(matched=len(matches.variants), at_positions=matches.at_positions, other_ref=matches.other_ref)
        if seen["matched"] >= MATCHES_TO_JUDGE and 2 * seen["other_ref"] > seen["at_positions"]:
            raise QscanError(
                f"{table.name} has another REF than the genotypes in {seen['other_ref']:,} of {seen['at_positions']:,} "
                "rows at their positions: is it of another genome build, or are REF and ALT swapped?"
            )


def _values(
    annotation: Annotation, source: str, block: Sites, variants: Array, cells: list[str], joins: Joins
) -> Array:
    """Return what each of these variants' cells is worth, with NaN for nothing."""
    if annotation.terms is not None:
        return _in_mask(annotation, annotation.terms, cells, joins)

    def refuse(row: int, fault: str) -> QscanError:
        return QscanError(f"{source}: {annotation.key} of {block.name(variants[row])} is {fault}")

    found = np.array([_number(cell) for cell in cells], float)
    if (row := first_marked(np.abs(found) > LARGEST)) is not None:
        raise refuse(row, f"{quoted(cells[row])}, which is not a finite number; --mask takes words")
    if (row := first_marked(found < 0)) is not None:
        advice = "use CADD's PHRED" if "raw" in annotation.key.lower() else "use its rank or PHRED scale"
        raise refuse(row, f"{cells[row]}, but an annotation cannot be negative: {advice}")
    return found.astype(np.float32)


def _in_mask(mask: Annotation, terms: frozenset[str], cells: list[str], joins: Joins) -> Array:
    parts = {cell: set(map(str.strip, PARTS.split(cell))) for cell in set(cells)}
    present = set().union(*parts.values())
    join = joins.of(f"{mask.option}={mask.key}", "terms")
    for term in sorted(terms):
        join.count(term, 1, term in present)
        if not join.matched[term]:
            join.hint(term, term, present)
    return np.array([math.nan if terms.isdisjoint(parts[cell]) else 1 for cell in cells], np.float32)


def _number(cell: str) -> float:
    """A cell that is neither a number nor missing is infinite. Of several numbers in it, the largest
    counts, unless one is negative."""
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
