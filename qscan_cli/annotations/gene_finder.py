"""Which variants belong to which genes, and where in the genotypes to look for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qscan_cli.annotations.annotator import Annotator, meets, named_genes
from qscan_cli.annotations.set_files import BedSets, RegenieSets, read_mask_def
from qscan_cli.annotations.sources import RowSource, Spans, TableSource
from qscan_cli.base import limits
from qscan_cli.base.annotated import Annotated
from qscan_cli.base.arrays import Array
from qscan_cli.base.chromosomes import Chromosomes
from qscan_cli.base.errors import CallError, QscanError, some
from qscan_cli.base.intervals import Interval
from qscan_cli.base.joins import Joins
from qscan_cli.base.log import log
from qscan_cli.base.settings import Inputs, Settings
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.dataset import Dataset
from qscan_cli.genotypes.ranges import FileRange
from qscan_cli.loci.bed import covered, edges_of

USUAL_KEYS = ("SYMBOL", "Gene_Name", "gene")
WORTH_A_JUMP = 10_000  # bases; an index is no finer


def annotator_of_genes(inputs: Inputs, settings: Settings) -> tuple[Annotator, Settings]:
    """The settings gain regenie's masks, and the digest of the files that list the sets."""
    if sum(map(bool, (settings.set_by, inputs.sets, inputs.set_list))) > 1:
        raise CallError("give the genes in one way: by --set-by, by --sets, or by regenie's files")
    sets: RowSource | None = BedSets(inputs.sets) if inputs.sets else None
    if inputs.anno_file and inputs.set_list:
        sets = RegenieSets(inputs.anno_file, inputs.set_list)
        masks = read_mask_def(inputs.mask_def, sets) if inputs.mask_def else []
        settings = replace(settings, mask=(*settings.mask, *masks))
    keys = list(sets.keys)[:1] if sets else [settings.set_by] if settings.set_by else USUAL_KEYS
    annotator = Annotator(settings.annotations, inputs.annotation_file, inputs.annotation_pos, keys, sets)
    return annotator, replace(settings, sets=sets.digest[:16] if sets else None)


@dataclass(frozen=True)
class Places:
    """What is known of one chromosome's genes before the genotypes are read."""

    edges: Array | None = None  # as in loci/bed.py: no set has a variant outside
    extents: dict[str, tuple[int, int]] = field(default_factory=dict)  # of each gene, where there are edges
    gap: float = limits.GENE_GAP
    exons: dict[str, list[tuple[int, int]]] = field(default_factory=dict)  # where --sets gives them

    def last_possible(self, gene: str, last_seen: int) -> int:
        return int(min(last_seen + self.gap, self.extents.get(gene, (0, limits.POSITION))[1]))

    def earliest(self, pos: int) -> int:
        """Says how far back a gene that has variants from here on may have its last one before."""
        if self.edges is None:
            return int(pos - self.gap)
        start = min((start for start, end in self.extents.values() if end >= pos), default=pos)
        return int(max(pos - self.gap, min(start, pos)))


class GeneFinder:
    def __init__(self, annotator: Annotator) -> None:
        self._annotator = annotator
        self._sources = {own: keys for own, keys in annotator.keys_by_source.items() if annotator.gene_key in keys}
        self._places: dict[str, Places] = {}

    def choose(self, sites: Block, chromosomes: Chromosomes, joins: Joins) -> Array:
        """Gives `Block.genes`."""
        genes = np.empty(len(sites), object)
        edges = self.places(sites.chrom, chromosomes).edges
        if (near := sites.pos > 0 if edges is None else covered(edges, sites.pos)).any():
            genes[near] = self._annotator.annotate(sites[near], chromosomes, joins).as_column()
        return genes

    def annotate(self, block: Block, chromosomes: Chromosomes, joins: Joins) -> Annotated:
        return self.annotated(block.genes)

    def annotated(self, genes: Array) -> Annotated:
        return Annotated.of_column(genes, self._annotator.rules)

    def listed(self) -> dict[str, int]:
        """Counts the variants of --set-list, by chromosome."""
        return next((dict(source.listed) for source in self._sources if isinstance(source, RegenieSets)), {})

    def ranges(self, dataset: Dataset, asked: Sequence[Interval]) -> list[FileRange]:
        """Says what to read, of all the genotypes or of what --region `asked` for."""
        everything = dataset.ranges(asked)
        if not dataset.lists_its_chromosomes():
            return everything
        names = dataset.chromosomes(use_index=True)
        within = [
            replace(own, chrom=chrom) for own in asked for chrom in names.present if names.means(own.chrom, chrom)
        ]
        within = within if asked else list(map(Interval, names.present))
        wanted = [part for interval in within for part in _parts(interval, self.places(interval.chrom, names).edges)]
        if not wanted:
            raise QscanError(
                f"no gene of {some(source.name for source in self._sources)} has a variant of a mask on "
                f"{some(within, 25)}. Are the chromosomes' names and the masks' terms spelt as the data have them?"
            )
        if bare := [own.chrom for own in within if not asked and own.chrom not in {part.chrom for part in wanted}]:
            log.warning(f"no gene lies on {some(bare, 25)}, so that is not read: is it named otherwise?")
        return dataset.ranges(wanted)

    def places(self, chrom: str, chromosomes: Chromosomes) -> Places:
        if chrom not in self._places:
            self._places[chrom] = self._survey(chrom, chromosomes)
        return self._places[chrom]

    def _survey(self, chrom: str, chromosomes: Chromosomes) -> Places:
        intervals = [np.empty((0, 2), int)]
        extents: dict[str, tuple[int, int]] = {}
        exons: dict[str, list[tuple[int, int]]] = {}
        for source, keys in self._sources.items():
            if (found := source.spans(chrom, keys, chromosomes)) is None:
                return Places()
            padding = 0 if isinstance(source, BedSets) else limits.LONGEST_PADDING
            for spans in found:
                rows, genes = self._possible_rows(source, spans)
                starts, ends = np.maximum(1, spans.starts[rows] - padding), spans.ends[rows]
                intervals.append(edges_of(np.column_stack([starts - 1, ends])).reshape(-1, 2))
                for gene, start, end in zip(genes.tolist(), starts.tolist(), ends.tolist(), strict=True):
                    low, high = extents.get(gene, (start, end))
                    extents[gene] = min(low, start), max(high, end)
                    if isinstance(source, BedSets):
                        exons.setdefault(gene, []).append((start, end))
        are_listed = not any(isinstance(source, TableSource) for source in self._sources)
        return Places(edges_of(np.concatenate(intervals)), extents, math.inf if are_listed else limits.GENE_GAP, exons)

    def _possible_rows(self, source: RowSource, spans: Spans) -> tuple[Array, Array]:
        """Lists the rows that may put a variant in a mask, whatever other sources say, and their genes."""
        annotator = self._annotator
        own_keys = set(self._sources[source])
        others = [keys for keys in map(set, annotator.keys_by_source.values()) if keys != own_keys]
        truths = np.ones((len(spans.starts), len(annotator.rules.conditions)), bool)
        for column, condition in zip(truths.T, annotator.rules.conditions, strict=True):
            if condition.key in spans.rows.cells and not any(condition.key in keys for keys in others):
                column[:] = np.logical_or(*meets(condition, spans.rows))
        assert annotator.gene_key
        rows, genes = named_genes(spans.rows, annotator.gene_key)
        is_possible = annotator.rules.inside(truths[rows]).any(axis=1) & genes.astype(bool)
        return rows[is_possible], genes[is_possible]


def _parts(interval: Interval, edges: Array | None) -> list[Interval]:
    if edges is None:
        return [interval]
    starts, ends = (
        edges_of(edges.reshape(-1, 2) + np.array([0, WORTH_A_JUMP])).reshape(-1, 2) + np.array([1, -WORTH_A_JUMP])
    ).T
    starts, ends = np.maximum(starts, interval.start).tolist(), np.minimum(ends, interval.end).tolist()
    return [Interval(interval.chrom, start, end) for start, end in zip(starts, ends, strict=True) if start <= end]
