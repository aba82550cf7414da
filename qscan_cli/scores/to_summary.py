"""A study's summary, from a stream of its genotypes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from qscan_cli import __version__
from qscan_cli.base.settings import Settings
from qscan_cli.base.threads import Threads
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.filtering import CAUSES, KEPT, Filtered
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scores.analysis import Analysis, FittedTrait, TraitGroup
from qscan_cli.scores.batching import USUAL_BATCH, Batcher, GenotypeBatch
from qscan_cli.stats.moments import Moments, case_shares
from qscan_cli.stats.rebuilt_null import histogram_of
from qscan_cli.summaries.columns import Fate, ListedSites, TraitScores
from qscan_cli.summaries.format import GroupRecord, Header, SampleSetRecord, SegmentRecord, TraitRecord
from qscan_cli.summaries.writer import SummaryWriter

# Sites below --min-mac are never listed: that alone would tell that someone in the study carries them.
FATES = {
    KEPT: Fate.KEPT,
    "common": Fate.COMMON,
    "filtered": Fate.FAILED_FILTER,
    "missing": Fate.MISSING_CALLS,
    "missing_on_x": Fate.MISSING_CALLS,
    "uncertain": Fate.UNCERTAIN_DOSES,
    "not_extracted": Fate.BY_LIST,
    "excluded": Fate.BY_LIST,
}
RECORDED_SETTINGS = (
    *("field", "max_maf", "min_mac", "max_missing", "keep_filtered", "keep_failed_calls"),
    *("min_gq", "min_dp", "min_r2", "extract", "exclude", "kinship_cutoff"),
)


class _Scored(NamedTuple):
    group: int
    segment: int
    moments: Moments
    traits: list[TraitScores]


@dataclass(frozen=True)
class Summariser:
    """The stream must have the study's filters."""

    name: str
    band: int
    settings: Settings
    analysis: Analysis
    stream: BlockStream

    def write(self, file: BinaryIO, threads: Threads) -> None:
        writer = SummaryWriter(file, self.band)
        for scored in threads.map(self._tasks(writer)):
            writer.add_variants(*scored)
        writer.finish(self._header(writer))

    def _tasks(self, writer: SummaryWriter) -> Iterator[Callable[[], _Scored]]:
        """The sites are written on the way."""
        batchers = [Batcher(self.band, USUAL_BATCH) for _ in self.analysis.sample_sets]
        for segment, block, by_sample_set in self.stream.judged():
            for k, filtered in enumerate(by_sample_set):
                writer.add_sites(k, segment, _listed(block, filtered))
                yield from self._tasks_of(k, batchers[k].add(segment, filtered.kept))
        for k, batcher in enumerate(batchers):
            yield from self._tasks_of(k, batcher.finish())

    def _tasks_of(self, sample_set: int, batches: Iterator[GenotypeBatch]) -> Iterator[Callable[[], _Scored]]:
        groups = self.analysis.sample_sets[sample_set].groups
        return (partial(self._score, group, batch) for batch in batches for group in groups)

    def _number(self, group: TraitGroup) -> int:
        return next(k for k, each in enumerate(self.analysis.groups) if each is group)

    def _score(self, group: TraitGroup, batch: GenotypeBatch) -> _Scored:
        carriers, model = batch.block.carriers, group.traits[0].model
        own = carriers[: batch.n_starts]
        shares = case_shares(own, model.fit.mu) if model.fit.family == "binomial" else None
        traits = [TraitScores(scores, shares) for scores in group.scores(own).T]
        return _Scored(self._number(group), batch.segment, model.moments(carriers, self.band)[: batch.n_starts], traits)

    def _header(self, writer: SummaryWriter) -> Header:
        coverage = self.stream.coverage
        segments = [
            SegmentRecord(
                chrom=each.interval.chrom,
                standard=coverage.names.decoded(each.interval.chrom),
                start=each.interval.start,
                end=each.interval.end,
                first_pos=each.first_pos,
                last_pos=each.last_pos,
            )
            for each in coverage.segments
        ]
        sample_sets = [
            SampleSetRecord(
                n_samples=len(each.samples),
                samples_digest=each.traits[0].info.digests.samples,
                index=writer.index_sites(k),
                left_out={cause: dropped[cause] for cause in CAUSES if dropped[cause]},
                groups=[self._group(writer, group) for group in each.groups],
            )
            for k, (each, dropped) in enumerate(zip(self.analysis.sample_sets, self.stream.dropped, strict=True))
        ]
        settings = {name: getattr(self.settings, name) for name in RECORDED_SETTINGS}
        settings["condition"] = ",".join(self.analysis.conditioned_on) or None
        return Header(f"qscan {__version__}", self.name, settings, self.band, segments, sample_sets)

    def _group(self, writer: SummaryWriter, group: TraitGroup) -> GroupRecord:
        first = group.traits[0]
        return GroupRecord(
            covariates_digest=first.info.digests.covariates,
            kinship_digest=first.info.digests.kinship,
            n_loadings=first.model.fit.projection.basis.shape[1],
            index=writer.index_variants(self._number(group)),
            traits=[_trait(writer, trait) for trait in group.traits],
        )


def _trait(writer: SummaryWriter, trait: FittedTrait) -> TraitRecord:
    info, is_binary = trait.info, trait.info.family == "binomial"
    return TraitRecord(
        name=info.name,
        family="binomial" if is_binary else "gaussian",
        transform=info.transform,
        values_digest=info.digests.values,
        residual_sd=info.residual_sd,
        far_from_normal=info.far_from_normal,
        n_cases=info.n_cases,
        heritability=None if info.heritability is None else float(info.heritability),
        histogram=None if is_binary else writer.add_histogram(histogram_of(trait.model.fit.residuals)),
    )


def _listed(block: Block, filtered: Filtered) -> ListedSites:
    fates, listed, kept = np.zeros(len(block), np.uint8), np.zeros(len(block), bool), filtered.kept
    for cause, fate in FATES.items():
        fates[filtered.by_cause[cause]] = fate
        listed |= filtered.by_cause[cause]
    counts = np.zeros((3, len(block)))
    counts[:, filtered.by_cause[KEPT]] = kept.flipped, np.round(kept.mac / (2 * kept.maf)), kept.mac
    return ListedSites(block.chrom, block.pos, block.labels, fates, *counts)[listed & ~filtered.too_rare]
