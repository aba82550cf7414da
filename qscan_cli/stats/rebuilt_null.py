"""Null scores without residuals: each study's are rebuilt from a factor of its covariance.

The carriers of rare variants are nested or disjoint. So with the rarest variants first, a variant's column of the
factor stands for the carriers that it adds, and its draw for the sum of their residuals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import carrier_sums as kernels
from qscan_cli.kernels.scan import random, rebuilt
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.cumulants import of_cases, of_histogram
from qscan_cli.stats.meta import StudyBatch
from qscan_cli.stats.replicates import empty_tile, n_tiles

BINS = 1024
MOST_CONVOLVED = 64  # larger sums are nearly normal
POINTS = 2048  # the most in a table
NEGLIGIBLE_TAIL = 1e-16
NORMAL_REACH = 8.2  # as far as a uniform of 52 bits goes
TILES_AT_A_TIME = 32
# What the variants leave of a covariate's score is a sum over nearly all the samples.
COVARIATE_COUNT, COVARIATE_CASE_SHARE = 1000, 0.5


class CarrierSums(Protocol):
    def draw(self, counts: Array, case_shares: Array, streams: Array, first: int, out: Array) -> None:
        """Draws the standardised sums of so many carriers' residuals, as in kernels/scan/carrier_sums.py."""

    def cumulants(self, case_shares: Array | None) -> Array:
        """Gives the raw cumulants of one carrier's residual: a row for each variant, or one for all."""


def histogram_of(residuals: Array) -> Array:
    """Its bins are equal, and the least and the largest residual are the middles of the outer ones."""
    places = (residuals - residuals.min()) / np.ptp(residuals) * (BINS - 1)
    return np.bincount(np.round(places).astype(int), minlength=BINS)


class BinomialSums:
    def draw(self, counts: Array, case_shares: Array, streams: Array, first: int, out: Array) -> None:
        kernels.draw_binomials(counts, case_shares, streams, first, out)

    def cumulants(self, case_shares: Array | None) -> Array:
        assert case_shares is not None
        return of_cases(case_shares)


class HistogramSums:
    def __init__(self, histogram: Array) -> None:
        self._cumulants = of_histogram(histogram)
        one = histogram / histogram.sum(dtype=float)
        normal = np.diff(special.ndtr(np.linspace(-NORMAL_REACH, NORMAL_REACH, POINTS + 1)))
        cumulative, origins, steps = np.ones((1 + MOST_CONVOLVED, POINTS)), *np.empty((2, 1 + MOST_CONVOLVED))
        for row, chances in enumerate([normal, *_convolutions(one)]):
            cumulative[row, : len(chances) - 1] = np.minimum(np.cumsum(chances[:-1]) / chances.sum(), 1)
            origins[row], steps[row] = _standardising(chances)
        origin, step = _standardising(one)
        skewness = float(one @ (origin + step * np.arange(len(one))) ** 3)
        self._tables = kernels.SumDistributions(cumulative, kernels.guides_of(cumulative), origins, steps, skewness)

    def draw(self, counts: Array, case_shares: Array, streams: Array, first: int, out: Array) -> None:
        kernels.draw_from_tables(self._tables, counts, streams, first, out)

    def cumulants(self, case_shares: Array | None) -> Array:
        return self._cumulants


def _convolutions(one: Array) -> list[Array]:
    """Gives the sums of 1 to MOST_CONVOLVED draws. When they outgrow a table, they go on with bins twice as wide."""
    sums = [one]
    while len(sums) < MOST_CONVOLVED:
        chances = np.convolve(sums[-1], one)
        chances = chances[(np.cumsum(chances) > NEGLIGIBLE_TAIL) & (np.cumsum(chances[::-1]) > NEGLIGIBLE_TAIL)[::-1]]
        while len(chances) > POINTS:
            chances, one = _coarser(chances), _coarser(one)
        sums.append(chances)
    return sums


def _coarser(chances: Array) -> Array:
    return np.add.reduceat(chances, np.arange(0, len(chances), 2))


def _standardising(chances: Array) -> tuple[float, float]:
    """Gives the origin and step of the grid on which a distribution has mean 0 and variance 1."""
    points = np.arange(len(chances))
    mean = chances @ points / chances.sum()
    sd = np.sqrt(chances @ (points - mean) ** 2 / chances.sum())
    return float(-mean / sd), float(1 / sd)


class NotACovariance(Exception):
    pass


@dataclass(frozen=True)
class StudyFactor:
    """One study in one batch. Its columns are the variants, rarest first, and then the covariates."""

    rows: rebuilt.SparseRows
    targets: Array  # the variants' places in the batch
    counts: Array  # m; 0 for a column of zeros
    case_shares: Array
    identities: Array

    @classmethod
    def of(cls, study: StudyBatch, mac: Array, identities: Array) -> "StudyFactor":
        """`mac` is the study's own. Like `identities`, it has a value for each of the batch's variants."""
        used, moments = np.flatnonzero(study.places >= 0), study.moments
        order = used[np.argsort(mac[study.places[used]], kind="stable")]
        ranks, (n, q) = np.full(len(study.places), -1), (len(order), moments.loadings.shape[1])
        ranks[order] = np.arange(n)
        upper = rebuilt.joint_covariance(study.covariance, ranks, n)
        if not rebuilt.factor_in_place(upper):
            raise NotACovariance
        pivots, targets = np.diag(upper) ** 2, study.places[order]
        new_carriers = moments.effective_carriers[order] * pivots[:n] / moments.band.diagonal[order]
        counts = np.concatenate([np.maximum(np.round(new_carriers), 1), np.full(q, COVARIATE_COUNT)])
        shares = np.full(n + q, COVARIATE_CASE_SHARE)
        if study.case_shares is not None:
            shares[:n] = study.case_shares[order]
        return cls(
            rows=rebuilt.sparse_rows(upper, np.ascontiguousarray(moments.loadings[order]), study.weight),
            targets=targets,
            counts=np.where(pivots > 0, counts, 0).astype(np.int64),
            case_shares=shares,
            identities=np.concatenate([identities[targets], np.arange(q, dtype=np.uint64)]),
        )


@dataclass(frozen=True)
class StudyDraws:
    sums: CarrierSums
    key: int  # of the seed, the study and the chromosome


def null_scores(studies: Sequence[tuple[StudyFactor, StudyDraws]], length: int, replicates: int) -> Iterator[Array]:
    """Gives Σ_k weight_k L_k ε_k for the `length` variants of a batch, as (variants, LANES), tile by tile."""
    for first in range(0, n_tiles(replicates), TILES_AT_A_TIME):
        tiles = min(TILES_AT_A_TIME, n_tiles(replicates) - first)
        scores = empty_tile(tiles * length).reshape(tiles, length, LANES)
        scores.fill(0)
        for factor, draws in studies:
            rows = 2 * len(factor.counts) - len(factor.targets)  # with room for the covariates' scores
            drawn = empty_tile(tiles * rows).reshape(tiles, rows, LANES)
            streams = random.streams_of(np.uint64(draws.key), factor.identities)
            draws.sums.draw(factor.counts, factor.case_shares, streams, first * LANES, drawn)
            rebuilt.add_null_scores(factor.rows, factor.targets, drawn, scores)
        yield from scores
