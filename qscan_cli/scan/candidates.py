"""The windows that may still become regions, with all that describes them once the genotypes are gone."""

from dataclasses import dataclass

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.intervals import Interval
from qscan_cli.base.variants import Sites
from qscan_cli.scores.batch import ScoreBatch
from qscan_cli.stats.scores import Band
from qscan_cli.stats.selection import BestByStart


@dataclass(frozen=True)
class ScoredVariants(Sites):
    """Variants with one trait's scores, and one test's weights."""

    flipped: Array
    maf: Array
    mac: Array
    weights: Array
    scores: Array  # unweighted, like all that follows
    variances: Array
    beta: Array
    se: Array
    p: Array
    band: Band  # as wide as the test's Lmax
    by_study: Array  # as in ScoreBatch; a scan of genotypes has no studies

    @classmethod
    def of(cls, batch: ScoreBatch, trait: str, rows: slice, weights: Array, lmax: int) -> "ScoredVariants":
        """Some of a batch's variants, copied out of it."""
        variants, tests = batch.variants[rows], batch.test_variants(trait, rows)
        return cls(
            chrom=variants.chrom,
            pos=variants.pos,
            labels=variants.labels,
            flipped=variants.flipped,
            maf=variants.maf,
            mac=variants.mac,
            weights=weights[rows],
            scores=batch.scores[rows, batch.traits.index(trait)],
            variances=batch.band[rows].variances(),
            beta=tests.beta,
            se=tests.se,
            p=tests.p,
            band=batch.band[rows].narrowed(lmax),
            by_study=np.empty((len(variants), 2, 0)) if batch.by_study is None else batch.by_study[rows],
        ).copy()

    @property
    def interval(self) -> Interval:
        return Interval(self.chrom, int(self.pos[0]), int(self.pos[-1]))

    @property
    def weighted_band(self) -> Band:
        return self.band.weighted(self.weights)

    @property
    def weighted_scores(self) -> Array:
        return np.multiply(self.scores, self.weights)


@dataclass(frozen=True)
class Candidates:
    """The windows of some consecutive starts."""

    segment: int
    first: int  # the first start's index among the segment's kept variants
    best: Array  # the best statistic of each start
    variants: ScoredVariants  # all that the windows reach

    @property
    def best_by_start(self) -> BestByStart:
        return BestByStart(self.segment, self.first, self.best)

    @property
    def nbytes(self) -> int:
        """About; the band is nearly all of it."""
        return self.variants.band.values.nbytes + self.variants.by_study.nbytes

    def narrowed(self, start: int, stop: int) -> "Candidates":
        """Only these starts."""
        if stop - start == len(self.best):
            return self
        reached = self.variants[start : stop + self.variants.band.width - 1]
        return Candidates(self.segment, self.first + start, self.best[start:stop].copy(), reached.copy())
