"""The genome-wide threshold and p-value, from the null maxima."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.limits import TAIL_REPLICATES
from qscan_cli.base.settings import threshold_rank
from qscan_cli.stats.single_variants import SMALLEST_P

# Null scores are float32, so a replicate that repeats the observed data, as those of a binary trait without
# covariates often do, lands only this close to its statistic. It must count as a tie.
PRECISION = 1e-5
LEVELS = (0.5, 0.9, 1.0)  # the quantiles of a test's null maxima that give its Scale
LEAST_UNITS = {"z": 0.2, "m": 2.0}  # of a corrected test's Scale: nearly tied maxima must not set the threshold for all
# The tail is fitted to this share of the maxima, and takes over where fewer than so many replicates reach a statistic.
TAIL_SHARE, TAIL_COUNT = 0.05, 20


def _less_rounding(statistic: float) -> float:
    return statistic - PRECISION * max(1.0, abs(statistic))


def exceeds(statistic: float, level: float) -> bool:
    return bool(_less_rounding(statistic) > level)


def threshold(null_maxima: Array, alpha: float) -> float:
    """Returns the ⌈(1 − α)(B + 1)⌉-th smallest."""
    rank = threshold_rank(alpha, len(null_maxima))
    return float(np.partition(null_maxima, rank - 1)[rank - 1])


def threshold_interval(null_maxima: Array, alpha: float) -> tuple[float, float]:
    """Returns order statistics that enclose the true quantile 95% of the time; NaN where B is too small for one."""
    replicates = len(null_maxima)
    at_most = special.bdtr(np.arange(replicates), replicates, 1 - alpha)  # P(k or fewer lie below the quantile)
    padded = np.concatenate([[np.nan], np.sort(null_maxima), [np.nan]])
    return float(padded[np.searchsorted(at_most, 0.025, "right")]), float(padded[np.searchsorted(at_most, 0.975) + 1])


def p_fwer(null_maxima: Array, statistic: float) -> float:
    if not len(null_maxima):
        return math.nan
    return (1 + int(np.count_nonzero(null_maxima >= _less_rounding(statistic)))) / (len(null_maxima) + 1)


def asymptotic_bound(n_variants: int, lmin: int, lmax: int, alpha: float) -> float:
    """Returns the paper's upper bound on the threshold of q. It assumes little LD."""
    if lmax == lmin or n_variants < 2:
        return math.nan
    gamma = math.log(n_variants * (lmax - lmin)) - math.log(alpha)
    return math.sqrt(2 * gamma) + math.sqrt(2) * gamma / (lmin * math.log(n_variants)) ** 0.25


class Scale(NamedTuple):
    """One scale for several tests: t = (x − x₉₀) / (x₉₀ − x₅₀). The default leaves a statistic as it is."""

    origin: float = 0.0
    unit: float = 1.0

    def combined(self, statistics: Array) -> Array:
        return (statistics - self.origin) / self.unit

    def combined_value(self, statistic: float) -> float:
        return (statistic - self.origin) / self.unit

    def own_value(self, combined: float) -> float:
        return self.origin + combined * self.unit


class Combined(NamedTuple):
    scales: list[Scale]  # of each test
    null_maxima: Array  # of each replicate, over all the tests


def combine(null_maxima: Array, least_units: Sequence[float] = ()) -> Combined:
    """Scales (tests, replicates). One test keeps its own scale, and a test without windows takes no part."""
    if len(null_maxima) == 1:
        return Combined([Scale()], null_maxima[0])
    scales, largest = [Scale()] * len(null_maxima), np.full(null_maxima.shape[1], -np.inf)
    for k in np.flatnonzero(np.isfinite(null_maxima).all(axis=1)).tolist():
        own, least = null_maxima[k], least_units[k] if least_units else 0
        scales[k] = Scale(*map(float, _origin_and_unit(np.quantile(own, LEVELS), least)))
        # The trait is not among the replicates that scale it, so each replicate is scaled by the others. But none
        # may come out lower than a trait that ties with it. So no window passes that its own test would not pass.
        origins, units = _origin_and_unit((_quantile_of_the_others(own, level) for level in LEVELS), least)
        largest = np.max([largest, (own - origins) / units, scales[k].combined(own + _rounding(own))], axis=0)
    return Combined(scales, largest)


class Tail:
    """P-values beyond 1/B, from an exponential tail of each test's null maxima on the scale of χ²."""

    def __init__(self, by_test: Array, combined: Combined, are_z: Sequence[bool]) -> None:
        self._combined = combined.null_maxima
        tests = zip(by_test, combined.scales, are_z, strict=True)
        self._tests = [(_squared(own, is_z), scale, is_z) for own, scale, is_z in tests if np.isfinite(own).all()]

    def p(self, statistic: float) -> float:
        """It is p_fwer where that is precise, and never rises with the statistic."""
        counted, replicates = p_fwer(self._combined, statistic), len(self._combined)
        least_counted = (1 + TAIL_COUNT) / (replicates + 1)
        if replicates < TAIL_REPLICATES or counted >= least_counted:
            return counted
        tails = (_fitted_tail(own, _squared(scale.own_value(statistic), is_z)) for own, scale, is_z in self._tests)
        return float(np.clip(sum(tails), SMALLEST_P, least_counted))


def _squared(values: Array | float, is_z: bool) -> Array:
    return np.asarray(values) * (np.abs(values) if is_z else 1)


def _fitted_tail(maxima: Array, x: Array) -> float:
    """The power, in place of an exponential, allows for the error of the mean excess."""
    start = np.quantile(maxima, 1 - TAIL_SHARE)
    excesses = maxima[maxima > start] - start
    if x <= start or not len(excesses):
        return float(np.mean(maxima >= x))
    return TAIL_SHARE * math.exp(-len(excesses) * math.log1p((x - start) / excesses.sum()))


def _rounding(values: Array) -> Array:
    return PRECISION * np.maximum(1, np.abs(values))


def _origin_and_unit(quantiles: Iterable[Array], least: float) -> tuple[Array, Array]:
    """Where x₉₀ ties with x₅₀, the largest maximum stands in for it in the unit; where that ties too, its size."""
    median, high, highest = quantiles
    spreads = [high - median, highest - median]
    unit = np.select([spread > _rounding(high) for spread in spreads], spreads, np.maximum(1, np.abs(high)))
    return high, np.maximum(unit, least)


def _quantile_of_the_others(values: Array, level: float) -> Array:
    """Gives each value the quantile of all the others, with numpy's linear interpolation."""
    ascending, ranks = np.sort(values), np.argsort(np.argsort(values))
    place = level * (len(values) - 2)
    low, high = (ascending[k + (k >= ranks)] for k in (int(np.floor(place)), int(np.ceil(place))))
    return low + (place % 1) * (high - low)
