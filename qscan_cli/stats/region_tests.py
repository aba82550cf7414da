"""What a region's scores say of it: SKAT, the burden test, its Bayes factor, and what other regions leave of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.mixture import mixture_tails
from qscan_cli.kernels.scan.statistics import NO_VARIANCE
from qscan_cli.stats.scores import Band
from qscan_cli.stats.single_variants import SMALLEST_P, chi_square_p

NO_EIGENVALUE = 1e-11  # a share of the largest; what lies below it is rounding
EFFECT_SIZES = (0.1, 0.2, 0.4, 0.8)  # τ: the prior standard deviations of a variant's effect


class SkatAndBurden(NamedTuple):
    """One p-value for each trait; NaN where the set has no variance."""

    p_skat: Array
    p_burden: Array


def skat_and_burden(band: Band, scores: Array) -> SkatAndBurden:
    """Tests a set of variants, from their weighted band and weighted scores (variants, traits)."""
    upper = band.upper_triangle()
    trace = np.trace(upper)
    rounding = NO_VARIANCE * band.unadjusted.sum()
    none = np.full(scores.shape[1], np.nan)
    if trace <= rounding:
        return SkatAndBurden(none, none)
    values = np.linalg.eigvalsh(upper, "U")
    skat = mixture_tails(values[values > NO_EIGENVALUE * values[-1]], np.einsum("jt,jt->t", scores, scores))
    variance = 2 * upper.sum() - trace
    burden = chi_square_p(scores.sum(axis=0) ** 2 / variance) if variance > rounding else none
    return SkatAndBurden(np.clip(skat, SMALLEST_P, 1.0), burden)


def log10_bayes_factor(upper: Array, scores: Array) -> float:
    """Averages exp(½ τ² Uᵀ(I + τ²Σ)⁻¹U) / √|I + τ²Σ| over τ. Only the `upper` triangle of Σ is read."""
    size, logs = len(scores), []
    # With the scores as a last column, the factor's last row is what they are once whitened.
    bordered = np.zeros((size + 1, size + 1))
    for tau in EFFECT_SIZES:
        bordered[:size, :size], bordered[:size, size] = np.eye(size) + tau**2 * upper, tau * scores
        bordered[size, size] = 1 + 2 * tau**2 * (scores @ scores)  # anything that keeps it positive definite
        factor = np.linalg.cholesky(bordered.T)
        whitened = factor[size, :size]
        logs.append(whitened @ whitened / 2 - np.log(np.diag(factor)[:size]).sum())
    return float((np.logaddexp.reduce(logs) - math.log(len(logs))) / math.log(10))


@dataclass(frozen=True)
class JointScores:
    """Unweighted scores with all of their covariance."""

    scores: Array
    covariance: Array
    unadjusted: Array  # as in Band


class GivenRegions:
    """The variants C that others are conditioned on. Σ_CC⁺ is held as a matrix W with WᵀW = Σ_CC⁺."""

    def __init__(self, given: JointScores) -> None:
        # On the scale of each variant's own variance, one tolerance tells what is only rounding.
        unit = given.unadjusted**-0.5
        values, vectors = np.linalg.eigh(given.covariance * unit * unit[:, None])
        real = values > NO_VARIANCE
        self._whiten = (vectors[:, real] / np.sqrt(values[real])).T * unit
        self._scores = self._whiten @ given.scores

    def apply(self, region: JointScores, cross: Array) -> JointScores:
        """Gives U_I − Σ_IC Σ_CC⁺ U_C and Σ_I − Σ_IC Σ_CC⁺ Σ_CI, where `cross` is Σ_IC."""
        shared = self._whiten @ cross.T
        scores = region.scores - self._scores @ shared
        return JointScores(scores, region.covariance - shared.T @ shared, region.unadjusted)
