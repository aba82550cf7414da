"""The null model of a trait: in unrelated samples, and among relatives."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan import band as kernels
from qscan_cli.kernels.scan import random
from qscan_cli.stats.copula import Copula
from qscan_cli.stats.cumulants import standardised
from qscan_cli.stats.family import Fit
from qscan_cli.stats.kinship import BlockDiagonal, Blocks, Kinship, heritability
from qscan_cli.stats.moments import Moments, moments_of, moments_of_relatives
from qscan_cli.stats.replicates import in_order_of, permutations, uniforms
from qscan_cli.stats.scores import Band, variances_of

MATRICES_BY_PEDIGREE = 8  # K and R⁻¹, their copies for the kernels, and the root that the draws need


class NullModel:
    """One trait of unrelated samples, without any genetic effect. Its scores and null scores are of the form Gᵀr."""

    has_relatives = False
    heritability: float | None = None  # the share of the residuals' variance that follows kinship

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.residuals = fit.residuals  # the r of the observed scores
        self.residual_sd = fit.residual_sd  # √φ: the scores are held divided by it
        self.dispersion = fit.dispersion
        bases = (1 if fit.family.is_linear else 2) + (fit.given_mu is not None)  # with the loadings
        self.nbytes = bases * fit.projection.basis.nbytes  # of what it shares with other traits of the same Σ

    def with_fit(self, fit: Fit) -> "NullModel":
        """Gives the model of another fit of this trait."""
        return NullModel(fit)

    def covariate_loadings(self) -> Array:
        """Gives the (n, q) C of Σ = Gᵀ(W − CCᵀ)G. Its first k columns are those of the first k covariates alone."""
        return self.fit.projection.loadings

    def loadings(self, carriers: Carriers) -> Array:
        """Computes (variants, q): the A = GᵀC of Σ = GᵀWG − AAᵀ, which is what the covariates take."""
        return kernels.g_transpose_times(*carriers.arrays, self.covariate_loadings())

    def coefficients(self, along_basis: Array) -> Array:
        """Gives the c of r = v − Cc for v = WΛ⁻¹e, from (q, replicates): the fit's basis transposed times Λ^-½v."""
        return along_basis

    @cached_property
    def weights(self) -> BlockDiagonal:
        """The W of Σ."""
        return BlockDiagonal(self.fit.projection.variance, [])

    @cached_property
    def sparse_weights(self) -> Any:
        return self.weights.sparse()

    @cached_property
    def observed_size(self) -> float:
        """What `rescaled_pseudo_residuals` give each replicate."""
        observed = self.residuals / self.fit.spread
        return float(observed @ observed)

    @property
    def weights_of_relatives(self) -> kernels.FlatBlocks | None:
        """The W of Σ, unless that is Λ."""
        return None

    def normal_draws(self, seed: int, replicates: range) -> Array:
        """Draws (replicates, n) normal numbers with the covariance of y − μ."""
        return self._independent_normals(seed, replicates) * np.sqrt(self.fit.projection.variance)

    def _independent_normals(self, seed: int, replicates: range) -> Array:
        return special.ndtri(uniforms(seed, replicates, len(self.residuals)))

    def uniforms(self, seed: int, replicates: range) -> Array:
        """Draws (replicates, n) numbers between 0 and 1, which are correlated as the samples are."""
        return uniforms(seed, replicates, len(self.residuals))

    def uniforms_below(self, seed: int, replicate: int, bounds: Array) -> tuple[Array, Array]:
        """Lists the samples whose `uniforms` are below their bounds in one replicate, with those uniforms.

        The bounds are int32, in steps of `random.BOUND_STEP`.
        """
        return random.uniforms_below(seed, replicate, bounds)

    def shuffles(self, seed: int, replicates: range, values: Array) -> Array:
        """Draws (replicates, n): the samples' values in other orders, within the fit's strata."""
        return permutations(seed, replicates, values, self.fit.strata)

    def pseudo_residuals(self, draws: Array) -> Array:
        """Turns draws of y − μ into the r of null scores. Both are (replicates, n)."""
        return self.fit.projection.remove_covariates(draws)

    def rescaled_pseudo_residuals(self, draws: Array) -> Array:
        """Makes each r as large as the observed one. Shuffled residuals are projected twice, which shrinks them."""
        drawn = self.pseudo_residuals(draws)
        size = np.einsum("ij,ij,j->i", drawn, drawn, self.fit.spread**-2)
        drawn *= np.sqrt(self.observed_size / np.maximum(size, 1e-300))[:, None]
        return drawn

    def band(self, carriers: Carriers, width: int, rows: int | None = None, loadings: Array | None = None) -> Band:
        """Computes the covariance of the scores, for all the variants or the first `rows`. `loadings` are theirs."""
        transposed = np.ascontiguousarray((self.loadings(carriers) if loadings is None else loadings).T)
        rows = len(carriers) if rows is None else rows
        if weights := self.weights_of_relatives:
            return Band(*kernels.covariance_band_of_relatives(*carriers.arrays, weights, transposed, width, rows))
        return Band(*kernels.covariance_band(*carriers.arrays, self.fit.projection.variance, transposed, width, rows))

    def cumulants(self, carriers: Carriers) -> Array:
        """Computes the `cumulants` of a Band. Relatives count as unrelated in them."""
        sums = kernels.cumulant_sums(*carriers.arrays, self._variance_and_cumulants)
        return standardised(sums[:, 1:], sums[:, 0])

    @cached_property
    def _variance_and_cumulants(self) -> Array:
        return np.column_stack([self.fit.projection.variance, self.fit.family.cumulants(self.fit)])

    def moments(self, carriers: Carriers, width: int) -> Moments:
        """Computes the covariance of the scores as a summary holds it."""
        return moments_of(carriers, self.fit.projection, width)

    def variances_if_unrelated(self, carriers: Carriers, variances: Array) -> Array:
        """Returns what these Σ_jj would be, were no two samples related."""
        return variances


class MixedModel(NullModel):
    """The fit's residuals e, with the correlation R = ξK + (1 − ξ)I.

    Its scores are GᵀΛ^½Pe, with P = R⁻¹ − R⁻¹X̃(X̃ᵀR⁻¹X̃)⁻¹X̃ᵀR⁻¹ and X̃ = Λ^½X. Its matrices are made on first use, so
    that a scan which would not fit in memory is refused before that.
    """

    has_relatives = True
    heritability: float

    def __init__(self, fit: Fit, kinship: Kinship, share: float | None = None) -> None:
        """`share` is ξ, where that is known."""
        super().__init__(fit)
        basis = fit.projection.basis
        self.kinship = kinship
        self._root_variance = np.sqrt(fit.projection.variance)
        pearson = fit.residuals / self._root_variance
        is_continuous = not (fit.is_discrete or fit.family.is_binary)
        self.heritability = heritability(kinship, pearson, basis, is_continuous) if share is None else share

        # Λ^½PΛ^½ = W − CCᵀ, with W = Λ^½R⁻¹Λ^½ and these (n, q) loadings C.
        solved = kinship.solve(self.heritability, basis.T)
        self._root_information = np.linalg.cholesky(solved @ basis)
        orthonormal = np.linalg.solve(self._root_information, solved)
        self._loadings = np.ascontiguousarray((orthonormal * self._root_variance).T)
        self.nbytes += self._loadings.nbytes + MATRICES_BY_PEDIGREE * kinship.nbytes

        projected = kinship.solve(self.heritability, pearson[None])[0] - (orthonormal @ pearson) @ orthonormal
        size = float(pearson @ projected)  # eᵀPe
        scale, self.dispersion = fit.family.scale_and_dispersion(size / (basis.shape[0] - basis.shape[1]))
        self.residuals = projected * self._root_variance / scale
        self.residual_sd = float(fit.residual_sd * scale)
        self.observed_size = size / scale**2

    def with_fit(self, fit: Fit) -> NullModel:
        return MixedModel(fit, self.kinship, self.heritability)

    def covariate_loadings(self) -> Array:
        return self._loadings

    def coefficients(self, along_basis: Array) -> Array:
        return np.linalg.solve(self._root_information, along_basis)

    @property
    def weights_of_relatives(self) -> kernels.FlatBlocks:
        return self._flat_inverse

    @cached_property
    def weights(self) -> BlockDiagonal:
        """W = Λ^½R⁻¹Λ^½"""
        inverse = self.kinship.power(self.heritability, -1)
        root = self._root_variance
        blocks = [
            Blocks(members, matrices * root[members][:, :, None] * root[members][:, None, :])
            for members, matrices in inverse.blocks
        ]
        return BlockDiagonal(inverse.diagonal * root**2, blocks)

    @cached_property
    def _flat_inverse(self) -> kernels.FlatBlocks:
        return self.weights.flat()

    @cached_property
    def _flat_correlation(self) -> kernels.FlatBlocks:
        return self.kinship.power(self.heritability, 1).flat()

    @cached_property
    def _root_correlation(self) -> BlockDiagonal:
        return self.kinship.power(self.heritability, 0.5)

    @cached_property
    def copula(self) -> Copula:
        return Copula(self.kinship, self.fit.family.copula_share(self.fit, self.kinship))

    def normal_draws(self, seed: int, replicates: range) -> Array:
        return self._root_correlation.times(self._independent_normals(seed, replicates)) * self._root_variance

    def uniforms(self, seed: int, replicates: range) -> Array:
        return self.copula.uniforms(seed, replicates)

    def uniforms_below(self, seed: int, replicate: int, bounds: Array) -> tuple[Array, Array]:
        (drawn,) = self.uniforms(seed, range(replicate, replicate + 1))
        samples = np.flatnonzero(drawn < bounds * random.BOUND_STEP)
        return samples, drawn[samples]

    def shuffles(self, seed: int, replicates: range, values: Array) -> Array:
        return in_order_of(self.uniforms(seed, replicates), values, self.fit.strata)

    def pseudo_residuals(self, draws: Array) -> Array:
        working = draws if self.fit.family.is_linear else draws / self.fit.projection.variance
        projected = self.weights.times(working)
        projected -= (working @ self._loadings) @ self._loadings.T
        return projected

    def rescaled_pseudo_residuals(self, draws: Array) -> Array:
        drawn = self.pseudo_residuals(draws)
        size = np.einsum("ij,ij,j->i", drawn, draws, 1 / self.fit.projection.variance)
        drawn *= np.sqrt(self.observed_size / np.maximum(size, 1e-300))[:, None]
        return drawn

    def moments(self, carriers: Carriers, width: int) -> Moments:
        return moments_of_relatives(carriers, self._flat_inverse, self._flat_correlation, self._loadings, width)

    def variances_if_unrelated(self, carriers: Carriers, variances: Array) -> Array:
        return variances_of(carriers, self.fit.projection) * (variances > 0)
