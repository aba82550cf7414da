"""--null resample: draws from the trait's own distribution."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.stats.null.model import FIRST_DRAWS, WITHIN_STRATA, NullModel, NullSampler


def draw(model: NullModel, seed: int, replicates: range) -> Array:
    if model.fit.family != "binomial":
        return permute_residuals(model, seed, replicates)
    mu = model.fit.mu
    return model.pseudo_residuals(pareto_cases(model.uniforms(seed, replicates), mu) - mu)


def pareto_cases(uniforms: Array, mu: Array) -> Array:
    """Pareto order sampling: in each row exactly Σμ cases, each sample with a chance very near its μ."""
    cases = round(float(mu.sum()))
    keys = uniforms / (1 - uniforms) * ((1 - mu) / np.maximum(mu, 1e-200))
    return keys <= np.partition(keys, cases - 1, axis=1)[:, cases - 1 : cases]


def permute_residuals(model: NullModel, seed: int, replicates: range) -> Array:
    """The residuals are divided by their spread, permuted within any strata, and multiplied by it again."""
    spread = model.fit.spread
    return model.rescaled_pseudo_residuals(model.shuffles(seed, replicates, model.fit.residuals / spread) * spread)


def version(model: NullModel) -> int:
    has_covariates = model.fit.projection.basis.shape[1] > 1
    return WITHIN_STRATA if model.fit.is_discrete and has_covariates else FIRST_DRAWS


RESAMPLE = NullSampler(draw, needs_only_covariance=False, version=version)
