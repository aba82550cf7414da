"""The genome-wide threshold and p-value, from the null maxima."""

import math

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.settings import threshold_rank

# Null scores are float32, so a replicate that repeats the observed data, as those of a binary trait without
# covariates often do, lands only this close to its statistic. It must count as a tie.
PRECISION = 1e-5


def _less_rounding(statistic: float) -> float:
    return statistic - PRECISION * max(1.0, abs(statistic))


def exceeds(statistic: float, level: float) -> bool:
    return bool(_less_rounding(statistic) > level)


def threshold(null_maxima: Array, alpha: float) -> float:
    """The ⌈(1 − α)(B + 1)⌉-th smallest."""
    rank = threshold_rank(alpha, len(null_maxima))
    return float(np.partition(null_maxima, rank - 1)[rank - 1])


def threshold_interval(null_maxima: Array, alpha: float) -> tuple[float, float]:
    """Order statistics that enclose the true quantile 95% of the time; NaN where B is too small for one."""
    replicates = len(null_maxima)
    at_most = special.bdtr(np.arange(replicates), replicates, 1 - alpha)  # P(k or fewer lie below the quantile)
    padded = np.concatenate([[np.nan], np.sort(null_maxima), [np.nan]])
    return float(padded[np.searchsorted(at_most, 0.025, "right")]), float(padded[np.searchsorted(at_most, 0.975) + 1])


def p_fwer(null_maxima: Array, statistic: float) -> float:
    if not len(null_maxima):
        return math.nan
    return (1 + int(np.count_nonzero(null_maxima >= _less_rounding(statistic)))) / (len(null_maxima) + 1)


def asymptotic_bound(n_variants: int, lmin: int, lmax: int, alpha: float) -> float:
    """The paper's upper bound on the threshold of q. It assumes little LD."""
    if lmax == lmin or n_variants < 2:
        return math.nan
    gamma = math.log(n_variants * (lmax - lmin)) - math.log(alpha)
    return math.sqrt(2 * gamma) + math.sqrt(2) * gamma / (lmin * math.log(n_variants)) ** 0.25
