"""Studies' scores and covariances, pooled: U = Σ U_k/φ_k and Σ = Σ Σ_k/φ_k².

Each study's are held divided by its own √φ_k, and the pooled ones by a mean √φ. So a study's weight is √(φ/φ_k).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import rebuilt, single
from qscan_cli.kernels.scan.statistics import NO_VARIANCE
from qscan_cli.stats.moments import Moments
from qscan_cli.stats.scores import Band
from qscan_cli.stats.single_variants import VariantTests, or_normal_p, z_scores

CARRIERS_AT_A_TIME = 1 << 20
MOST_CARRIERS_BY_ALLELE = 20  # small dosages make more carriers than alleles
MOST_CARRIERS_OF_THE_RAREST = 400  # so that their score can still reach far out


@dataclass(frozen=True)
class StudyBatch:
    """The variants of one study that a batch reaches over."""

    places: Array  # of each among the batch's variants; -1 for one that the meta-analysis left out
    moments: Moments
    scores: Array
    case_shares: Array | None  # of a binary trait
    weight: float

    @cached_property
    def covariance(self) -> rebuilt.StudyCovariance:
        band, loadings = self.moments.band, np.ascontiguousarray(self.moments.loadings.T)
        return rebuilt.StudyCovariance(band.diagonal, band.indptr, band.lags, band.values, loadings)

    def placed(self, values: Array, length: int) -> Array:
        """Returns the values as a column of the batch, with 0 for the variants that the study lacks."""
        column, used = np.zeros(length), self.places >= 0
        column[self.places[used]] = values[used]
        return column


class Pooled(NamedTuple):
    scores: Array
    band: Band
    by_study: Array  # as in ScoreBatch, without the bands
    study_unadjusted: Array  # (variants, studies): S_jj


def mean_residual_sd(sds: Sequence[float], sizes: Sequence[int]) -> float:
    """Returns the √φ with which all the samples together would be as informative as they are."""
    return sds[0] / math.sqrt(sum(n * (sds[0] / sd) ** 2 for sd, n in zip(sds, sizes, strict=True)) / sum(sizes))


def pool(studies: Sequence[StudyBatch | None], mac: Array, width: int) -> Pooled:
    """`mac` is (variants, studies)."""
    length = len(mac)
    scores = np.zeros(length)
    band = Band(np.zeros((length, width)), np.zeros(length))
    by_study = np.zeros((length, 4, len(studies)))
    unadjusted = np.zeros(mac.shape)
    for k, study in enumerate(studies):
        if study:
            own = study.weight * study.placed(study.scores, length)
            scores += own
            unadjusted[:, k] = study.placed(study.moments.band.diagonal, length)
            band.unadjusted[:] += study.weight**2 * unadjusted[:, k]
            variances = np.zeros(length)
            rebuilt.add_to_band(study.covariance, study.places, study.weight**2, band.values, variances)
            risks = np.full(length, np.nan) if study.case_shares is None else study.placed(study.case_shares, length)
            varies = variances > NO_VARIANCE * unadjusted[:, k]
            by_study[:, :, k] = np.column_stack([own * varies, study.weight**2 * variances * varies, mac[:, k], risks])
    return Pooled(scores, band, by_study, unadjusted)


def with_bands(by_study: Array, studies: Sequence[StudyBatch | None], rows: slice, width: int) -> Array:
    """Gives some rows of `by_study`, with each study's part of the band of Σ after its other rows."""
    first, stop, _ = rows.indices(len(by_study))
    bands = np.zeros((len(studies), stop - first + width, width))
    for study, band in zip(studies, bands, strict=True):
        if study:
            places = np.where((first <= study.places) & (study.places < first + len(band)), study.places - first, -1)
            rebuilt.add_to_band(study.covariance, places, study.weight**2, band, np.zeros(len(band)))
    return np.concatenate([by_study[rows], bands[:, : stop - first].transpose(1, 2, 0)], axis=1)


def binary_tests(pooled: Pooled, rows: slice) -> VariantTests:
    """Tests single variants of a binary trait, with alike carriers of risk f in each study.

    Their number and dose give the score both its variance and its range: it is largest where all are cases.
    """
    _, variances, mac, risks = pooled.by_study[rows].transpose(1, 0, 2)  # each (variants, studies)
    has_carriers = variances > 0
    risks = np.where(has_carriers, risks, 0.5)
    unadjusted = np.where(has_carriers, pooled.study_unadjusted[rows], 1)
    needed = mac**2 * risks * (1 - risks) / unadjusted
    most = np.maximum(MOST_CARRIERS_BY_ALLELE * mac, MOST_CARRIERS_OF_THE_RAREST)
    counts = has_carriers * np.round(np.clip(needed, 1, most)).astype(np.int64)
    doses = mac / np.maximum(counts, 1)
    # The covariates take their share of each dose, and the other samples give the score that share of its variance.
    # Rounding the carriers' number must not use it up: without it, a score at the end of its range has no chance.
    left = np.minimum(variances / unadjusted, 1)
    adjusted = doses * left * np.sqrt(most / np.maximum(needed, most))
    modelled = (counts * adjusted**2 * risks * (1 - risks) + variances * (1 - left)).sum(axis=1)

    scores = pooled.scores[rows]
    totals = pooled.band[rows].variances()
    modelled = np.where(totals > 0, np.maximum(modelled, totals), 0)
    carriers = counts.sum(axis=1)
    tests = []
    for some in np.split(
        np.arange(len(scores)), 1 + np.flatnonzero(np.diff(np.cumsum(carriers) // CARRIERS_AT_A_TIME))
    ):
        dose, own, mu = (np.repeat(part[some].ravel(), counts[some].ravel()) for part in (doses, adjusted, risks))
        entries = single.Entries(np.append(0, np.cumsum(carriers[some])), dose, own, mu, residuals=np.zeros(len(mu)))
        tests.append(single.discrete_tests(entries, scores[some], scores[some], modelled[some], True, True))
    beta, se, p = np.concatenate(tests, axis=1)
    risk = np.average(risks, axis=1, weights=mac * has_carriers + np.finfo(float).tiny)
    return VariantTests(beta, se, or_normal_p(p, z_scores(scores, totals, 1.0)), risk)
