"""A continuous trait: least squares, and permuted residuals."""

from dataclasses import replace

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.base.errors import UnusableTrait
from qscan_cli.base.log import log
from qscan_cli.base.trait_info import TraitInfo
from qscan_cli.stats.copula import matched_share
from qscan_cli.stats.draws import permuted_residuals
from qscan_cli.stats.family import Family, Fit, Observations
from qscan_cli.stats.glm import strongest_covariate
from qscan_cli.stats.integer_draws import ShiftedResiduals
from qscan_cli.stats.kinship import Kinship, genetic_share
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.null_scores import DrawForm
from qscan_cli.stats.scores import Projection
from qscan_cli.stats.single_variants import VariantTests, least_squares_tests
from qscan_cli.stats.spread import extra_spread, has_few_values, inverse_normal

WHOLLY_EXPLAINED = 1e-10  # the share of a variance that is left
FURTHEST_RESIDUAL = 32  # in standard deviations; beside a larger one, rounding would blur the others


class Gaussian(Family):
    noun = "number"
    is_linear = takes_words = fits_a_summary = True

    def fit(self, observed: Observations) -> Fit:
        """Strata go by the trait as it was measured, whatever the transform."""
        y = observed.y
        n, q = observed.design.shape
        projection = observed.projection or Projection.of(observed.design, np.ones(n))
        scores = _beyond_the_covariates(observed.scores, projection)
        residuals = _least_squares_residuals(y, observed, projection, scores)
        measured_mu = y - residuals
        if observed.transform != "none":
            y = inverse_normal(y if observed.transform == "inverse-normal" else residuals)
            residuals = _least_squares_residuals(y, observed, projection, scores)
        sd = float(np.sqrt(residuals @ residuals / (n - q - len(scores))))
        fit = Fit(self, projection, y - residuals, residuals / sd, sd)
        if has_few_values(observed.y):
            return fit.with_strata(projection.basis, measured_mu, np.ones(n))
        return replace(fit, extra_spread=extra_spread(fit.residuals, projection.basis))

    def refit(self, fit: Fit, doses: Array, offset: Array, near: Array) -> tuple[Fit, Array]:
        y = fit.mu + fit.residuals * fit.residual_sd
        projection = fit.projection
        residuals = projection.remove_covariates(y - offset)
        basis, triangle = np.linalg.qr(projection.remove_covariates(doses).T)
        explained = residuals @ basis
        residuals -= basis @ explained
        if len(doses):  # else the traits that share the Projection still do
            projection = Projection(projection.variance, np.hstack([projection.basis, basis]))
        sd = float(np.sqrt(residuals @ residuals / (len(y) - projection.basis.shape[1])))
        if sd <= WHOLLY_EXPLAINED**0.5 * fit.residual_sd:
            raise UnusableTrait("a few variants explain it completely")
        refitted = replace(fit, projection=projection, mu=y - residuals, residuals=residuals / sd, residual_sd=sd)
        return refitted, np.linalg.solve(triangle, explained)

    def resample(self, model: NullModel, seed: int, replicates: range) -> Array:
        return permuted_residuals(model, seed, replicates)

    def resample_compactly(self, model: NullModel) -> DrawForm | None:
        """Nothing is rounded where a replicate can repeat an observed statistic, since the two must tie. That is so for
        a discrete trait, and without covariates, where an extreme residual gives one statistic on any singleton."""
        fit = model.fit
        if fit.is_discrete or not fit.has_covariates:
            return None
        if np.abs(fit.residuals / fit.spread).max() * fit.spread.max() > FURTHEST_RESIDUAL:
            return None
        return ShiftedResiduals(model)

    def copula_share(self, fit: Fit, kinship: Kinship) -> float:
        if fit.is_discrete:
            return matched_share(fit, kinship)
        return genetic_share(kinship, inverse_normal(fit.residuals / fit.spread), fit.projection.basis)

    def scale_and_dispersion(self, variance: float) -> tuple[float, float]:
        return np.sqrt(variance), 1.0

    def test_variants(self, model: NullModel, carriers: Carriers, scores: Array, variances: Array) -> VariantTests:
        return least_squares_tests(scores, variances, model.residual_sd)

    def advise(self, info: TraitInfo, fit: Fit) -> None:
        if info.far_from_normal:
            skewness, kurtosis = fit.skewness_and_kurtosis()
            log.warning(
                f"{info.name} is very skewed or heavy-tailed (skewness {skewness:.1f}, excess kurtosis "
                f"{kurtosis:.1f}): a few samples will dominate the scan; consider --transform residual-inverse-normal"
                + (", or --family poisson for a count" if fit.is_discrete else "")
            )


def _beyond_the_covariates(scores: Array | None, projection: Projection) -> Array:
    """Gives orthonormal rows that span what standardised scores, (n, k), add to the covariates."""
    n = len(projection.variance)
    if scores is None:
        return np.empty((0, n))
    _, sizes, directions = np.linalg.svd(projection.remove_covariates(scores.T), full_matrices=False)
    return directions[sizes**2 > WHOLLY_EXPLAINED * n]


def _least_squares_residuals(y: Array, observed: Observations, projection: Projection, scores: Array) -> Array:
    centred = y - y.mean()
    residuals = projection.remove_covariates(centred)
    if residuals @ residuals <= WHOLLY_EXPLAINED * (centred @ centred):
        strongest = strongest_covariate(np.linalg.lstsq(observed.design, centred)[0], observed.names)
        raise UnusableTrait(
            f"the covariate {strongest} is the trait itself, or with others explains it completely; "
            "leave it out with --covar-name"
        )
    if len(scores):
        residuals = residuals - (scores @ residuals) @ scores
        if residuals @ residuals <= WHOLLY_EXPLAINED * (centred @ centred):
            raise UnusableTrait("its --background is the trait itself, or explains it completely")
    return residuals


FAMILY = Gaussian()
