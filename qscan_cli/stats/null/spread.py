"""The residuals' spread, where the covariates predict it: a log-linear fit of their size, after Glejser's test.

Permutation assumes one variance for all. Where a group with more variance has rare variants of its own, as
ancestry groups do, that would set the threshold too low.
"""

import warnings

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.stats.null.newton import newton_predictor

UNEQUAL_SPREAD_P = 0.01
LEAST, MOST = 0.1, 10.0  # an outlier in a covariate, or a category of one, must not get a spread far from all seen


def extra_spread(residuals: Array, basis: Array) -> Array | None:
    """Each sample's relative spread, or None where there is no sign of any. `basis` is orthonormal."""
    (n, q), size = basis.shape, np.abs(residuals)
    centred = size - size.mean()
    if q == 1 or np.sum((centred @ basis) ** 2) * n <= special.chdtri(q - 1, UNEQUAL_SPREAD_P) * (centred @ centred):
        return None
    if (predictor := newton_predictor(size / size.mean(), basis * np.sqrt(n), "poisson")) is not None:
        return np.clip(np.exp(predictor), LEAST, MOST)
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings(action="ignore"):
        fitted = GLM(size / size.mean(), basis * np.sqrt(n), Poisson(), hasconst=True).fit().fittedvalues
    return np.clip(fitted, LEAST, MOST)
