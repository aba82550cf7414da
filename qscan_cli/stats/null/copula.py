"""A Gaussian copula: it gives replicates the families' correlation, and leaves them the trait's own distribution.

Each replicate draws z ~ N(0, ρK + (1 − ρ)I), and only the order of the z matters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.stats.null import streams
from qscan_cli.stats.null.glm import GlmFit, inverse_normal
from qscan_cli.stats.null.kinship import BlockDiagonal, Blocks, Kinship
from qscan_cli.stats.null.reml import DIGITS, LARGEST_SHARE, genetic_share

QUADRATURE_POINTS = 16
INSIDE = 2.0**-53  # keeps a uniform strictly between 0 and 1


@dataclass(frozen=True)
class Copula:
    kinship: Kinship
    share: float  # ρ

    @classmethod
    def of(cls, fit: GlmFit, kinship: Kinship) -> "Copula":
        share = _liability_share(fit, kinship) if fit.family == "binomial" else _rank_share(fit, kinship)
        return cls(kinship, share)

    def uniforms(self, seed: int, replicates: range) -> Array:
        """(replicates, n): Φ of each z over its standard deviation."""
        uniforms = streams.uniforms(seed, replicates, len(self.kinship.eigenvalues))
        related, root = self._root
        correlated = special.ndtr(root.times(special.ndtri(uniforms[:, related])))
        uniforms[:, related] = np.clip(correlated, INSIDE, 1 - INSIDE)
        return uniforms

    @cached_property
    def _root(self) -> tuple[Array, BlockDiagonal]:
        """The samples with relatives, and among them a matrix that turns independent normals into z of variance 1."""
        related = self.kinship.related
        blocks = [
            Blocks(np.searchsorted(related, members), roots / np.linalg.norm(roots, axis=2, keepdims=True))
            for members, roots in self.kinship.power(self.share, 0.5).blocks
        ]
        return related, BlockDiagonal(np.ones(len(related)), blocks)


def _rank_share(fit: GlmFit, kinship: Kinship) -> float:
    """The REML share of the rank-normalised residuals."""
    standardised = fit.residuals / fit.spread
    if fit.strata is None:
        return genetic_share(kinship, inverse_normal(standardised), fit.projection.basis)
    return genetic_share(kinship, fit.strata.normal_scores(standardised), fit.projection.basis)


def _liability_share(fit: GlmFit, kinship: Kinship) -> float:
    """The ρ at which Σ K_ij e_i e_j over the related pairs is what a threshold on z leads one to expect."""
    from scipy.optimize import brentq

    first, second, kin = kinship.pairs
    weights = kin / np.sqrt(fit.projection.variance[first] * fit.projection.variance[second])
    observed = weights @ (fit.residuals[first] * fit.residuals[second])
    thresholds, diagonal = special.ndtri(np.clip(fit.mu, INSIDE, 1 - INSIDE)), kinship.diagonal()

    def excess(share: float) -> float:
        variances = share * diagonal + 1 - share
        correlations = np.minimum(share * kin / np.sqrt(variances[first] * variances[second]), LARGEST_SHARE)
        return float(weights @ indicator_covariance(thresholds[first], thresholds[second], correlations) - observed)

    if observed <= 0:
        return 0.0
    if excess(LARGEST_SHARE) <= 0:
        return LARGEST_SHARE
    return round(brentq(excess, 0, LARGEST_SHARE, xtol=0.1 ** (DIGITS + 2)), DIGITS)


def indicator_covariance(a: Array, b: Array, correlation: Array) -> Array:
    """P(z₁ < a, z₂ < b) − Φ(a)Φ(b) = ∫ exp(−(a² + b² − 2ab sin θ) / 2cos²θ) dθ / 2π, from 0 to asin(correlation)."""
    top, total = np.arcsin(correlation), np.zeros(len(a))
    squares, product = (a * a + b * b) / 2, a * b
    for node, weight in zip(*np.polynomial.legendre.leggauss(QUADRATURE_POINTS), strict=True):
        sine = np.sin(top * (node + 1) / 2)
        total += weight * np.exp((product * sine - squares) / (1 - sine * sine))
    return total * top / (4 * np.pi)
