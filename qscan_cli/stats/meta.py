"""Studies' scores and covariances, pooled: U = Σ U_k/φ_k and Σ = Σ Σ_k/φ_k².

Each study's are held divided by its own √φ_k, and the pooled ones by a mean √φ. So a study's weight is √(φ/φ_k).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import rebuilt, single
from qscan_cli.kernels.scan.statistics import NO_VARIANCE
from qscan_cli.stats.moments import Moments
from qscan_cli.stats.scores import Band
from qscan_cli.stats.single_variants import SMALLEST_P, VariantTests, or_normal_p, z_scores

CARRIERS_AT_A_TIME = 1 << 20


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
    study_scores: Array  # (variants, studies), like the next: weighted, and 0 where there is no variance
    study_variances: Array


def mean_residual_sd(sds: Sequence[float], sizes: Sequence[int]) -> float:
    """Returns the √φ with which all the samples together would be as informative as they are."""
    return sds[0] / math.sqrt(sum(n * (sds[0] / sd) ** 2 for sd, n in zip(sds, sizes, strict=True)) / sum(sizes))


def pool(studies: Sequence[StudyBatch | None], length: int, width: int) -> Pooled:
    scores, band = np.zeros(length), Band(np.zeros((length, width)), np.zeros(length))
    by_study = np.zeros((2, length, len(studies)))
    for k, study in enumerate(studies):
        if study:
            variances, unadjusted = np.zeros(length), study.placed(study.moments.band.diagonal, length)
            rebuilt.add_to_band(study.covariance, study.places, study.weight**2, band.values, variances)
            own = study.weight * study.placed(study.scores, length)
            scores += own
            band.unadjusted[:] += study.weight**2 * unadjusted
            by_study[:, :, k] = np.where(variances > NO_VARIANCE * unadjusted, [own, study.weight**2 * variances], 0)
    return Pooled(scores, band, *by_study)


def binary_tests(studies: Sequence[StudyBatch | None], pooled: Pooled, rows: slice) -> VariantTests:
    """Tests single variants of a binary trait. Each study has c alike carriers, with the case share f and the dose
    that gives the score its variance."""
    length, present = len(pooled.scores), [k for k, study in enumerate(studies) if study]
    columns = [
        [study.placed(values, length)[rows] for values in _of_carriers(study)] for study in filter(None, studies)
    ]
    counts, shares, unadjusted = np.transpose(columns, (1, 2, 0))  # each (variants, studies)
    counts = np.where(counts > 0, np.maximum(np.round(counts), 1), 0).astype(np.int64)
    binomial = np.where(counts > 0, counts * shares * (1 - shares), 1)
    doses, adjusted = np.sqrt(unadjusted / binomial), np.sqrt(pooled.study_variances[rows][:, present] / binomial)
    scores, variances, totals = pooled.scores[rows], pooled.band[rows].variances(), counts.sum(axis=1)
    tests = []
    for some in np.split(np.arange(len(scores)), 1 + np.flatnonzero(np.diff(np.cumsum(totals) // CARRIERS_AT_A_TIME))):
        dose, own, mu = (np.repeat(part[some].ravel(), counts[some].ravel()) for part in (doses, adjusted, shares))
        indptr = np.concatenate([[0], np.cumsum(totals[some])])
        entries = single.Entries(indptr, dose, own, mu, residuals=np.zeros(len(mu)))
        tests.append(single.discrete_tests(entries, scores[some], scores[some], variances[some], True))
    beta, se, p = np.concatenate(tests, axis=1)
    return VariantTests(beta, se, or_normal_p(p, z_scores(scores, variances, 1.0)))


def _of_carriers(study: StudyBatch) -> tuple[Array, Array, Array]:
    assert study.case_shares is not None
    return study.moments.effective_carriers, study.case_shares, study.moments.band.diagonal


class StudyEffects(NamedTuple):
    """The minor allele's effect in each study. For a binary trait it is a one-step estimate of the log odds ratio."""

    beta: Array  # NaN for a study without the variant, like the next
    se: Array
    pooled_beta: float
    pooled_se: float
    p_heterogeneity: float  # Cochran's; NaN with fewer than two studies


def study_effects(scores: Array, variances: Array, residual_sd: float) -> StudyEffects:
    """`scores` and `variances` are each study's part of one variant's pooled ones."""
    known = np.where(variances > 0, variances, np.nan)
    total, freedom = float(variances.sum()) or math.nan, int(np.count_nonzero(variances > 0)) - 1
    effects, pooled = scores / known, float(scores.sum()) / total
    cochran = np.nansum(known * (effects - pooled) ** 2)
    p = max(SMALLEST_P, float(special.chdtrc(freedom, cochran))) if freedom > 0 else math.nan
    return StudyEffects(
        residual_sd * effects, residual_sd / np.sqrt(known), residual_sd * pooled, residual_sd / math.sqrt(total), p
    )
