"""What a region's unweighted scores say of it: the evidence for it, and its mean effect."""

import math
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.statistics import NO_VARIANCE
from qscan_cli.stats.scores import Band

EFFECT_SIZES = (0.1, 0.2, 0.4, 0.8)  # τ: the prior standard deviations of a variant's effect


class Burden(NamedTuple):
    beta: float
    se: float


def log10_bayes_factor(upper: Array, scores: Array) -> float:
    """The mean over τ of exp(½ τ² Uᵀ(I + τ²Σ)⁻¹U) / √|I + τ²Σ|. Only the `upper` triangle of Σ is read."""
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


def burden_effect(band: Band, scores: Array, residual_sd: float, dispersion: float) -> Burden:
    """φ·1ᵀU / 1ᵀΣ1 and its standard error; NaN where the covariates explain the burden."""
    upper = band.upper_triangle()
    variance = 2 * upper.sum() - np.trace(upper)
    if variance <= NO_VARIANCE * band.unadjusted.sum():
        return Burden(math.nan, math.nan)
    return Burden(float(residual_sd * scores.sum() / variance), residual_sd * math.sqrt(dispersion / variance))
