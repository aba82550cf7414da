"""A trait's fit on its covariates and some variants together."""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.scores import scores_of


class Joint(NamedTuple):
    model: NullModel  # for the scores of other variants, given these
    beta: Array  # for each variant, like the next
    se: Array


def fit_jointly(null: NullModel, doses: Array, offset: Array, near: Array | None = None) -> Joint:
    """`doses` are (variants, n). `offset` is a known part of the linear predictor, and `near` a guess at μ."""
    family = null.fit.family
    fit, beta = family.refit(null.fit, doses, offset, null.fit.mu if near is None else near)
    model = null.with_fit(fit)
    loadings = model.covariate_loadings()[:, null.fit.projection.basis.shape[1] :]
    inverse_root = np.linalg.inv(doses @ loadings)  # of the information, given the covariates
    if family.is_linear:  # among relatives, this step leads from ordinary to generalised least squares
        beta = beta + inverse_root.T @ (fit.residuals * fit.residual_sd @ loadings)
    se = np.linalg.norm(inverse_root, axis=0) * model.residual_sd * np.sqrt(model.dispersion)
    return Joint(model, beta, se)


def p_of_variant(model: NullModel, doses: Array) -> float:
    """Tests one variant as a region's variants are tested. `doses` are (n,), of the minor allele."""
    samples = np.flatnonzero(doses).astype(np.int32)
    carriers = Carriers(np.array([0, len(samples)]), samples, doses[samples])
    scores = scores_of(carriers, [model.residuals])[:, 0]
    return float(model.fit.family.test_variants(model, carriers, scores, model.band(carriers, 1).variances()).p[0])
