"""ScoreBatches from a stream of genotypes."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from qscan_cli.base.settings import Settings
from qscan_cli.genotypes.coverage import Coverage
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scores.analysis import Analysis, SampleSet, TraitGroup
from qscan_cli.scores.batch import NullScores, ScoreBatch
from qscan_cli.scores.batching import Batcher, BatchSize, GenotypeBatch
from qscan_cli.stats.null_scores import NullScorer, PseudoResiduals
from qscan_cli.stats.region_tests import VariantTests
from qscan_cli.stats.registry import chosen_null


class Replicates(NamedTuple):
    traits: list[str]  # that they serve
    draws: PseudoResiduals


def make_replicates(analysis: Analysis, settings: Settings, kept: int) -> dict[str, Replicates]:
    """Each set, under the name of its first trait. The first `kept` hold on to their draws once they are made."""
    null, replicates = chosen_null(settings), dict[str, Replicates]()
    for traits in (traits for group in analysis.groups for traits in group.by_replicates(null)):
        draws = PseudoResiduals(traits[0].model, null, settings.seed, settings.replicates, keep=len(replicates) < kept)
        replicates[traits[0].name] = Replicates([trait.name for trait in traits], draws)
    return replicates


class GenotypeScores:
    """A ScoreSource. The stream must have the study's filters."""

    def __init__(
        self, analysis: Analysis, stream: BlockStream, replicates: Mapping[str, Replicates], lmax: int, size: BatchSize
    ) -> None:
        self._analysis, self._stream, self._replicates, self._lmax = analysis, stream, replicates, lmax
        self._batchers = [Batcher(lmax, size) for _ in analysis.sample_sets]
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
        sample_sets, batchers = self._analysis.sample_sets, self._batchers
        for segment, blocks in self._stream:
            for sample_set, batcher, block in zip(sample_sets, batchers, blocks, strict=True):
                yield from self._tasks(sample_set, batcher.add(segment, block))
        for blocks in self._stream.read_on():
            for batcher, block in zip(batchers, blocks, strict=True):
                batcher.borrow(block)
            if not any(batcher.wanted for batcher in batchers):
                break
        for sample_set, batcher in zip(sample_sets, batchers, strict=True):
            yield from self._tasks(sample_set, batcher.finish())

    def _tasks(self, sample_set: SampleSet, batches: Iterable[GenotypeBatch]) -> Iterator[Callable[[], ScoreBatch]]:
        return (partial(self._score, group, batch) for batch in batches for group in sample_set.groups)

    def _score(self, group: TraitGroup, batch: GenotypeBatch) -> ScoreBatch:
        carriers, names = batch.block.carriers, group.names
        scores, band = group.scores(carriers), group.band(carriers, self._lmax)

        def test_variants(trait: str, variants: slice) -> VariantTests:
            t = names.index(trait)
            return group.traits[t].model.test_variants(
                carriers[variants], scores[variants, t], band[variants].variances()
            )

        null_scores = []
        if replicates := [self._replicates[name] for name in names if name in self._replicates]:
            scorer = NullScorer(carriers, band.variances())
            null_scores = [NullScores(each.traits, partial(scorer.null_scores, each.draws)) for each in replicates]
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
        )
