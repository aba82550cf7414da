"""Analytic p-values of a set of variants, and tests of single variants."""

import numpy as np
from scipy import special

from qscan_cli.arrays import Array
from qscan_cli.kernels.mixture import mixture_tails
from qscan_cli.kernels.moments import NO_VARIANCE
from qscan_cli.kernels.single import test_variants
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.windows import Carriers

SMALLEST_P = 1e-307  # smaller ones are reported as this, never as 0


def chi_square_p(statistic: Array) -> Array:
    return np.maximum(special.erfc(np.sqrt(statistic / 2)), SMALLEST_P)


def set_tests(upper: Array, unadjusted: float, scores: Array) -> tuple[Array, Array]:
    """SKAT's and the burden test's p-values for weighted scores (variants, traits) whose covariance has
    this upper triangle. NaN where there is no variance."""
    trace, none = np.trace(upper), np.full(scores.shape[1], np.nan)
    if trace <= NO_VARIANCE * unadjusted:
        return none, none
    values = np.linalg.eigvalsh(upper, "U")
    skat = mixture_tails(values[values > 1e-11 * values[-1]], np.einsum("jt,jt->t", scores, scores))
    variance = 2 * upper.sum() - trace
    burden = chi_square_p(scores.sum(axis=0) ** 2 / variance) if variance > NO_VARIANCE * unadjusted else none
    return np.clip(skat, SMALLEST_P, 1.0), burden


def variant_tests(
    model: NullModel, carriers: Carriers, scores: Array, variances: Array, loadings: Array
) -> tuple[Array, Array, Array]:
    """Each variant's effect, its standard error and its p-value; NaN for one without variance."""
    known = np.where(variances > 0, variances, np.nan)
    normal_p = chi_square_p(scores**2 / (known * model.dispersion))
    if model.family == "gaussian":
        return model.scale * scores / known, model.scale / np.sqrt(known), normal_p
    offsets, samples, doses = carriers
    adjusted, projection = np.empty(len(doses)), model.projection
    for j in range(len(scores)):
        entries = slice(offsets[j], offsets[j + 1])
        rows = samples[entries]
        adjusted[entries] = doses[entries] - projection.basis[rows] @ loadings[j] / np.sqrt(projection.variance[rows])
    beta, se, p = test_variants(
        *carriers, adjusted, model.mu, model.residuals, scores.copy(), variances, model.family == "binomial"
    ).T
    return beta, se * np.sqrt(model.dispersion), np.where(np.isnan(p), normal_p, np.clip(p, SMALLEST_P, 1.0))
