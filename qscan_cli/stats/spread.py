"""Which residuals can be exchanged: their spread where the covariates predict one, and strata of like samples.

Permutation assumes one variance for all. Where a group with more variance has rare variants of its own, as ancestry
groups do, that would set the threshold too low. So each residual is first divided by its spread.

The residuals of a count, or of a trait with few values, also change their shape with μ: a count of 1 where μ is small
is a huge residual, which means nothing where μ is large. Scaling cannot turn one shape into another, so such samples
are put in classes by the spread that the covariates predict beyond μ, and each class in strata by μ.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.stats.glm import LOG_LINEAR, newton_predictor, statsmodels_fit

STRATUM_SAMPLES = 20
FEW_VALUES = 0.1  # a gaussian trait is discrete if one value holds this share of the samples
SAME_MU = 1e-9  # of μ's largest size
UNEQUAL_SPREAD_P = 0.01
LEAST, MOST = 0.1, 10.0  # an outlier in a covariate, or a category of one, must not get a spread far from all seen
UNEQUAL_CLASSES_P = 0.1  # needless classes cost little
CLASS_WIDTH = 0.15  # of the log of the spread
CLASS_SAMPLES = 200  # at least: in a smaller class, each stratum would span too much of μ
COARSE_STRATA = 10  # each must be large enough to show the residuals' third and fourth moments
NO_DIRECTION = 1e-8
REWEIGHTINGS = 8


@dataclass(frozen=True)
class Strata:
    order: Array  # the samples, stratum by stratum, and by rank within each
    starts: Array  # where each stratum begins in `order`, and where the last ends

    @classmethod
    def of_all(cls, n: int) -> "Strata":
        return cls(np.arange(n), np.array([0, n]))

    @classmethod
    def by(cls, mu: Array, classes: Array | None = None, size: int = STRATUM_SAMPLES) -> "Strata":
        """Makes strata of about `size` samples of one class. Samples of a class with equal μ share one."""
        classes = np.zeros(len(mu), int) if classes is None else classes
        stratum, so_far = np.empty(len(mu), int), 0
        for members in (np.flatnonzero(classes == label) for label in np.unique(classes)):
            by_mu = members[np.argsort(mu[members])]
            sizes = _sizes(mu[by_mu], size, SAME_MU * np.abs(mu).max())
            stratum[by_mu] = so_far + np.repeat(np.arange(len(sizes)), sizes)
            so_far += len(sizes)
        return cls(np.argsort(stratum, kind="stable"), np.append(0, np.cumsum(np.bincount(stratum))))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def ascending(self, values: Array) -> Array:
        """Lists the samples stratum by stratum, and by these values within each."""
        if len(self) == 1:
            return np.argsort(values)
        return self.order[np.lexsort((values[self.order], np.repeat(np.arange(len(self)), np.diff(self.starts))))]

    def means(self, values: Array) -> Array:
        """Gives each sample the mean of its stratum's rows."""
        sizes, spread_out = np.diff(self.starts), np.empty_like(values, float)
        totals = np.add.reduceat(values[self.order], self.starts[:-1])
        spread_out[self.order] = np.repeat((totals.T / sizes).T, sizes, axis=0)
        return spread_out


def _sizes(ascending_mu: Array, size: int, rounding: float) -> Array:
    n, starts, previous = len(ascending_mu), [0], 0
    for end in [*(np.flatnonzero(np.diff(ascending_mu) > rounding) + 1).tolist(), n]:
        if end - previous >= size and previous > starts[-1]:  # these equals are a stratum by themselves
            starts.append(previous)
        if end - starts[-1] >= size:
            starts.append(end)
        previous = end
    if 0 < n - starts[-1] < size // 2 and len(starts) > 1:
        starts.pop()
    return np.diff(starts if starts[-1] == n else [*starts, n])


def inverse_normal(values: Array) -> Array:
    # Values that differ by rounding alone, as residuals do, are ties.
    rounded = np.round((values - values.mean()) / values.std(), 11)
    _, distinct, ties = np.unique(rounded, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[distinct]
    return special.ndtri((ranks - 3 / 8) / (len(values) + 1 / 4))


def has_few_values(y: Array) -> bool:
    return bool(np.unique(y, return_counts=True)[1].max() >= max(2, FEW_VALUES * len(y)))


def extra_spread(residuals: Array, basis: Array) -> Array | None:
    """Fits each sample's relative spread log-linearly, or gives None where Glejser's test sees no sign of any.

    `basis` is (n, q) and orthonormal.
    """
    n, q = basis.shape
    size = np.abs(residuals)
    centred = size - size.mean()
    if q == 1 or np.sum((centred @ basis) ** 2) * n <= special.chdtri(q - 1, UNEQUAL_SPREAD_P) * (centred @ centred):
        return None
    relative = size / size.mean()
    model = relative, basis * np.sqrt(n), LOG_LINEAR
    if (predictor := newton_predictor(*model)) is not None:
        return np.clip(np.exp(predictor), LEAST, MOST)
    with suppress(ValueError, np.linalg.LinAlgError):
        if np.isfinite(fitted := statsmodels_fit(*model).fittedvalues).all():
            return np.clip(fitted, LEAST, MOST)
    # A far outlier in a covariate has a residual near 0, and its logarithm runs off. A linear fit cannot.
    return np.clip(basis @ (relative @ basis), LEAST, MOST)


def overdispersion(pearson: Array, mu: Array) -> Array:
    """Gives a count's relative spread beyond √μ, from a fit of Var(e) = a + bμ. It matters in the highest strata."""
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
    """Fits the squared residuals among samples of like μ. Unless a score test calls for that, all get 1."""
    n = len(residuals)
    coarse = Strata.by(predictor, size=max(CLASS_SAMPLES // 2, n // COARSE_STRATA))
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
    if not real.any() or np.sum((excess @ x) ** 2 / values[real]) <= special.chdtri(real.sum(), UNEQUAL_CLASSES_P):
        return np.ones(n)
    return np.sqrt(np.clip(1 + x @ np.linalg.lstsq(x, excess)[0], LEAST, MOST))


def _classes(spread: Array) -> Array:
    """Gives each sample its class. One that is too small joins the next."""
    steps, step_of, sizes = np.unique(np.floor(np.log(spread) / CLASS_WIDTH), return_inverse=True, return_counts=True)
    class_of_step, current, members, left = np.empty(len(steps), int), 0, 0, len(spread)
    for step, size in enumerate(sizes.tolist()):
        class_of_step[step], members, left = current, members + size, left - size
        if min(members, left) >= CLASS_SAMPLES:
            current, members = current + 1, 0
    return class_of_step[step_of]
