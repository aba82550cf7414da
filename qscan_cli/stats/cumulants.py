"""The higher cumulants of the scores, which the omnibus allows for with few cases or a skewed trait.

Raw cumulants come in four columns: the 2nd, 3rd, 4th and 6th. Those of independent terms add up.
"""

import numpy as np

from qscan_cli.base.arrays import Array

ORDERS = np.array([2, 3, 4, 6])
LONG_TAILED_SKEWNESS, LONG_TAILED_KURTOSIS = 0.3, 0.5
LEAST_VARIANCE = 0.1  # of the one that Σ assumes; carriers in a stratum without spread would have none


def has_long_tails(skewness: float, excess_kurtosis: float) -> bool:
    return bool(abs(skewness) >= LONG_TAILED_SKEWNESS or excess_kurtosis >= LONG_TAILED_KURTOSIS)


def from_central_moments(moments: Array) -> Array:
    m2, m3, m4, m6 = moments.T
    return np.column_stack([m2, m3, m4 - 3 * m2**2, m6 - 15 * m4 * m2 - 10 * m3**2 + 30 * m2**3])


def of_cases(risks: Array) -> Array:
    v = risks * (1 - risks)
    return np.column_stack([v, v * (1 - 2 * risks), v * (1 - 6 * v), v * (1 - 30 * v + 120 * v**2)])


def of_histogram(counts: Array) -> Array:
    """Gives one row, for a variance of 1."""
    points = np.arange(len(counts)) - np.average(np.arange(len(counts)), weights=counts)
    raw = from_central_moments(np.average(points[:, None] ** ORDERS, axis=0, weights=counts)[None])
    return raw / raw[:, :1] ** (ORDERS / 2)


def of_alike_carriers(of_one: Array, carriers: Array, variances: Array) -> Array:
    """Gives the cumulants of sums over so many carriers, whose one dose makes up these variances."""
    carriers = np.maximum(carriers, 1)[:, None]
    squared_dose = variances[:, None] / np.maximum(carriers * of_one[:, :1], np.finfo(float).tiny ** (1 / 4))
    return carriers * of_one * squared_dose ** (ORDERS / 2)


def standardised(raw: Array, assumed_variance: Array) -> Array:
    """Gives the `cumulants` of a Band, which weights, relatives and conditions leave as they are."""
    varies = assumed_variance > 0
    variance = np.where(varies, np.maximum(raw[:, 0], LEAST_VARIANCE * assumed_variance), 1)
    shapes = raw / variance[:, None] ** (ORDERS / 2)
    shapes[:, 0] = variance / np.where(varies, assumed_variance, 1)
    return shapes
