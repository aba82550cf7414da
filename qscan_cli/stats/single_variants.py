"""Each variant's effect and p-value by itself, and the lead variant of a region."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan import single
from qscan_cli.stats.glm import GlmFit
from qscan_cli.stats.region_tests import SMALLEST_P, VariantTests, chi_square_p
from qscan_cli.stats.scores import Projection, loadings_of

EQUAL = 1e-7  # the relative difference of p-values, or of z-scores, that rounding may leave


def z_scores(scores: Array, variances: Array, dispersion: float) -> Array:
    """NaN for a variant without variance."""
    return scores / np.sqrt(np.where(variances > 0, variances * dispersion, np.nan))


def least_squares_tests(scores: Array, variances: Array, residual_sd: float) -> VariantTests:
    known = np.where(variances > 0, variances, np.nan)
    return VariantTests(residual_sd * scores / known, residual_sd / np.sqrt(known), chi_square_p(scores**2 / known))


def discrete_tests(
    fit: GlmFit, carriers: Carriers, scores: Array, variances: Array, dispersion: float, ratios: Array
) -> VariantTests:
    """Firth's estimate, and for a binary trait an exact or saddlepoint p-value.

    These assume independent samples, and `variances` are those of such samples. The scores' true variances are
    `ratios` times as large: U/√ratio is tested, and the effect is taken from U/ratio.
    """
    tested, adjusted = scores / np.sqrt(ratios), _adjusted_doses(carriers, fit.projection)
    entries = single.Entries(
        carriers.indptr, carriers.doses, adjusted, fit.mu[carriers.samples], fit.residuals[carriers.samples]
    )
    beta, se, p = single.discrete_tests(entries, tested, scores / ratios, variances, fit.family == "binomial")
    p = or_normal_p(p, z_scores(tested, variances, dispersion))
    return VariantTests(beta, se * np.sqrt(dispersion / ratios), p)


def or_normal_p(p: Array, z: Array) -> Array:
    """The kernel's p-values, and the normal approximation where it gave none."""
    return np.where(np.isnan(p), chi_square_p(z**2), np.clip(p, SMALLEST_P, 1.0))


def _adjusted_doses(carriers: Carriers, projection: Projection) -> Array:
    """Each carrier's dose, less what the covariates predict."""
    adjusted = []
    for j, loadings in enumerate(loadings_of(carriers, projection)):
        samples, doses = carriers.of(j)
        adjusted.append(doses - projection.basis[samples] @ loadings / np.sqrt(projection.variance[samples]))
    return np.concatenate(adjusted)


def lead_variant(p: Array, z: Array) -> int:
    """The variant with the smallest p-value; of equals, the first with the largest z-score."""
    p = np.nan_to_num(p, nan=np.inf)
    smallest = p <= p.min() * (1 + EQUAL)
    size = np.where(smallest, np.nan_to_num(z) ** 2, -1.0)
    return int(np.argmax(size >= size.max() * (1 - EQUAL)))
