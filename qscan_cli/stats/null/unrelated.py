"""The NullModel of unrelated samples: the GLM itself."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.stats.moments import Moments, moments_of
from qscan_cli.stats.null import streams
from qscan_cli.stats.null.glm import GlmFit
from qscan_cli.stats.pvalues import VariantTests
from qscan_cli.stats.scores import Band, covariance_band
from qscan_cli.stats.single_variants import discrete_tests, least_squares_tests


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
