"""Collects each gene's variants as the genotypes go by, and puts whole genes into batches."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qscan_cli.annotations.gene_finder import GeneFinder
from qscan_cli.base.annotated import Annotated
from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.genotypes.block import Block, FilteredBlock
from qscan_cli.genotypes.filtering import KEPT, Filtered
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scores.batch import BatchedGenes, GeneLabel
from qscan_cli.scores.batching import BatchSize, GenotypeBatch

LONGEST_GAP_IN_AN_EXON = 200  # bases, where only the variants show the exons


class _Part(NamedTuple):
    """Some of a gene's kept variants. Their annotations are those for this gene."""

    variants: FilteredBlock
    is_repeat: Array  # marks those that count in another gene


@dataclass
class _Gene:
    name: str
    chrom: str
    segment: int | None  # of its first site; None if that lies in another chunk
    sites: list[int] = field(default_factory=list)  # the positions of all that may be in a mask
    parts: dict[int, list[_Part]] = field(default_factory=lambda: defaultdict(list))  # by sample set


class GeneBatcher:
    """A gene belongs to the chunk that has its first site, whether or not any trait keeps that."""

    def __init__(self, finder: GeneFinder, stream: BlockStream, size: BatchSize) -> None:
        self._finder = finder
        self._stream = stream
        self._size = size
        self._open: dict[str, _Gene] = {}  # by name: those that may have more variants
        self._whole: list[_Gene] = []

    def batches(self) -> Iterator[tuple[int, GenotypeBatch]]:
        """Yields each batch after the number of its sample set."""
        stream = self._stream
        for block in stream.look_back(lambda chrom, pos, names: self._finder.places(chrom, names).earliest(pos)):
            self._add(block, [], None)
        for segment, block, by_sample_set in stream.judged():
            self._add(block, by_sample_set, segment)
            yield from self._cut(everything=False)
        reached = 0
        while (own := [gene for gene in self._open.values() if gene.segment is not None]) and (
            end := max(map(self._last_possible, own))
        ) > reached:
            reached = end
            for block, by_sample_set in stream.read_on_to(Interval(own[0].chrom, end=end), {gene.name for gene in own}):
                self._add(block, by_sample_set, None)
        for gene in list(self._open.values()):
            self._close(gene)
        yield from self._cut(everything=True)

    def _last_possible(self, gene: _Gene) -> int:
        return self._finder.places(gene.chrom, self._stream.coverage.names).last_possible(gene.name, gene.sites[-1])

    def _close(self, gene: _Gene) -> None:
        del self._open[gene.name]
        if gene.parts:
            self._whole.append(gene)

    def _add(self, block: Block, by_sample_set: Sequence[Filtered], segment: int | None) -> None:
        for gene in [gene for gene in self._open.values() if gene.chrom != block.chrom]:
            self._close(gene)
        annotated = self._finder.annotated(block.genes)
        insides = [self._inside(annotated, filtered) for filtered in by_sample_set]
        by_name = defaultdict(list)
        for row, name in enumerate(annotated.genes.tolist()):
            by_name[name].append(row)
        counted = np.zeros((len(by_sample_set), len(block)), bool)
        gap = self._finder.places(block.chrom, self._stream.coverage.names).gap
        for name in sorted(by_name):
            pos = block.pos[annotated.variants[by_name[name]]]
            for rows in np.split(by_name[name], np.flatnonzero(np.diff(pos) > gap) + 1):
                variants = annotated.variants[rows]
                gene = self._gene(name, block.chrom, block.pos[variants], segment)
                for k, (filtered, inside) in enumerate(zip(by_sample_set, insides, strict=True)):
                    if len(members := np.unique(variants[inside[rows].any(axis=1)])) and gene.segment is not None:
                        gene.parts[k].append(
                            _Part(_members(filtered, members, variants, inside[rows]), counted[k, members])
                        )
                    counted[k, members] = True
        for gene in [gene for gene in self._open.values() if self._last_possible(gene) < block.pos[-1]]:
            self._close(gene)

    def _gene(self, name: str, chrom: str, pos: Array, segment: int | None) -> _Gene:
        """Adds sites to the open gene of this name, or else to a new one."""
        if name in self._open and self._last_possible(self._open[name]) < pos[0]:
            self._close(self._open[name])
        gene = self._open.setdefault(name, _Gene(name, chrom, segment))
        gene.sites += pos.tolist()
        return gene

    def _inside(self, annotated: Annotated, filtered: Filtered) -> Array:
        """Marks (rows, masks), for the rows of kept variants."""
        is_kept = filtered.by_cause[KEPT]
        counts = np.zeros((2, len(is_kept)))
        counts[:, is_kept] = filtered.kept.maf, filtered.kept.mac
        return annotated.rows_inside(*counts) & is_kept[annotated.variants, None]

    def _cut(self, everything: bool) -> Iterator[tuple[int, GenotypeBatch]]:
        variants = carriers = length = 0
        for gene in list(self._whole):
            if (gene.chrom, gene.segment) != (self._whole[0].chrom, self._whole[0].segment):
                yield from self._batches_of(length)
                variants = carriers = length = 0
            length += 1
            variants += len(gene.sites)
            carriers += max(sum(own.variants.carriers.n_entries for own in parts) for parts in gene.parts.values())
            if variants >= self._size.starts or carriers >= self._size.carriers or length >= self._size.genes:
                yield from self._batches_of(length)
                variants = carriers = length = 0
        if everything:
            yield from self._batches_of(length)

    def _batches_of(self, length: int) -> Iterator[tuple[int, GenotypeBatch]]:
        """Takes so many of the whole genes."""
        taken, self._whole = self._whole[:length], self._whole[length:]
        for k in sorted({k for gene in taken for k in gene.parts}):
            genes = [gene for gene in taken if k in gene.parts]
            parts = [part for gene in genes for part in gene.parts[k]]
            block = FilteredBlock.join([part.variants for part in parts])
            edges = np.cumsum([0, *(sum(len(part.variants) for part in gene.parts[k]) for gene in genes)])
            is_repeat = np.concatenate([part.is_repeat for part in parts])
            assert genes[0].segment is not None
            batched = BatchedGenes(list(map(self._label, genes)), edges, is_repeat)
            yield k, GenotypeBatch(genes[0].segment, 0, len(block), block, batched)

    def _label(self, gene: _Gene) -> GeneLabel:
        sites = np.array(gene.sites)
        runs = np.split(sites, np.flatnonzero(np.diff(sites) > LONGEST_GAP_IN_AN_EXON) + 1)
        exons = self._finder.places(gene.chrom, self._stream.coverage.names).exons.get(gene.name)
        return GeneLabel(gene.name, gene.sites[0], exons or [(int(run[0]), int(run[-1])) for run in runs], bool(exons))


def _members(filtered: Filtered, members: Array, variants: Array, inside: Array) -> FilteredBlock:
    """Copies some of a block's kept variants. `inside` marks the masks of some rows, which are of `variants`."""
    kept = np.searchsorted(np.flatnonzero(filtered.by_cause[KEPT]), members)
    annotations = np.full((len(members), inside.shape[1]), np.nan, np.float32)
    rows, masks = np.nonzero(inside)
    annotations[np.searchsorted(members, variants[rows]), masks] = 1
    is_member = np.bincount(kept - kept[0]) > 0
    return replace(filtered.kept[kept[0] : kept[-1] + 1][is_member], annotations=annotations)
