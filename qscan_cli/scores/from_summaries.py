"""ScoreBatches from studies' summaries: one for each trait and PooledBatch."""

import hashlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.errors import QscanError
from qscan_cli.base.joins import Joins
from qscan_cli.base.log import Progress, progress_bar
from qscan_cli.base.trait_info import Digests, StudyInfo, TraitInfo
from qscan_cli.scores.batch import NullScores, ScoreBatch
from qscan_cli.stats import cumulants
from qscan_cli.stats.families import family_named
from qscan_cli.stats.meta import StudyBatch, binary_tests, mean_residual_sd, pool, with_bands
from qscan_cli.stats.rebuilt_null import (
    BinomialSums,
    CarrierSums,
    HistogramSums,
    NotACovariance,
    StudyDraws,
    StudyFactor,
    null_scores,
)
from qscan_cli.stats.single_variants import VariantTests, least_squares_tests
from qscan_cli.summaries.consortium import Consortium, Contribution
from qscan_cli.summaries.genome import Genome
from qscan_cli.summaries.pooling import PooledBatch, Pooling, pooled_batches
from qscan_cli.summaries.reader import Piece, VariantReader
from qscan_cli.summaries.survey import survey
from qscan_cli.summaries.union import unite


def describe_traits(consortium: Consortium) -> list[TraitInfo]:
    return [_describe(consortium, name) for name in consortium.traits]


def _describe(consortium: Consortium, name: str) -> TraitInfo:
    contributions = consortium.traits[name]
    traits = [own.described.trait for own in contributions]
    sizes = [own.n_samples for own in contributions]
    digest = hashlib.sha256("".join(own.described.digest for own in contributions).encode()).hexdigest()[:16]
    columns = {own.study.name: k for k, own in enumerate(contributions)}
    return TraitInfo(
        name=name,
        family=traits[0].family,
        transform=",".join(sorted({trait.transform for trait in traits})),
        n_samples=sum(sizes),
        digests=Digests(samples=digest, covariates=digest, values=digest),
        residual_sd=mean_residual_sd([trait.residual_sd for trait in traits], sizes),
        dispersion=1.0,
        far_from_normal=any(trait.far_from_normal for trait in traits),
        n_cases=sum(trait.n_cases or 0 for trait in traits) if traits[0].is_binary else None,
        studies=tuple(
            StudyInfo(study.name, columns.get(study.name), sizes[columns[study.name]] if study.name in columns else 0)
            for study in consortium.studies
        ),
        has_long_tails=any(map(_has_long_tails, contributions)),
        has_background=all(trait.has_background for trait in traits),
    )


def _has_long_tails(contribution: Contribution) -> bool:
    trait = contribution.described.trait
    if trait.is_binary:
        ((variance, third, fourth, _),) = cumulants.of_cases(np.array([(trait.n_cases or 0) / contribution.n_samples]))
    else:
        ((variance, third, fourth, _),) = cumulants.of_histogram(contribution.described.histogram())
    return cumulants.has_long_tails(third / variance**1.5, fourth / variance**2)


@dataclass(frozen=True)
class _StudyPiece:
    """One study in one segment, for one trait."""

    piece: Piece
    reader: VariantReader
    weight: float
    draws: StudyDraws

    def in_batch(self, rows: Array) -> StudyBatch | None:
        """`rows` has its own row for each of the batch's variants, or -1."""
        if not len(used := np.flatnonzero(rows >= 0)):
            return None
        reached = range(rows[used].min(), rows.max() + 1)
        places = np.full(len(reached), -1)
        places[rows[used] - reached.start] = used
        moments, (scores, case_shares) = self.reader.read(reached)
        return StudyBatch(places, moments, scores, case_shares, self.weight)

    def cumulants(self, part: StudyBatch, length: int) -> Array:
        """Gives its part of the raw cumulants of the batch's pooled scores."""
        of_one = self.draws.sums.cumulants(part.case_shares)
        variances = self.weight**2 * part.moments.band.diagonal
        own = cumulants.of_alike_carriers(of_one, part.moments.effective_carriers, variances)
        return np.column_stack([part.placed(column, length) for column in own.T])


class SummaryScores:
    """A ScoreSource. Making it checks the summaries."""

    def __init__(
        self, consortium: Consortium, genome: Genome, pooling: Pooling, drawing: bool, corrected: Collection[str] = ()
    ) -> None:
        self._consortium = consortium
        self._genome = genome
        self._pooling = pooling
        self._drawing = drawing
        self._corrected = corrected
        self._settings = pooling.settings
        self.coverage = genome.coverage
        self._surveyed = survey(consortium, genome, pooling)

    def dropped(self, trait: str) -> Counter[str]:
        return self._surveyed[trait].dropped

    def batches(self) -> Iterator[Callable[[], ScoreBatch]]:
        with progress_bar(sum(own.kept for own in self._surveyed.values()), " variants") as bar:
            for info in describe_traits(self._consortium):
                sums = [_carrier_sums(own) for own in self._consortium.traits[info.name]]
                for segment in range(len(self._genome.segments)):
                    yield from self._batches_of(info, segment, sums, bar.update)

    def _batches_of(
        self, info: TraitInfo, segment: int, sums: Sequence[CarrierSums], progress: Progress
    ) -> Iterator[Callable[[], ScoreBatch]]:
        shared = self._genome.segments[segment]
        pieces = shared.pieces[info.name]
        studies = [self._study(info, piece, own) if piece else None for piece, own in zip(pieces, sums, strict=True)]
        # The survey has counted what the lists match.
        blocks = (self._pooling.apply(union, Joins())[0] for union in unite(pieces, shared.interval))
        annotated = (self._pooling.annotated(block, self.coverage.joins) for block in blocks if len(block))
        bands = np.array([piece.band if piece else 0 for piece in pieces])
        for pooled_batch in pooled_batches(annotated, bands, self._settings.lmax):
            rows = pooled_batch.variants.rows
            parts = [study.in_batch(rows[:, k]) if study else None for k, study in enumerate(studies)]
            yield partial(self._score, info, segment, pooled_batch, studies, parts)
            progress(pooled_batch.n_starts)

    def _study(self, info: TraitInfo, piece: Piece, sums: CarrierSums) -> _StudyPiece:
        tie = f"{self._settings.seed} {piece.source.digest} {piece.segment.standard}"
        key = int.from_bytes(hashlib.sha256(tie.encode()).digest()[:8], "little")
        weight = info.residual_sd / piece.source.trait.residual_sd
        return _StudyPiece(piece, VariantReader(piece), weight, StudyDraws(sums, key))

    def _score(
        self,
        info: TraitInfo,
        segment: int,
        pooled_batch: PooledBatch,
        studies: Sequence[_StudyPiece | None],
        parts: Sequence[StudyBatch | None],
    ) -> ScoreBatch:
        variants = pooled_batch.variants
        pooled = pool(parts, variants.study_mac, self._settings.lmax)
        factors = []  # also where nothing is drawn: they show that each band is a covariance
        for study, part, mac in zip(studies, parts, variants.study_mac.T, strict=True):
            if study and part:
                try:
                    factors.append((StudyFactor.of(part, mac, variants.identities), study.draws))
                except NotACovariance:
                    raise QscanError(
                        f"{study.piece.path} is damaged: its band after {variants.name(0)} is not a covariance"
                    ) from None

        band = pooled.band
        if info.name in self._corrected:
            raw = sum(
                study.cumulants(part, len(variants))
                for study, part in zip(studies, parts, strict=True)
                if study and part
            )
            band = replace(band, cumulants=cumulants.standardised(np.asarray(raw), band.unadjusted))

        def test_variants(trait: str, rows: slice | Array) -> VariantTests:
            assert isinstance(rows, slice)
            if family_named(info.family).is_binary:
                return binary_tests(pooled, rows)
            return least_squares_tests(pooled.scores[rows], pooled.band[rows].variances(), info.residual_sd)

        replicates = partial(null_scores, factors, len(variants), self._settings.replicates)
        return ScoreBatch(
            segment=segment,
            first=pooled_batch.first,
            n_starts=pooled_batch.n_starts,
            variants=variants,
            traits=[info.name],
            scores=pooled.scores[:, None],
            band=band,
            null_scores=[NullScores([info.name], replicates)] if self._drawing else [],
            test_variants=test_variants,
            by_study=partial(with_bands, pooled.by_study, parts),
        )


def _carrier_sums(contribution: Contribution) -> CarrierSums:
    described = contribution.described
    return BinomialSums() if described.trait.is_binary else HistogramSums(described.histogram())
