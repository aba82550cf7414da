"""What a region's scores say of it: SKAT, the burden test, its Bayes factor, and what other regions leave of it."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base import limits
from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan.mixture import mixture_tails
from qscan_cli.kernels.scan.statistics import NO_VARIANCE
from qscan_cli.stats.burdens import tests_of_burdens
from qscan_cli.stats.scores import Band, scores_of
from qscan_cli.stats.single_variants import SMALLEST_P, chi_square_p
from qscan_cli.stats.windows import whole_statistic

if TYPE_CHECKING:
    from qscan_cli.stats.null_model import NullModel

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


def corrected_skat_and_burden(band: Band, scores: Array) -> tuple[float, float]:
    """Gives the p-values of the corrected z and of the deviance, from a weighted band and weighted scores."""
    z = whole_statistic("z", band, scores)
    return max(float(special.ndtr(-z)), SMALLEST_P) if z > -np.inf else math.nan, _burden_p(band, scores)


def _burden_p(band: Band, scores: Array) -> float:
    statistic = whole_statistic("m", band, scores)
    return float(chi_square_p(np.array(statistic))) if statistic > -np.inf else math.nan


class BurdenTest(NamedTuple):
    beta: float  # of the unweighted burden of the variants with a weight
    se: float
    p: float  # of the weighted one


def burden_of_genotypes(model: "NullModel", carriers: Carriers, weights: Array, is_corrected: bool) -> BurdenTest:
    """Tests a burden as one variant, so that its time goes as the carriers, and not as the square of the variants."""
    burdens = carriers.burdens(weights, weights > 0)
    scores = scores_of(burdens, [model.residuals])[:, 0]
    band = model.band(burdens, 1)
    effect = tests_of_burdens(model, burdens[1:], band[1:].variances())
    if is_corrected:
        p = _burden_p(replace(band, cumulants=model.cumulants(burdens))[:1].weighted(np.ones(1)), scores[:1])
    else:
        p = _burden_p(band[:1], scores[:1] / math.sqrt(model.dispersion))
    return BurdenTest(effect.beta[0], effect.se[0], p)


class Description(NamedTuple):
    """A BurdenTest, and what needs all of Σ: NaN for a set that is too large for that."""

    beta: float
    se: float
    p: float
    p_skat: float
    log10_bf: float


def describe_genotypes(model: "NullModel", carriers: Carriers, weights: Array, is_corrected: bool) -> Description:
    """All the variants have a weight."""
    burden = burden_of_genotypes(model, carriers, weights, is_corrected)
    if len(carriers) > limits.DENSE_VARIANTS:
        return Description(*burden, math.nan, math.nan)
    band = replace(model.band(carriers, len(carriers)), cumulants=model.cumulants(carriers) if is_corrected else None)
    p_skat, _, log10_bf = evidence(band, scores_of(carriers, [model.residuals])[:, 0], weights, model.dispersion)
    return Description(*burden, p_skat, log10_bf)


def evidence(band: Band, scores: Array, weights: Array, dispersion: float) -> tuple[float, float, float]:
    """Gives p_skat, p_burden and log10_bf, from unweighted scores and a band that holds all of their Σ."""
    scaled = scores / math.sqrt(dispersion)
    if band.cumulants is None:
        (p_skat,), (p_burden,) = skat_and_burden(band.weighted(weights), (scaled * weights)[:, None])
    else:
        p_skat, p_burden = corrected_skat_and_burden(band.weighted(weights), scores * weights)
    weighed = np.flatnonzero(weights)
    return p_skat, p_burden, log10_bayes_factor(band.upper_triangle()[np.ix_(weighed, weighed)], scaled[weighed])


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
    """Unweighted scores with all of their covariance; or, for a long region, with its diagonal alone."""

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
        explained = shared.T @ shared if region.covariance.ndim == 2 else np.sum(shared**2, axis=0)
        return JointScores(scores, region.covariance - explained, region.unadjusted)
