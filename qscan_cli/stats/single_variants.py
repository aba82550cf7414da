"""Each variant's effect and p-value by itself, and the lead variant of a region."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan import single
from qscan_cli.stats.moments import mean_risks
from qscan_cli.stats.scores import Projection, loadings_of, variances_of

if TYPE_CHECKING:
    from qscan_cli.stats.null_model import NullModel

SMALLEST_P = 1e-307  # smaller ones are reported as this, never as 0
EQUAL = 1e-7  # the relative difference of p-values, or of z-scores, that rounding may leave


class VariantTests(NamedTuple):
    """One value for each variant; NaN for one without variance."""

    beta: Array
    se: Array
    p: Array
    risk: Array  # its carriers' mean μ, weighted by the squares of their doses; NaN in a linear family


def chi_square_p(statistic: Array) -> Array:
    return np.maximum(special.erfc(np.sqrt(statistic / 2)), SMALLEST_P)


def z_scores(scores: Array, variances: Array, dispersion: float) -> Array:
    """A variant without variance gets NaN."""
    return scores / np.sqrt(np.where(variances > 0, variances * dispersion, np.nan))


def least_squares_tests(scores: Array, variances: Array, residual_sd: float) -> VariantTests:
    known = np.where(variances > 0, variances, np.nan)
    p = chi_square_p(scores**2 / known)
    return VariantTests(residual_sd * scores / known, residual_sd / np.sqrt(known), p, np.full(len(p), np.nan))


def firth_tests(model: "NullModel", carriers: Carriers, scores: Array, variances: Array, binary: bool) -> VariantTests:
    """Gives Firth's estimate of a log odds or log rate, and where there are cases an exact or saddlepoint p-value.

    These assume independent samples. Where relatives make a score's variance r times as large, U/√r is tested, and
    the effect is taken from U/r.
    """
    fit = model.fit
    independent = model.variances_if_unrelated(carriers, variances)
    ratios = np.divide(variances, independent, out=np.ones(len(scores)), where=independent > 0)
    tested = scores / np.sqrt(ratios)
    if fit.given_mu:
        independent = variances_of(carriers, fit.given_mu) * (independent > 0)
    adjusted = _adjusted_doses(carriers, fit.given_mu or fit.projection)
    entries = single.Entries(
        carriers.indptr, carriers.doses, adjusted, fit.mu[carriers.samples], fit.residuals[carriers.samples]
    )
    beta, se, p = single.discrete_tests(entries, tested, scores / ratios, independent, binary, fit.family.has_cases)
    p = or_normal_p(p, z_scores(tested, independent, model.dispersion))
    return VariantTests(beta, se * np.sqrt(model.dispersion / ratios), p, mean_risks(carriers, fit.mu))


def or_normal_p(p: Array, z: Array) -> Array:
    """Takes the kernel's p-values, and the normal approximation where it gave none."""
    return np.where(np.isnan(p), chi_square_p(z**2), np.clip(p, SMALLEST_P, 1.0))


def _adjusted_doses(carriers: Carriers, projection: Projection) -> Array:
    """Returns each carrier's dose, less what the covariates predict."""
    adjusted = []
    for j, loadings in enumerate(loadings_of(carriers, projection)):
        samples, doses = carriers.of(j)
        adjusted.append(doses - projection.basis[samples] @ loadings / np.sqrt(projection.variance[samples]))
    return np.concatenate(adjusted)


def lead_variant(p: Array, z: Array) -> int:
    """Finds the variant with the smallest p-value; of equals, the first with the largest z-score."""
    p = np.nan_to_num(p, nan=np.inf)
    smallest = p <= p.min() * (1 + EQUAL)
    size = np.where(smallest, np.nan_to_num(z) ** 2, -1.0)
    return int(np.argmax(size >= size.max() * (1 - EQUAL)))
