"""A study's summary, from a stream of its genotypes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO, NamedTuple, cast

import numpy as np
from msgspec.structs import asdict

from qscan_cli import __version__
from qscan_cli.base.threads import Threads
from qscan_cli.genotypes.block import Block
from qscan_cli.genotypes.filtering import CAUSES, KEPT, Filtered
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.scores.analysis import Analysis, FittedTrait, TraitGroup
from qscan_cli.scores.batching import USUAL_BATCH, Batcher, GenotypeBatch
from qscan_cli.stats.layouts import Reach
from qscan_cli.stats.moments import Moments, case_shares
from qscan_cli.stats.rebuilt_null import histogram_of
from qscan_cli.summaries import format as qsum
from qscan_cli.summaries.columns import Fate, ListedSites, TraitScores, encode_histogram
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
RECORDED_SETTINGS = tuple(name for name in qsum.SettingsRecord.__struct_fields__ if name != "condition")


class _Scored(NamedTuple):
    group: int
    segment: int
    moments: Moments
    traits: list[TraitScores]


@dataclass(frozen=True)
class Summariser:
    """Writes one study's summary from a stream that has the study's filters."""

    name: str
    band: int
    analysis: Analysis
    stream: BlockStream

    def write(self, file: BinaryIO, threads: Threads) -> None:
        frames = qsum.FrameWriter(file)
        writer = SummaryWriter(frames, self.band)
        for scored in threads.map(self._tasks(writer)):
            writer.add_variants(*scored)
        frames.finish(self._header(frames, writer))

    def _tasks(self, writer: SummaryWriter) -> Iterator[Callable[[], _Scored]]:
        """Yields a task for each batch and group of traits, and writes the sites on the way."""
        batchers = [Batcher(Reach(self.band), USUAL_BATCH) for _ in self.analysis.sample_sets]
        for segment, block, by_sample_set in self.stream.judged():
            for k, filtered in enumerate(by_sample_set):
                writer.add_sites(k, segment, _listed(block, filtered))
                yield from self._tasks_of(k, batchers[k].add(segment, filtered.kept))
        for k, batcher in enumerate(batchers):
            yield from self._tasks_of(k, batcher.finish())

    def _tasks_of(self, sample_set: int, batches: Iterator[GenotypeBatch]) -> Iterator[Callable[[], _Scored]]:
        groups = self.analysis.sample_sets[sample_set].groups
        return (partial(self._score, group, batch) for batch in batches for group in groups)

    def _score(self, group: TraitGroup, batch: GenotypeBatch) -> _Scored:
        first = group.traits[0]
        own = batch.block.carriers[: batch.n_starts]
        shares = case_shares(own, first.model.fit.mu) if first.model.fit.family.is_binary else None
        traits = [TraitScores(scores, shares) for scores in group.scores(own).T]
        moments = first.model.moments(batch.block.carriers, self.band)[: batch.n_starts]
        return _Scored(id(group), batch.segment, moments, traits)

    def _header(self, frames: qsum.FrameWriter, writer: SummaryWriter) -> qsum.Header:
        coverage = self.stream.coverage
        segments = [
            qsum.SegmentRecord(
                chrom=segment.interval.chrom,
                standard=coverage.names.decoded(segment.interval.chrom),
                start=segment.interval.start,
                end=segment.interval.end,
                first_pos=segment.first_pos,
                last_pos=segment.last_pos,
            )
            for segment in coverage.segments
        ]
        sample_sets = [
            qsum.SampleSetRecord(
                n_samples=len(sample_set.samples),
                samples_digest=sample_set.traits[0].info.digests.samples,
                index=writer.index_sites(k),
                left_out={cause: dropped[cause] for cause in CAUSES if dropped[cause]},
                groups=[_group(frames, writer, group) for group in sample_set.groups],
            )
            for k, (sample_set, dropped) in enumerate(zip(self.analysis.sample_sets, self.stream.dropped, strict=True))
        ]
        recorded = {name: getattr(self.analysis.settings, name) for name in RECORDED_SETTINGS}
        settings = qsum.SettingsRecord(**recorded, condition=",".join(self.analysis.conditioned_on) or None)
        return qsum.Header(f"qscan {__version__}", self.name, asdict(settings), self.band, segments, sample_sets)


def _group(frames: qsum.FrameWriter, writer: SummaryWriter, group: TraitGroup) -> qsum.GroupRecord:
    first = group.traits[0]
    return qsum.GroupRecord(
        covariates_digest=first.info.digests.covariates,
        kinship_digest=first.info.digests.kinship,
        n_loadings=first.model.fit.projection.basis.shape[1],
        index=writer.index_variants(id(group)),
        traits=[_trait(frames, trait) for trait in group.traits],
    )


def _trait(frames: qsum.FrameWriter, trait: FittedTrait) -> qsum.TraitRecord:
    info = trait.info
    is_binary = trait.model.fit.family.is_binary
    return qsum.TraitRecord(
        name=info.name,
        family=cast(qsum.FamilyName, info.family),  # any other is refused when the header is written
        transform=info.transform,
        values_digest=info.digests.values,
        residual_sd=info.residual_sd,
        far_from_normal=info.far_from_normal,
        n_cases=info.n_cases,
        heritability=None if info.heritability is None else float(info.heritability),
        histogram=None if is_binary else frames.add(encode_histogram(histogram_of(trait.model.fit.residuals))),
        has_background=info.has_background,
        background_digest=info.digests.background,
    )


def _listed(block: Block, filtered: Filtered) -> ListedSites:
    kept = filtered.kept
    fates, listed = np.zeros(len(block), np.uint8), np.zeros(len(block), bool)
    for cause, fate in FATES.items():
        fates[filtered.by_cause[cause]] = fate
        listed |= filtered.by_cause[cause]
    counts = np.zeros((3, len(block)))
    counts[:, filtered.by_cause[KEPT]] = kept.flipped, np.round(kept.mac / (2 * kept.maf)), kept.mac
    return ListedSites(block.chrom, block.pos, block.labels, fates, *counts)[listed & ~filtered.too_rare]
