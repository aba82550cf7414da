"""Where annotations come from: tables, BED files and INFO. Each gives rows of text for a block's variants."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qscan_cli.annotations.columns import SiteColumns
from qscan_cli.annotations.matching import Matcher, Matches, all_rows
from qscan_cli.annotations.tables import AnnotationTable, Asked, IndexedTable, ShortTable, UnindexedTable, read_head
from qscan_cli.annotations.values import Comma
from qscan_cli.base.annotations import Consequences, InfoKey
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import QscanError
from qscan_cli.base.joins import Joins
from qscan_cli.base.log import log
from qscan_cli.base.variants import Sites
from qscan_cli.files import text
from qscan_cli.files.streams import ByteFile
from qscan_cli.files.tabix import find_index, indexed_columns
from qscan_cli.files.tables import PARQUET_MAGIC
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.source import signature_of
from qscan_cli.loci.bed import covered, joined, read_bed
from qscan_cli.loci.matches import count_matches

BED = "bed"  # the key of the BED files' intervals
SHORT_TABLE_BYTES = 8 << 20  # unpacked
MATCHES_TO_JUDGE = 10


class Rows(NamedTuple):
    """What one source says of some of a block's variants. A variant may have a row for each transcript."""

    source: str
    variants: Array
    cells: Mapping[str, list[str]]  # by key
    commas: Mapping[str, Comma] = {}
    ambiguous: Sequence[int] = ()  # variants whose rows may be another's
    are_whole_terms: bool = False  # a cell is one term, whatever is in it


class Spans(NamedTuple):
    """Rows of a source on one chromosome, each with the positions between which its variants lie."""

    starts: Array
    ends: Array
    rows: Rows


class RowSource(ABC):
    name: str
    keys: Collection[str]
    digest = ""  # it tells this source from others

    @abstractmethod
    def rows(self, block: Sites, keys: Sequence[str], chromosomes: Chromosomes, joins: Joins) -> Iterator[Rows]:
        """`keys` are some of its own."""

    def spans(self, chrom: str, keys: Sequence[str], chromosomes: Chromosomes) -> Iterator[Spans] | None:
        """Returns None where only the genotypes' sites can tell."""
        return None


class BedFiles(RowSource):
    name = "the BED intervals"
    keys = (BED,)

    def __init__(self, paths: Sequence[str]) -> None:
        self._edges = {path: read_bed([path]) for path in paths}
        together = joined(self._edges.values()).items()
        self.digest = "".join(sorted(chrom + hashlib.sha256(edges.tobytes()).hexdigest() for chrom, edges in together))

    def rows(self, block: Sites, keys: Sequence[str], chromosomes: Chromosomes, joins: Joins) -> Iterator[Rows]:
        for path, by_chrom in self._edges.items():
            inside = np.zeros(len(block), bool)
            for chrom in (chrom for chrom in by_chrom if chromosomes.covers(chrom, block.chrom)):
                inside |= covered(by_chrom[chrom], block.pos)
            count_matches(joins, "--annotation-file", path, by_chrom, block.chrom, chromosomes, 0, inside.sum())
            yield Rows(BED, np.flatnonzero(inside), {BED: ["1"] * inside.sum()})


class Info(RowSource):
    name = "INFO"

    def __init__(self, asked: Sequence[InfoKey], found: Collection[str]) -> None:
        """`asked` are the columns of Block.info, and `found` those that the genotypes have."""
        self._columns = {key.name: column for column, key in enumerate(asked)}
        self.keys = found

    def rows(self, block: Sites, keys: Sequence[str], chromosomes: Chromosomes, joins: Joins) -> Iterator[Rows]:
        """The sub-fields of CSQ or ANN share their rows. Any other key has its own."""
        assert isinstance(block, Block)
        by_entry = defaultdict[str, dict[str, dict[int, list[str]]]](lambda: defaultdict(dict))
        ambiguous = []
        for key in keys:
            for j, items in enumerate(block.info[:, self._columns[key]].tolist()):
                if items:
                    by_entry[items.entry if isinstance(items, Consequences) else key][key][j] = items
                    ambiguous += [j] if isinstance(items, Consequences) and items.is_ambiguous else []
        for by_key in by_entry.values():
            sizes = {j: len(items) for by_variant in by_key.values() for j, items in by_variant.items()}
            cells = {
                key: [item for j, size in sizes.items() for item in by_variant.get(j) or [""] * size]
                for key, by_variant in by_key.items()
            }
            variants = np.repeat(list(sizes), list(sizes.values()))
            yield Rows(self.name, variants, cells, dict.fromkeys(cells, Comma.SEPARATOR), ambiguous)


class TableSource(RowSource):
    def __init__(self, path: str, asked: Asked) -> None:
        file = ByteFile(path)
        stream = file.from_start()
        data = stream.read(SHORT_TABLE_BYTES)
        is_long = len(data) == SHORT_TABLE_BYTES and file.on_disk and data[:4] not in (PARQUET_MAGIC, text.ZIP)
        self.table: AnnotationTable
        if is_long and (head := read_head(path, data, asked)):
            digest = signature_of([path])
            index = find_index(path) if file.bgzf else None
            if index and _is_index_of(index, head.columns):
                self.table = IndexedTable(path, head, index)
            else:
                lack = f"no index of its column {head.names[head.columns.pos]}" if index else "no index"
                advice = "" if head.columns.are_veps else "; bgzip and tabix would spare that"
                log.info(f"{path} has {lack}, so it is read through first{advice}.")
                self.table = UnindexedTable(path, head)
        else:
            data += text.read_within_limits(stream)
            digest = hashlib.sha256(data).hexdigest()
            self.table = ShortTable(file.name, data, asked)
        self.name = self.table.name
        self.keys: list[str] = self.table.names
        self.positions = self.keys[self.table.columns.pos]
        self.digest = digest + (self.positions if self.table.columns.has_builds else "")
        self._seen = Counter[str]()

    def rows(self, block: Sites, keys: Sequence[str], chromosomes: Chromosomes, joins: Joins) -> Iterator[Rows]:
        table, matched = self.table, 0
        for chrom in chromosomes.find(block.chrom, table.chromosomes):
            for matches in Matcher(block).matches(table, chrom, list(map(self.keys.index, keys))):
                self._check_build(matches)
                matched += len(matches.variants)
                if tried := matches.insertions + matches.misplaced:
                    join = joins.of("--annotation-file, at indels", "insertions")
                    join.count(f"insertions of {os.path.basename(table.name)}", tried, matches.insertions)
                yield self._rows(matches.variants, keys, matches.cells)._replace(ambiguous=matches.ambiguous)
        count_matches(joins, "--annotation-file", table.name, table.chromosomes, block.chrom, chromosomes, 0, matched)

    def spans(self, chrom: str, keys: Sequence[str], chromosomes: Chromosomes) -> Iterator[Spans]:
        for own in chromosomes.find(chrom, self.table.chromosomes):
            for pos, cells in all_rows(self.table, own, list(map(self.keys.index, keys))):
                yield Spans(pos, pos + 1, self._rows(np.arange(len(pos)), keys, cells))

    def _rows(self, variants: Array, keys: Sequence[str], by_key: Sequence[list[bytes]]) -> Rows:
        texts = ([cell.decode("utf-8", "replace") for cell in cells] for cells in by_key)
        commas = {self.keys[column]: comma for column, comma in self.table.commas.items()}
        return Rows(self.name, variants, dict(zip(keys, texts, strict=True)), commas)

    def _check_build(self, matches: Matches) -> None:
        """A table of every possible SNV matches a quarter of the variants of any other build, by chance."""
        seen = self._seen
        seen.update(matched=len(matches.variants), at_positions=matches.at_positions, other_ref=matches.other_ref)
        if seen["matched"] >= MATCHES_TO_JUDGE and 2 * seen["other_ref"] > seen["at_positions"]:
            raise QscanError(
                f"{self.name} has another REF than the genotypes in {seen['other_ref']:,} of {seen['at_positions']:,} "
                "rows at their positions: is it of another genome build, or are REF and ALT swapped?"
            )


def _is_index_of(index: str, columns: SiteColumns) -> bool:
    """A table with several builds has an index for one of them, and tabix cannot read VEP's Location."""
    if not columns.has_builds:
        return not columns.are_veps
    chrom, start, _ = indexed_columns(index)
    return (chrom, start) == (columns.chrom, columns.pos)
