"""One scale for several tests, from their own null maxima: t = (x − x₉₀) / (x₉₀ − x₅₀)."""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.stats.threshold import PRECISION

LEVELS = (0.5, 0.9, 1.0)


class Scale(NamedTuple):
    """By default, a test's own."""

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


def combine(null_maxima: Array) -> Combined:
    """From (tests, replicates). One test keeps its own scale, and a test without windows takes no part."""
    if len(null_maxima) == 1:
        return Combined([Scale()], null_maxima[0])
    scales, largest = [Scale()] * len(null_maxima), np.full(null_maxima.shape[1], -np.inf)
    for k in np.flatnonzero(np.isfinite(null_maxima).all(axis=1)):
        own = null_maxima[k]
        scales[k] = Scale(*map(float, _origin_and_unit(*np.quantile(own, LEVELS))))
        # The trait is not among the replicates that scale it, so each replicate is scaled by the others. But none
        # may come out lower than a trait that ties with it. So no window passes that its own test would not pass.
        origins, units = _origin_and_unit(*(_quantile_of_the_others(own, level) for level in LEVELS))
        largest = np.max([largest, (own - origins) / units, scales[k].combined(own + _rounding(own))], axis=0)
    return Combined(scales, largest)


def _rounding(values: Array) -> Array:
    return PRECISION * np.maximum(1, np.abs(values))


def _origin_and_unit(median: Array, high: Array, highest: Array) -> tuple[Array, Array]:
    """Where x₉₀ ties with x₅₀, the largest maximum stands in for it in the unit; where that ties too, its size."""
    spreads = [high - median, highest - median]
    return high, np.select([spread > _rounding(high) for spread in spreads], spreads, np.maximum(1, np.abs(high)))


def _quantile_of_the_others(values: Array, level: float) -> Array:
    """For each value, with numpy's linear interpolation."""
    ascending, ranks = np.sort(values), np.argsort(np.argsort(values))
    place = level * (len(values) - 2)
    low, high = (ascending[k + (k >= ranks)] for k in (int(np.floor(place)), int(np.ceil(place))))
    return low + (place % 1) * (high - low)
