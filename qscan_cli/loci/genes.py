"""Genes from a BED, GFF3 or GTF file, and which of them lie at a region."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes, standard
from qscan_cli.base.errors import QscanError, quoted
from qscan_cli.base.intervals import Interval
from qscan_cli.base.joins import Joins
from qscan_cli.files.text import numbered_lines
from qscan_cli.loci.bed import CHROM_HEADERS, cells_of, is_comment, position

# The Sequence Ontology's gene, pseudogene, protein_coding_gene, ncRNA_gene and the commoner kinds of the last.
GENE_ACCESSIONS = {f"SO:{number:07}" for number in (704, 336, 1217, 1263, 2127, 1641, 1265, 1267, 1268, 1272, 1637)}
GENES_OF_A_GENOME = 1000  # at least


class Gene(NamedTuple):
    chrom: str
    start: int  # from 1, both ends included
    end: int
    name: str


class NearestGenes(NamedTuple):
    names: list[str]
    distance: int  # 0 where they overlap

    def __str__(self) -> str:
        """It reads `APOB,LDLR`, or `APOB(1520bp)`."""
        return ",".join(f"{name}({self.distance}bp)" if self.distance else name for name in self.names)


class Genes:
    """Genes, looked up by the genotypes' names for the chromosomes."""

    def __init__(self, genes: Iterable[Gene], chromosomes: Chromosomes) -> None:
        self._chromosomes = chromosomes
        self._as_named: dict[str, list[Gene]] = defaultdict(list)
        for gene in set(genes):
            self._as_named[gene.chrom].append(gene)
        self._found: dict[str, tuple[list[Gene], Array]] = {}

    def _on(self, chrom: str) -> tuple[list[Gene], Array]:
        """Return a chromosome's genes in order, and an array (2, genes) of their starts and ends."""
        if chrom not in self._found:
            named = (gene for name in self._chromosomes.find(chrom, self._as_named) for gene in self._as_named[name])
            genes = sorted(named, key=lambda gene: (gene.start, gene.end, gene.name))
            self._found[chrom] = genes, np.array([(gene.start, gene.end) for gene in genes]).T
        return self._found[chrom]

    def near(self, interval: Interval) -> list[Gene]:
        """Return the genes that overlap the interval, and the nearest on each side."""
        if not self.has(interval.chrom):
            return []
        genes, (starts, ends) = self._on(interval.chrom)
        low = ends[ends < interval.start].max(initial=-1)
        high = starts[starts > interval.end].min(initial=starts.max())
        return [genes[k] for k in np.flatnonzero((ends >= low) & (starts <= high)).tolist()]

    def nearest(self, interval: Interval) -> NearestGenes | None:
        """Return the genes that overlap the interval, or else the nearest."""
        near = self.near(interval)
        distances = [max(0, gene.start - interval.end, interval.start - gene.end) for gene in near]
        if not near:
            return None
        least = min(distances)
        names = (gene.name for gene, distance in zip(near, distances, strict=True) if distance == least)
        return NearestGenes(list(dict.fromkeys(names)), least)

    def count_chromosomes(self, scanned: list[str], joins: Joins) -> None:
        """Files of genes often leave out the sex chromosomes and the small contigs, and may be of a few genes only."""
        join = joins.of("--genes", "genes")
        has_any = any(map(self.has, scanned))
        is_of_the_genome = sum(map(len, self._as_named.values())) >= GENES_OF_A_GENOME
        for chrom in dict.fromkeys(scanned):
            is_expected = not has_any or (is_of_the_genome and standard(chrom).isdecimal())
            join.count(chrom, is_expected, self.has(chrom))
            if not self.has(chrom):
                join.hint(chrom, chrom, self._as_named)

    def has(self, chrom: str) -> bool:
        return bool(self._on(chrom)[0])


def read_genes(path: str) -> list[Gene]:
    """A GFF3 or GTF gives its gene features; a GTF without any, the extent of each gene's transcripts."""
    genes: list[Gene] = []
    name_column = 3
    transcripts: dict[tuple[str, str], dict[str, Gene]] = defaultdict(dict)  # by chromosome and gene
    for number, line in _features(path):
        cells = cells_of(line)
        try:
            annotated = len(cells) >= 9 and cells[3][:1].isdecimal() and not (cells[1][:1] + cells[2][:1]).isdecimal()
            start, end = map(position, cells[3:5] if annotated else cells[1:3])
            start += not annotated
            if not 0 <= start <= end + 1 <= 2**40:
                raise ValueError
        except ValueError:
            if not genes and cells[0].lower() in CHROM_HEADERS:  # a header may move the name
                named = (k for k, cell in enumerate(cells) if re.search("gene|name|symbol", cell.lower()) and k > 2)
                name_column = next(named, 3)
                continue
            raise QscanError(
                f"{path}, line {number}: {quoted(line)} is not a line of BED, GFF3 or GTF; a table of genes begins "
                "with the columns CHROM, START and END, and its positions are whole numbers"
            ) from None
        if not annotated:
            name = cells[name_column] if len(cells) > name_column else ""
            genes.append(Gene(cells[0], start, end, name or f"{cells[0]}:{start}-{end}"))
        elif _is_gene(cells[2]):
            name = _attribute(cells[8], "gene_name", "Name", "gene", "gene_id", "ID")
            genes.append(Gene(cells[0], start, end, name or f"{cells[0]}:{start}-{end}"))
        elif not genes and (gene_id := _attribute(cells[8], "gene_id")):
            own = transcripts[cells[0], gene_id]
            transcript = _attribute(cells[8], "transcript_id")
            seen = own.get(transcript) or Gene(cells[0], start, end, _attribute(cells[8], "gene_name") or gene_id)
            own[transcript] = seen._replace(start=min(start, seen.start), end=max(end, seen.end))
    if not genes and not transcripts:
        raise QscanError(f"{path} holds no genes")
    return genes or [gene for own in transcripts.values() for gene in _loci(own.values())]


def _features(path: str) -> Iterator[tuple[int, str]]:
    for number, line in numbered_lines(path):
        if line.startswith(("##FASTA", ">")):
            return
        if not is_comment(line):
            yield number, line


def _is_gene(feature_type: str) -> bool:
    return feature_type in ("gene", "pseudogene", *GENE_ACCESSIONS) or feature_type.endswith("_gene")


def _loci(transcripts: Iterable[Gene]) -> list[Gene]:
    """Transcripts of one name that do not overlap are two genes."""
    loci: list[Gene] = []
    for transcript in sorted(transcripts):
        if loci and transcript.start <= loci[-1].end:
            loci[-1] = loci[-1]._replace(end=max(loci[-1].end, transcript.end))
        else:
            loci.append(transcript)
    return loci


def _attribute(text: str, *keys: str) -> str:
    for key in keys:
        if match := re.search(rf'(?:^|;)\s*{key}(?:=([^;]+)| +"([^"]+)"| +([^;" ]+))', text):
            return unquote(match[1]) if match[1] else match[2] or match[3]
    return ""
