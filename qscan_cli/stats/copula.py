"""A Gaussian copula: it gives replicates the families' correlation, and leaves them the trait's own distribution.

Each replicate draws z ~ N(0, ρK + (1 − ρ)I), and only the order of the z matters.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan.random import interpolate
from qscan_cli.stats.family import Fit
from qscan_cli.stats.kinship import DIGITS, LARGEST_SHARE, BlockDiagonal, Blocks, Kinship
from qscan_cli.stats.replicates import in_order_of, uniforms

QUADRATURE_POINTS = 16
TRIAL_REPLICATES = range(16)
TRIAL_SEED = 2**62
BISECTIONS = 7
OUTLYING = 3  # standard deviations
INSIDE = 2.0**-53  # keeps a uniform strictly between 0 and 1
# Φ and its inverse come from tables, which are several times as fast as scipy and right to 10⁻⁶.
POINTS = 1 << 14
FURTHEST_Z, TAIL = 5.0, 1 / 64  # beyond these a table would not be accurate, and scipy is asked


@dataclass(frozen=True)
class Copula:
    kinship: Kinship
    share: float  # ρ

    def uniforms(self, seed: int, replicates: range) -> Array:
        """Draws (replicates, n): Φ of each z over its standard deviation."""
        drawn = uniforms(seed, replicates, len(self.kinship.eigenvalues))
        related, root = self._root
        correlated = normal_cdf(root.times(normal_quantile(drawn.take(related, axis=1))))
        for row, own in zip(drawn, np.clip(correlated, INSIDE, 1 - INSIDE), strict=True):
            row[related] = own
        return drawn

    @cached_property
    def _root(self) -> tuple[Array, BlockDiagonal]:
        related = self.kinship.related
        return related, self.root_among(related)

    def root_among(self, samples: Array) -> BlockDiagonal:
        """Gives a matrix that turns independent normals into z of variance 1. The samples include all relatives."""
        blocks = [
            Blocks(members, roots / np.linalg.norm(roots, axis=2, keepdims=True))
            for members, roots in self.kinship.power(self.share, 0.5).blocks
        ]
        return BlockDiagonal(np.ones(len(self.kinship.eigenvalues)), blocks).among(samples)


def matched_share(fit: Fit, kinship: Kinship) -> float:
    """Finds the ρ at which trial replicates have the observed Σ K_ij e_i e_j over the related pairs.

    Ranks will not do for a discrete trait: with mostly zeros they show a quarter of the correlation.
    """
    first, second, kin = kinship.pairs
    e = fit.residuals / fit.spread
    e = np.clip(e / e.std(), -OUTLYING, OUTLYING)
    observed = kin @ (e[first] * e[second])
    low, high = 0.0, LARGEST_SHARE
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        trials = in_order_of(Copula(kinship, middle).uniforms(TRIAL_SEED, TRIAL_REPLICATES), e, fit.strata)
        expected = np.mean([kin @ (trial[first] * trial[second]) for trial in trials])
        low, high = (middle, high) if expected < observed else (low, middle)
    return round((low + high) / 2, DIGITS)


def liability_share(fit: Fit, kinship: Kinship) -> float:
    """Finds the ρ at which Σ K_ij e_i e_j over the related pairs is what a threshold on z leads one to expect."""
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


@cache
def _table(function: np.ufunc, low: float, high: float) -> Array:
    return function(np.linspace(low, high, POINTS))


def _by_table(function: np.ufunc, low: float, high: float, values: Array) -> Array:
    flat = np.ravel(values)
    out, outside = interpolate(_table(function, low, high), low, high, flat)
    out[outside] = function(flat[outside])
    return out.reshape(values.shape)


def normal_cdf(z: Array) -> Array:
    return _by_table(special.ndtr, -FURTHEST_Z, FURTHEST_Z, z)


def normal_quantile(uniforms: Array) -> Array:
    return _by_table(special.ndtri, TAIL, 1 - TAIL, uniforms)
