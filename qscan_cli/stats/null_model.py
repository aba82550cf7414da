"""The null model of a trait: in unrelated samples, and among relatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan.band import FlatBlocks
from qscan_cli.stats import streams
from qscan_cli.stats.copula import Copula
from qscan_cli.stats.glm import GlmFit
from qscan_cli.stats.integers import IntegerDraws
from qscan_cli.stats.kinship import BlockDiagonal, Blocks, Kinship, genetic_share
from qscan_cli.stats.moments import Moments, moments_of, moments_of_relatives
from qscan_cli.stats.region_tests import VariantTests
from qscan_cli.stats.scores import Band, covariance_band, covariance_band_of_relatives
from qscan_cli.stats.single_variants import discrete_tests, least_squares_tests

# Versions of the draws, which saved scans record: null maxima merge only if one seed gave them the same numbers.
FIRST_DRAWS, WITHIN_STRATA, ROUNDED = 1, 2, 3


class NullModel(Protocol):
    """One trait without any genetic effect. Its scores and null scores are all of the form Gᵀr."""

    @property
    def fit(self) -> GlmFit:
        """The ordinary GLM, which describes the trait's own distribution."""

    @property
    def residuals(self) -> Array:
        """The r of the observed scores."""

    @property
    def residual_sd(self) -> float:
        """√φ: the scores are held divided by it."""

    @property
    def dispersion(self) -> float:
        """For the analytic p-values of a count; otherwise 1."""

    @property
    def heritability(self) -> float | None:
        """The share of the residuals' variance that follows kinship, where there is any."""

    @property
    def nbytes(self) -> int:
        """About the memory of what it shares with other traits of the same Σ."""

    # The next three draw (replicates, n) numbers, which are correlated between samples as the model has it.

    def normal_draws(self, seed: int, replicates: range) -> Array:
        """With the covariance of y − μ."""

    def uniforms(self, seed: int, replicates: range) -> Array:
        """Strictly between 0 and 1."""

    def shuffles(self, seed: int, replicates: range, values: Array) -> Array:
        """The samples' values in other orders, within the fit's strata."""

    def pseudo_residuals(self, draws: Array) -> Array:
        """The r of null scores, from draws of y − μ. Both are (replicates, n)."""

    def rescaled_pseudo_residuals(self, draws: Array) -> Array:
        """The same, each as large as the observed r. Shuffled residuals are projected twice, which shrinks them."""

    def band(self, carriers: Carriers, width: int, rows: int | None = None) -> Band:
        """The covariance of the scores, for all the variants or the first `rows`."""

    def moments(self, carriers: Carriers, width: int) -> Moments:
        """The same, as a summary holds it."""

    def test_variants(self, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        """Each variant by itself."""


@dataclass(frozen=True)
class NullSampler:
    """A choice of --null: how replicates are drawn from a model."""

    draw: Callable[[NullModel, int, range], Array]  # (model, seed, replicates) -> their pseudo-residuals
    needs_only_covariance: bool  # traits that share Σ then share their replicates
    unrounded_version: Callable[[NullModel], int] = lambda model: FIRST_DRAWS
    as_integers: Callable[[NullModel], IntegerDraws | None] = lambda model: None  # the same draws, where that can be

    def version(self, model: NullModel) -> int:
        integers = self.as_integers(model)
        return ROUNDED if integers and not integers.are_cases else self.unrounded_version(model)


class UnrelatedModel:
    heritability = None

    def __init__(self, fit: GlmFit) -> None:
        self.fit, self.nbytes = fit, fit.projection.basis.nbytes
        self.residuals, self.residual_sd, self.dispersion = fit.residuals, fit.residual_sd, fit.dispersion

    def normal_draws(self, seed: int, replicates: range) -> Array:
        return streams.normals(seed, replicates, len(self.residuals)) * np.sqrt(self.fit.projection.variance)

    def uniforms(self, seed: int, replicates: range) -> Array:
        return streams.uniforms(seed, replicates, len(self.residuals))

    def shuffles(self, seed: int, replicates: range, values: Array) -> Array:
        return streams.permutations(seed, replicates, values, self.fit.strata)

    def pseudo_residuals(self, draws: Array) -> Array:
        return self.fit.projection.remove_covariates(draws)

    def rescaled_pseudo_residuals(self, draws: Array) -> Array:
        drawn, spread = self.pseudo_residuals(draws), self.fit.spread
        observed = self.residuals / spread
        size = np.einsum("ij,ij,j->i", drawn, drawn, spread**-2)
        drawn *= np.sqrt((observed @ observed) / np.maximum(size, 1e-300))[:, None]
        return drawn

    def band(self, carriers: Carriers, width: int, rows: int | None = None) -> Band:
        return covariance_band(carriers, self.fit.projection, width, rows)

    def moments(self, carriers: Carriers, width: int) -> Moments:
        return moments_of(carriers, self.fit.projection, width)

    def test_variants(self, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        if self.fit.family == "gaussian":
            return least_squares_tests(scores, variances, self.residual_sd)
        return discrete_tests(self.fit, carriers, scores, variances, self.dispersion, np.ones(len(scores)))


# The NullModel of related samples: the GLM's residuals e, with the correlation R = ξK + (1 − ξ)I.
#
# Its scores are GᵀΛ^½Pe, with P = R⁻¹ − R⁻¹X̃(X̃ᵀR⁻¹X̃)⁻¹X̃ᵀR⁻¹ and X̃ = Λ^½X.

MATRICES_BY_PEDIGREE = 3  # R⁻¹, its copy for the kernel, and the root that the draws need


class MixedModel:
    def __init__(self, fit: GlmFit, kinship: Kinship) -> None:
        self.fit, self._kinship = fit, kinship
        basis, self._root_variance = fit.projection.basis, np.sqrt(fit.projection.variance)
        self.heritability = genetic_share(kinship, fit.residuals / self._root_variance, basis)

        # Λ^½PΛ^½ = W − CCᵀ, with W = Λ^½R⁻¹Λ^½ and these (n, q) loadings C.
        solved = kinship.solve(self.heritability, basis.T)
        orthonormal = np.linalg.solve(np.linalg.cholesky(solved @ basis), solved)
        self._loadings = np.ascontiguousarray((orthonormal * self._root_variance).T)

        pearson = fit.residuals / self._root_variance
        projected = kinship.solve(self.heritability, pearson[None])[0] - (orthonormal @ pearson) @ orthonormal
        variance = float(pearson @ projected) / (basis.shape[0] - basis.shape[1])
        scale = np.sqrt(variance) if fit.family == "gaussian" else 1.0
        self.residuals = projected * self._root_variance / scale
        self.residual_sd = float(fit.residual_sd * scale)
        self.dispersion = variance if fit.family == "poisson" else 1.0
        self._observed_size = float(pearson @ projected) / scale**2  # eᵀPe

    @property
    def nbytes(self) -> int:
        return self.fit.projection.basis.nbytes + self._loadings.nbytes + MATRICES_BY_PEDIGREE * self._kinship.nbytes

    # The matrices that follow are made on first use: a scan that would not fit in memory is refused before that.

    @cached_property
    def _inverse(self) -> BlockDiagonal:
        """W"""
        inverse, root = self._kinship.power(self.heritability, -1), self._root_variance
        blocks = [
            Blocks(members, matrices * root[members][:, :, None] * root[members][:, None, :])
            for members, matrices in inverse.blocks
        ]
        return BlockDiagonal(inverse.diagonal * root**2, blocks)

    @cached_property
    def _flat_inverse(self) -> FlatBlocks:
        return self._inverse.flat()

    @cached_property
    def _flat_correlation(self) -> FlatBlocks:
        return self._kinship.power(self.heritability, 1).flat()

    @cached_property
    def _root_correlation(self) -> BlockDiagonal:
        return self._kinship.power(self.heritability, 0.5)

    @cached_property
    def _copula(self) -> Copula:
        return Copula.of(self.fit, self._kinship)

    def normal_draws(self, seed: int, replicates: range) -> Array:
        independent = streams.normals(seed, replicates, len(self.residuals))
        return self._root_correlation.times(independent) * self._root_variance

    def uniforms(self, seed: int, replicates: range) -> Array:
        return self._copula.uniforms(seed, replicates)

    def shuffles(self, seed: int, replicates: range, values: Array) -> Array:
        return streams.in_order_of(self.uniforms(seed, replicates), values, self.fit.strata)

    def pseudo_residuals(self, draws: Array) -> Array:
        working = draws if self.fit.family == "gaussian" else draws / self.fit.projection.variance
        projected = self._inverse.times(working)
        projected -= (working @ self._loadings) @ self._loadings.T
        return projected

    def rescaled_pseudo_residuals(self, draws: Array) -> Array:
        drawn = self.pseudo_residuals(draws)
        size = np.einsum("ij,ij,j->i", drawn, draws, 1 / self.fit.projection.variance)
        drawn *= np.sqrt(self._observed_size / np.maximum(size, 1e-300))[:, None]
        return drawn

    def band(self, carriers: Carriers, width: int, rows: int | None = None) -> Band:
        return covariance_band_of_relatives(carriers, self._flat_inverse, self._loadings, width, rows)

    def moments(self, carriers: Carriers, width: int) -> Moments:
        return moments_of_relatives(carriers, self._flat_inverse, self._flat_correlation, self._loadings, width)

    def test_variants(self, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        if self.fit.family == "gaussian":
            return least_squares_tests(scores, variances, self.residual_sd)
        independent = covariance_band(carriers, self.fit.projection, 1).variances()
        known = (variances > 0) & (independent > 0)
        ratios = np.divide(variances, independent, out=np.ones(len(scores)), where=known)
        return discrete_tests(self.fit, carriers, scores, independent * known, self.dispersion, ratios)
