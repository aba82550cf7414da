"""Which residuals of a count, or of a trait with few values, can be exchanged.

Their shape depends on μ, and may depend on more, such as ancestry. Scaling cannot turn one shape into another, so
samples are put in classes by the spread that the covariates predict beyond μ, and each class in strata by μ.
"""

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.stats.null.spread import LEAST, MOST
from qscan_cli.stats.null.strata import Strata

UNEQUAL_SPREAD_P = 0.1  # needless classes cost little
CLASS_WIDTH = 0.15  # of the log of the spread
CLASS_SAMPLES = 200  # at least: in a smaller class, each stratum would span too much of μ
COARSE_STRATA = 10  # each must be large enough to show the residuals' third and fourth moments
NO_DIRECTION = 1e-8
REWEIGHTINGS = 8


def overdispersion(pearson: Array, mu: Array) -> Array:
    """A count's relative spread beyond √μ, from a fit of Var(e) = a + bμ. It matters in the highest strata."""
    design, squares = np.column_stack([np.ones(len(mu)), mu / mu.mean()]), pearson**2 / np.mean(pearson**2)
    variance = np.ones(len(mu))
    for _ in range(REWEIGHTINGS):
        coefficients = np.linalg.lstsq(design / variance[:, None], squares / variance)[0]
        variance = design @ np.maximum(coefficients, [LEAST**2, 0])
    return np.sqrt(variance / variance.mean())


def strata_and_spread(residuals: Array, basis: Array, predictor: Array) -> tuple[Strata, Array]:
    """`basis` is orthonormal and spans the design, with the intercept first. `predictor` is the linear one."""
    spread = _spread_beyond_mu(residuals, basis, predictor)
    return Strata.by(predictor, _classes(spread)), spread


def _spread_beyond_mu(residuals: Array, basis: Array, predictor: Array) -> Array:
    """A linear fit of the squared residuals among samples of like μ, after a score test; otherwise all ones."""
    n, coarse = len(residuals), Strata.by(predictor, size=max(CLASS_SAMPLES // 2, len(residuals) // COARSE_STRATA))
    if basis.shape[1] == 1:
        return np.ones(n)
    x = basis[:, 1:] * np.sqrt(n)
    if len(coarse) > 1:  # only the covariates' directions that leave μ alone
        x = x @ np.linalg.svd((predictor @ x)[:, None])[0][:, 1:]
    x, e = x - coarse.means(x), residuals - coarse.means(residuals)
    variance = np.maximum(coarse.means(e * e), NO_DIRECTION * np.mean(e * e))
    # In a skewed trait most of e² is told by e, which the model has already fitted: that part is only noise.
    excess = (e * e - coarse.means(e * e) - e * coarse.means(e**3) / variance) / variance
    noise = coarse.means(excess**2)
    values, vectors = np.linalg.eigh(x.T @ (noise[:, None] * x))
    real = values > NO_DIRECTION * max(noise.sum(), n)
    x = x @ vectors[:, real]
    if not real.any() or np.sum((excess @ x) ** 2 / values[real]) <= special.chdtri(real.sum(), UNEQUAL_SPREAD_P):
        return np.ones(n)
    return np.sqrt(np.clip(1 + x @ np.linalg.lstsq(x, excess)[0], LEAST, MOST))


def _classes(spread: Array) -> Array:
    """Each sample's class. One that is too small joins the next."""
    steps, step_of, sizes = np.unique(np.floor(np.log(spread) / CLASS_WIDTH), return_inverse=True, return_counts=True)
    class_of_step, current, members, left = np.empty(len(steps), int), 0, 0, len(spread)
    for step, size in enumerate(sizes.tolist()):
        class_of_step[step], members, left = current, members + size, left - size
        if min(members, left) >= CLASS_SAMPLES:
            current, members = current + 1, 0
    return class_of_step[step_of]
