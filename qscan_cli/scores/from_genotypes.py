"""ScoreBatches from a stream of genotypes."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qscan_cli.base.arrays import Array
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scores.analysis import Analysis, TraitGroup
from qscan_cli.scores.batch import Genotypes, NullScores, ScoreBatch
from qscan_cli.scores.batching import Batcher, BatchSize, GenotypeBatch
from qscan_cli.scores.gene_batching import GeneBatcher
from qscan_cli.stats.layouts import Reach
from qscan_cli.stats.null_scores import NullScorer, PseudoResiduals
from qscan_cli.stats.registry import chosen_null
from qscan_cli.stats.sets import Sets
from qscan_cli.stats.single_variants import VariantTests


class Replicates(NamedTuple):
    traits: list[str]  # that they serve
    draws: PseudoResiduals


def make_replicates(analysis: Analysis, not_kept: Collection[str] = ()) -> dict[str, Replicates]:
    """Makes each set, under the name of its first trait. Those of the traits `not_kept` are drawn for each batch."""
    settings = analysis.settings
    null = chosen_null(settings)
    replicates: dict[str, Replicates] = {}
    for traits in (traits for group in analysis.groups for traits in group.by_replicates(null)):
        draws = PseudoResiduals(
            null.form(traits[0].model), settings.seed, settings.replicates, keep=traits[0].name not in not_kept
        )
        replicates[traits[0].name] = Replicates([trait.name for trait in traits], draws)
    return replicates


def genotype_batches(
    analysis: Analysis, stream: BlockStream, batchers: list[Batcher]
) -> Iterator[tuple[TraitGroup, GenotypeBatch]]:
    """Gives each group its batches. The stream has the analysis's filters, and each sample set has a batcher."""

    def of_sample_set(k: int, batches: Iterator[GenotypeBatch]) -> Iterator[tuple[TraitGroup, GenotypeBatch]]:
        return ((group, batch) for batch in batches for group in analysis.sample_sets[k].groups)

    for segment, blocks in stream:
        for k, block in enumerate(blocks):
            yield from of_sample_set(k, batchers[k].add(segment, block))
    for blocks in stream.read_on():
        for batcher, block in zip(batchers, blocks, strict=True):
            batcher.borrow(block)
        if not any(batcher.wants_more for batcher in batchers):
            break
    for k, batcher in enumerate(batchers):
        yield from of_sample_set(k, batcher.finish())


class GenotypeScores:
    """A ScoreSource. The stream must have the analysis's filters."""

    def __init__(
        self,
        analysis: Analysis,
        stream: BlockStream,
        replicates: Mapping[str, Replicates],
        reach: Reach,
        size: BatchSize,
        corrected: Collection[str] = (),
    ) -> None:
        self._stream = stream
        self._replicates = replicates
        self._corrected = corrected
        self._band_width = reach.variants
        self._batches: Iterator[tuple[TraitGroup, GenotypeBatch]]
        if analysis.genes:
            of_genes = GeneBatcher(analysis.genes, stream, size).batches()
            self._batches = ((group, batch) for k, batch in of_genes for group in analysis.sample_sets[k].groups)
        else:
            self._batches = genotype_batches(analysis, stream, [Batcher(reach, size) for _ in analysis.sample_sets])
        self._dropped = {
            trait.name: dropped
            for sample_set, dropped in zip(analysis.sample_sets, stream.dropped, strict=True)
            for trait in sample_set.traits
        }

    @property
    def coverage(self) -> Coverage:
        return self._stream.coverage

    def dropped(self, trait: str) -> Counter[str]:
        return self._dropped[trait]

    def batches(self) -> Iterator[Callable[[], ScoreBatch]]:
        return (partial(self._score, group, batch) for group, batch in self._batches)

    def _score(self, group: TraitGroup, batch: GenotypeBatch) -> ScoreBatch:
        carriers = batch.block.carriers
        names = group.names
        scores = group.scores(carriers)
        shared = group.traits[0].model
        loadings = shared.loadings(carriers)
        band = shared.band(carriers, self._band_width, loadings=loadings)
        if names[0] in self._corrected:  # then it is alone in its group
            band = replace(band, cumulants=shared.cumulants(carriers))

        def test_variants(trait: str, rows: slice | Array) -> VariantTests:
            t = names.index(trait)
            model = group.traits[t].model
            return model.fit.family.test_variants(model, carriers[rows], scores[rows, t], band[rows].variances())

        null_scores = []
        if replicates := [self._replicates[name] for name in names if name in self._replicates]:
            scorer = NullScorer(carriers, band.variances(), loadings)
            null_scores = [NullScores(traits, partial(draws.null_scores, scorer)) for traits, draws in replicates]
        return ScoreBatch(
            segment=batch.segment,
            first=batch.first,
            n_starts=batch.n_starts,
            variants=batch.block,
            traits=names,
            scores=scores,
            band=band,
            null_scores=null_scores,
            test_variants=test_variants,
            genotypes=Genotypes(carriers, [trait.model for trait in group.traits]),
            genes=batch.genes,
            sets=Sets.of(shared, carriers, batch.genes.edges, band, loadings) if batch.genes else None,
        )
