"""The residuals' spread, where the covariates predict it: a log-linear fit of their size, after Glejser's test.

Permutation assumes one variance for all. Where a group with more variance has rare variants of its own, as
ancestry groups do, that would set the threshold too low.
"""

import warnings

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.stats.null.strata import Strata

UNEQUAL_SPREAD_P = 0.01
LEAST, MOST = 0.1, 10.0  # an outlier in a covariate, or a category of one, must not get a spread far from all seen
NO_DIRECTION = 1e-8
NEWTON_STEPS = 25


def extra_spread(residuals: Array, basis: Array, strata: Strata, predictor: Array) -> Array | None:
    """Each sample's relative spread, or None where there is no sign of any.

    `basis` is orthonormal and spans the design, with the intercept first. `predictor` is the linear one, whose
    effect on the spread the strata already allow for.
    """
    if basis.shape[1] == 1:
        return None
    size = np.abs(residuals)
    return _among_all(size, basis) if len(strata) == 1 else _within_strata(size, basis, strata, predictor)


def _among_all(size: Array, basis: Array) -> Array | None:
    n, q = basis.shape
    centred = size - size.mean()
    if np.sum((centred @ basis) ** 2) * n <= special.chdtri(q - 1, UNEQUAL_SPREAD_P) * (centred @ centred):
        return None
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings(action="ignore"):
        fitted = GLM(size / size.mean(), basis * np.sqrt(n), Poisson(), hasconst=True).fit().fittedvalues
    return np.clip(fitted, LEAST, MOST)


def _within_strata(size: Array, basis: Array, strata: Strata, predictor: Array) -> Array | None:
    """The same with an intercept for each stratum, and the variance that permuting within strata gives."""
    members = strata.sums(np.ones(len(size)))

    def centred(values: Array) -> Array:
        return values - (strata.sums(values).T / members).T

    along = basis[:, 1:].T @ predictor
    across = basis[:, 1:] @ np.linalg.svd(along[:, None])[0][:, 1:]  # the covariates' directions that leave μ alone
    x = centred(across) * np.sqrt(len(size))
    variance = strata.sums(centred(size) ** 2) / np.maximum(members - 1, 1)
    values, vectors = np.linalg.eigh(x.T @ (variance[:, None] * x))
    real = values > NO_DIRECTION * variance.sum()
    x = x @ vectors[:, real]
    if not real.any() or np.sum((size @ x) ** 2 / values[real]) <= special.chdtri(real.sum(), UNEQUAL_SPREAD_P):
        return None
    coefficients, totals = np.zeros(x.shape[1]), strata.sums(size)
    for _ in range(NEWTON_STEPS):
        relative = np.clip(np.exp(x @ coefficients), LEAST, MOST)
        share = relative / strata.sums(relative)
        deviations = x - strata.sums(share[:, None] * x)
        information = deviations.T @ ((share * totals)[:, None] * deviations)
        coefficients += np.clip(np.linalg.lstsq(information, size @ deviations)[0], -0.5, 0.5)
    return np.clip(np.exp(x @ coefficients), LEAST, MOST)
