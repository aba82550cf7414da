"""Gives each block of variants its annotations."""

import hashlib
import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from qscan_cli.annotations import regenie
from qscan_cli.annotations.columns import SiteColumns, is_chosen
from qscan_cli.annotations.matching import Matcher, Matches
from qscan_cli.annotations.tables import AnnotationTable, Asked, IndexedTable, ShortTable, UnindexedTable, read_head
from qscan_cli.annotations.values import Comma, folded, score_of, scores_of, terms_of
from qscan_cli.base.annotations import Ambiguous, Annotation, InfoKey
from qscan_cli.base.arrays import Array, first_marked
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import CallError, QscanError, quoted, some
from qscan_cli.base.joins import Joins
from qscan_cli.base.log import log
from qscan_cli.base.variants import Sites
from qscan_cli.files import text
from qscan_cli.files.streams import ByteFile
from qscan_cli.files.tabix import find_index, indexed_columns
from qscan_cli.files.tables import PARQUET_MAGIC, plain
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.info import LARGEST
from qscan_cli.genotypes.source import signature_of
from qscan_cli.loci.bed import covered, is_bed, joined, read_bed
from qscan_cli.loci.matches import count_matches

BED = "bed"  # the key of the BED files' intervals
SHORT_TABLE_BYTES = 8 << 20  # unpacked
MATCHES_TO_JUDGE = 10


class _Cells(NamedTuple):
    """What one source says of some of a block's variants. A variant may have several cells."""

    annotation: int
    source: str
    variants: Array
    cells: list[str]
    comma: Comma = Comma.UNSEEN
    ambiguous: Sequence[int] = ()  # variants whose cells may be another's


class Annotator:
    """A key is looked for in the files first, and otherwise in INFO. Of several values, the largest counts."""

    def __init__(
        self, annotations: Sequence[Annotation] = (), paths: Sequence[str] = (), positions: Sequence[str] = ()
    ) -> None:
        """`positions` are the columns that --annotation-pos names."""
        if paths and not annotations:
            raise CallError(f"--annotation-file needs --annotate or --mask, to name a column or `{BED}`")
        self._annotations = list(annotations)
        self.paths: list[str] = []  # of the long tables, which are read as the scan goes on
        beds = list(filter(is_bed, paths))
        self._beds = {path: read_bed([path]) for path in beds}
        self._digests = [
            chrom + hashlib.sha256(edges.tobytes()).hexdigest() for chrom, edges in joined(self._beds.values()).items()
        ]
        asked = Asked([annotation.key for annotation in annotations if annotation.terms is None], positions)
        self._tables = [self._open(path, asked) for path in paths if not is_bed(path)]
        used = [table.names[table.columns.pos] for table in self._tables]
        if idle := [name for name in positions if not is_chosen(name, used)]:
            raise CallError(f"--annotation-pos {idle[0]}: no --annotation-file has such a column of positions")
        keys = {annotation.key for annotation in annotations}
        for table in self._tables:
            if keys.isdisjoint(table.names):  # only then, lest a column `af` displace INFO's AF
                table.names = [
                    next((key for key in sorted(keys) if plain(key) == plain(name)), name) for name in table.names
                ]
            if keys.isdisjoint(table.names):
                has = f"has {some(table.names, 30)}"
                has = f"is regenie's, with the keys {' and '.join(regenie.KEYS)}" if table.is_regenies else has
                options = some(annotation.option for annotation in annotations)
                raise QscanError(f"no option ({options}) names a column of {table.name}, which {has}")
        if beds and BED not in keys:
            raise CallError(f"a BED file as --annotation-file needs --annotate {BED}")
        in_files = {name for table in self._tables for name in table.names} | ({BED} if beds else set())
        self._from_info = [k for k, annotation in enumerate(annotations) if annotation.key not in in_files]
        self._rows_seen = defaultdict[str, Counter[str]](Counter)  # of each table
        for annotation in annotations:
            files = [table.name for table in self._tables if annotation.key in table.names]
            source = ", ".join(files) or ("the BED intervals" if annotation.key in in_files else "INFO")
            log.info(f"{annotation.option}: {annotation.key} comes from {source}.")

    def _open(self, path: str, asked: Asked) -> AnnotationTable:
        file = ByteFile(path)
        stream = file.from_start()
        data = stream.read(SHORT_TABLE_BYTES)
        is_long = len(data) == SHORT_TABLE_BYTES and file.on_disk and data[:4] not in (PARQUET_MAGIC, text.ZIP)
        table: AnnotationTable
        if is_long and (head := read_head(path, data, asked)):
            digest = signature_of([path])
            self.paths.append(path)
            index = find_index(path) if file.bgzf else None
            if index and _is_index_of(index, head.columns):
                table = IndexedTable(path, head, index)
            else:
                lack = f"no index of its column {head.names[head.columns.pos]}" if index else "no index"
                advice = "" if head.columns.are_veps else "; bgzip and tabix would spare that"
                log.info(f"{path} has {lack}, so it is read through first{advice}.")
                table = UnindexedTable(path, head)
        else:
            data += text.read_within_limits(stream)
            digest = hashlib.sha256(data).hexdigest()
            table = ShortTable(file.name, data, asked)
        self._digests.append(digest + (table.names[table.columns.pos] if table.columns.has_builds else ""))
        return table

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
        ambiguous = set[int]()
        for found in chain(*sources):
            k = found.annotation
            has_text[found.variants, k] = True
            np.fmax.at(values[:, k], found.variants, _values(self._annotations[k], block, found, joins))
            ambiguous.update(found.ambiguous)
        if ambiguous:
            joins.of("VEP", "alleles").count(block.chrom, len(ambiguous), 0)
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
            texts = block.info[:, column].tolist()
            found = [(j, item) for j, items in enumerate(texts) for item in items or ()]
            ambiguous = [j for j, items in enumerate(texts) if isinstance(items, Ambiguous)]
            variants = np.array([j for j, _ in found], int)
            yield _Cells(k, "INFO", variants, [item for _, item in found], Comma.SEPARATOR, ambiguous)

    def _from_tables(self, block: Sites, chromosomes: Chromosomes, joins: Joins) -> Iterator[_Cells]:
        matcher = Matcher(block)
        for table in self._tables:
            own = self._with_key(table.names)
            columns = [table.names.index(self._annotations[k].key) for k in own]
            matched = 0
            for chrom in chromosomes.find(block.chrom, table.chromosomes):
                for matches in matcher.matches(table, chrom, columns):
                    self._check_build(table, matches)
                    matched += len(matches.variants)
                    if tried := matches.insertions + matches.misplaced:
                        join = joins.of("--annotation-file, at indels", "insertions")
                        join.count(f"insertions of {os.path.basename(table.name)}", tried, matches.insertions)
                    for k, column, cells in zip(own, columns, matches.cells, strict=True):
                        texts = [cell.decode("utf-8", "replace") for cell in cells]
                        comma = table.commas.get(column, Comma.UNSEEN)
                        yield _Cells(k, table.name, matches.variants, texts, comma, matches.ambiguous)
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


def _is_index_of(index: str, columns: SiteColumns) -> bool:
    """A table with several builds has an index for one of them, and tabix cannot read VEP's Location."""
    if not columns.has_builds:
        return not columns.are_veps
    chrom, start, _ = indexed_columns(index)
    return (chrom, start) == (columns.chrom, columns.pos)


def _values(annotation: Annotation, block: Sites, said: _Cells, joins: Joins) -> Array:
    """Return what each of these cells is worth, with NaN for nothing."""
    cells = said.cells
    if annotation.terms is not None:
        return _in_mask(annotation, annotation.terms, cells, joins)

    def refuse(row: int, fault: str) -> QscanError:
        return QscanError(f"{said.source}: {annotation.key} of {block.name(said.variants[row])} is {fault}")

    found = scores_of(cells, said.comma)
    if (row := first_marked(np.abs(found) > LARGEST)) is not None:
        if "," in cells[row] and math.isfinite(score_of(cells[row], Comma.SEPARATOR)):
            raise refuse(row, f"{quoted(cells[row])}, which may be one number or several: use . in one, and ; between")
        raise refuse(row, f"{quoted(cells[row])}, which is not a finite number; --mask takes words")
    if (row := first_marked(found < 0)) is not None:
        advice = "use CADD's PHRED" if "raw" in annotation.key.lower() else "use its rank or PHRED scale"
        raise refuse(row, f"{cells[row]}, but an annotation cannot be negative: {advice}")
    return found.astype(np.float32)


def _in_mask(mask: Annotation, terms: frozenset[str], cells: list[str], joins: Joins) -> Array:
    parts = {cell: terms_of(cell) for cell in set(cells)}
    present = set().union(*parts.values())
    join = joins.of(f"{mask.option}={mask.key}", "terms")
    for term in sorted(terms):
        join.count(term, 1, term in present)
        if not join.matched[term]:
            join.hint(term, term, present)
    alike = set(map(folded, terms))
    for other in sorted(other for other in present - terms if folded(other) in alike):
        if any(other in own and terms.isdisjoint(own) for own in parts.values()):
            joins.of(f"{mask.option}={mask.key} leaves out", "near terms").count(quoted(other), 1, 0)
    return np.array([math.nan if terms.isdisjoint(parts[cell]) else 1 for cell in cells], np.float32)
