"""Null scores without residuals: each study's are rebuilt from a factor of its covariance.

The carriers of rare variants are nested or disjoint. So with the rarest variants first, a variant's column of the
factor stands for the carriers that it adds, and its draw for the sum of their residuals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import random, rebuilt
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.meta import StudyTile
from qscan_cli.stats.null.carrier_sums import CarrierSums
from qscan_cli.stats.tiles import empty_tile, n_tiles

TILES_AT_A_TIME = 32
# What the variants leave of a covariate's score is a sum over nearly all the samples.
COVARIATE_COUNT, COVARIATE_CASE_SHARE = 1000, 0.5


class NotACovariance(Exception):
    pass


@dataclass(frozen=True)
class StudyFactor:
    """One study in one tile. Its columns are the variants, rarest first, and then the covariates."""

    rows: rebuilt.SparseRows
    targets: Array  # the variants' places in the tile
    counts: Array  # m; 0 for a column of zeros
    case_shares: Array
    identities: Array

    @classmethod
    def of(cls, study: StudyTile, mac: Array, identities: Array) -> "StudyFactor":
        """`mac` is the study's own. Like `identities`, it has a value for each of the tile's variants."""
        used, moments = np.flatnonzero(study.places >= 0), study.moments
        order = used[np.argsort(mac[study.places[used]], kind="stable")]
        ranks, (n, q) = np.full(len(study.places), -1), (len(order), moments.loadings.shape[1])
        ranks[order] = np.arange(n)
        upper = rebuilt.joint_covariance(study.stretch, ranks, n)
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
    """Σ_k weight_k L_k ε_k for the `length` variants of a tile, as (variants, LANES), in turn for all replicates."""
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
