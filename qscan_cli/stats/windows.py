"""The statistics of a batch's windows, for observed scores and for null scores."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import maxima, observed
from qscan_cli.kernels.scan.statistics import (
    DEVIANCE,
    LEAST_SECOND,
    LEAST_THIRD,
    NEARLY_NORMAL,
    NO_VARIANCE,
    M,
    Q,
    Z,
    window_scales,
)
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.replicates import empty_tile
from qscan_cli.stats.scores import Band

CODES = {"q": Q, "m": M, "z": Z}  # of the statistics, whose formulae are in kernels/scan/statistics.py
MANY_TRAITS = 8  # from here on it pays to take the traits side by side
LOWEST_REFERENCES = {Z: 2.75, DEVIANCE: 11.0}  # about the null maxima of a short scan

# It raises the maxima of one tile's replicates, in place, from the tile's unweighted null scores.
# A search of sets also returns each one's own maxima.
NullSearch = Callable[[Array, Array], Array | None]


class Spans(NamedTuple):
    """Windows, as indexes of variants."""

    starts: Array  # the variant that each belongs to
    firsts: Array
    stops: Array  # beyond its last variant


def deviance(s: Array, skewness: Array) -> Array:
    """Puts standardised sums with this skewness on the scale of χ²."""
    t = skewness * s
    with np.errstate(all="ignore"):
        far = np.where(t > -1, 2 * ((1 + t) * np.log1p(t) - t), t**2 + 1) / skewness**2
    return np.where(np.abs(t) < NEARLY_NORMAL, s**2 * (1 - t * (1 / 3 - t * (1 / 6 - t / 10))), far)


def statistics_of(code: int, numerators: Array, denominator: Array, shape: Array) -> Array:
    """Is `window_statistic` for arrays, with -inf for a window without variance."""
    ratio = numerators / denominator
    with np.errstate(all="ignore"):
        if code == Z:
            values = (np.cbrt(1 + ratio) - 1) / shape + np.minimum(shape, 1)
        elif code == DEVIANCE:
            values = deviance(ratio, shape)
        else:
            values = ratio**2 if code == M else ratio
    return np.where(denominator < np.inf, values, -np.inf)


class Windows(ABC):
    """The windows of some consecutive starts, with all that their statistics need of the weighted Σ."""

    count: int  # of those with variance
    firsts: Array  # each one's first variant; it broadcasts to the shape of `statistics`, as `lengths` does
    lengths: Array

    def __init__(self, statistic: str, band: Band) -> None:
        """The band's cumulants, if it has any, correct m and z."""
        self._code = DEVIANCE if statistic == "m" and band.cumulants is not None else CODES[statistic]
        self._is_burden = statistic == "m"
        self._diagonal = band.values[:, 0].copy()

    def _terms(self, scores: Array) -> Array:
        """Gives each variant's part of the numerator, from weighted scores (variants, columns)."""
        return scores if self._is_burden else scores**2 - self._diagonal[:, None]

    @abstractmethod
    def statistics(self, scores: Array) -> Array:
        """Gives every window's statistic, from one trait's weighted scores; -inf for one without variance."""

    @abstractmethod
    def best_by_start(self, scores: Array) -> Array:
        """Gives (starts, traits) from weighted scores (variants, traits)."""

    @abstractmethod
    def null_search(self, weights: Array, typical_maximum: float) -> NullSearch:
        """`typical_maximum` may change the time that the search takes, but never its result."""


class ListedWindows(Windows):
    """Any windows. They must fit in the band, unless that is 1 wide: the variants then count as independent."""

    def __init__(self, statistic: str, band: Band, spans: Spans, n_starts: int) -> None:
        super().__init__(statistic, band)
        self._spans = spans
        self._n_starts = n_starts
        self.firsts = spans.firsts
        self.lengths = spans.stops - spans.firsts
        self._denominator, self._shape = self._scales(band) if band.width > 1 else self._summed_scales(band)
        self.count = int(np.isfinite(self._denominator).sum())

    def _scales(self, band: Band) -> tuple[Array, Array]:
        scales, _ = window_scales(
            self._code, band.values, band.unadjusted, band.corrections(), int(self.firsts.max(initial=0)) + 1, 1
        )
        denominator = scales.denominator[self.firsts, self.lengths - 1]
        return denominator, scales.shape[self.firsts, self.lengths - 1] if len(scales.shape) else denominator

    def _moments(self, band: Band) -> tuple[Array, Array, Array]:
        """Gives each window's tr Σ, or for a burden its 1ᵀΣ1; and its tr Σ² and tr Σ³."""
        trace, second, third = self._sums(self._diagonal[:, None] ** [1, 2, 3]).T
        return trace, second, third

    def _summed_scales(self, band: Band) -> tuple[Array, Array]:
        corrections = np.zeros((len(self._diagonal), 3)) if band.cumulants is None else band.corrections()
        unadjusted, skew, more_second, more_third = self._sums(np.column_stack([band.unadjusted, corrections])).T
        trace, second, third = self._moments(band)
        with np.errstate(all="ignore"):
            if self._code == Z:
                second = np.maximum(second + more_second, LEAST_SECOND * second)
                denominator = second**2 / np.maximum(third + more_third, LEAST_THIRD * third)
                shape = np.sqrt(2 / 9 * second) / denominator
            else:
                denominator, shape = np.sqrt(trace if self._is_burden else 2 * second), skew / unadjusted**1.5
        return np.where(trace > NO_VARIANCE * unadjusted, denominator, np.inf), shape

    def _sums(self, columns: Array) -> Array:
        """Adds up (variants, k) over each window. Each is summed afresh, so a batch's edges cannot change a digit."""
        edges = np.column_stack([self.firsts, self._spans.stops]).ravel()
        return np.add.reduceat(np.pad(columns, ((0, 1), (0, 0))), edges)[::2]

    def _of_columns(self, scores: Array) -> Array:
        return statistics_of(
            self._code, self._sums(self._terms(scores)), self._denominator[:, None], self._shape[:, None]
        )

    def statistics(self, scores: Array) -> Array:
        return self._of_columns(scores[:, None])[:, 0]

    def best_by_start(self, scores: Array) -> Array:
        best = np.full((self._n_starts, scores.shape[1]), -np.inf)
        np.maximum.at(best, self._spans.starts, self._of_columns(scores))
        return best

    def null_search(self, weights: Array, typical_maximum: float) -> NullSearch:
        def raise_maxima(null_scores: Array, null_maxima: Array) -> None:
            statistics = self._of_columns(null_scores[: len(weights), : len(null_maxima)] * weights[:, None])
            np.maximum(null_maxima, statistics.max(axis=0), out=null_maxima)

        return raise_maxima


class CellWindows(ListedWindows):
    """Long windows that overlap, and are made of whole cells. Cell c begins at the variant `edges[c]`."""

    def __init__(self, statistic: str, band: Band, spans: Spans, n_starts: int, edges: Array) -> None:
        super().__init__(statistic, band, spans, n_starts)
        cells = np.searchsorted(edges, spans.firsts), np.searchsorted(edges, spans.stops)
        self._cells = maxima.CellWindows(edges, *cells, self._denominator, self._shape)

    def null_search(self, weights: Array, typical_maximum: float) -> NullSearch:
        def raise_maxima(null_scores: Array, null_maxima: Array) -> None:
            tile = maxima.WeightedTile(null_scores, weights, self._diagonal)
            maxima.raise_maxima_of_cells(self._code, self._cells, tile, null_maxima)

        return raise_maxima


class RunWindows(Windows):
    """Every run of Lmin variants or more that fits in the band. Its tables go by [start, length − Lmin]."""

    def __init__(self, statistic: str, band: Band, n_starts: int, lmin: int) -> None:
        super().__init__(statistic, band)
        self._scales, self.count = window_scales(
            self._code, band.values, band.unadjusted, band.corrections(), n_starts, lmin
        )
        self.firsts = np.arange(n_starts)[:, None]
        self.lengths = np.arange(lmin, band.width + 1)

    def statistics(self, scores: Array) -> Array:
        return observed.window_statistics(self._scales, scores, self._diagonal)

    def best_by_start(self, scores: Array) -> Array:
        terms = self._terms(scores)
        if terms.shape[1] < MANY_TRAITS or self._code == DEVIANCE:
            return np.column_stack([observed.best_by_start(self._scales, trait) for trait in terms.T.copy()])
        of_many = observed.best_z_by_start_of_many if self._code == Z else observed.best_by_start_of_many
        groups = (terms[:, first : first + LANES].copy() for first in range(0, terms.shape[1], LANES))
        return np.hstack([of_many(self._scales, group) for group in groups])

    def null_search(self, weights: Array, typical_maximum: float) -> NullSearch:
        """The search skips the windows that cannot beat a replicate's maximum so far."""
        scales = self._scales
        largest_variance = float(self._diagonal.max())
        unit = largest_variance**0.5 if self._is_burden else largest_variance
        reference = max(LOWEST_REFERENCES.get(self._code, 1.0), typical_maximum)
        above = maxima.cutoffs(scales, unit, reference, 1.0)
        below = maxima.cutoffs(scales, unit, reference, -1.0) if self._code == DEVIANCE else above
        room_for_sums = empty_tile(len(weights) + 1)

        def raise_maxima(null_scores: Array, null_maxima: Array) -> None:
            tile = maxima.WeightedTile(null_scores, weights, self._diagonal)
            if self._code == M and self.lengths[-1] == 1:
                maxima.raise_maxima_of_single_variants(scales, tile, null_maxima)
                return
            if self._code == DEVIANCE and self.lengths[-1] == 1:
                maxima.raise_deviances_of_single_variants(scales, tile, null_maxima)
                return
            sums = maxima.cumulative_sums(self._code, tile, unit, room_for_sums)
            if null_maxima[0] == -np.inf:  # a coarse look spares the climb from nothing, where every window is a record
                maxima.raise_maxima(scales, above, below, tile, sums, maxima.SIDE, null_maxima)
            maxima.raise_maxima(scales, above, below, tile, sums, 1, null_maxima)

        return raise_maxima


def whole_statistic(statistic: str, band: Band, scores: Array) -> float:
    """Tests all the variants as one window, from their weighted band and weighted scores."""
    whole = Spans(*np.array([[0], [0], [len(scores)]]))
    return float(ListedWindows(statistic, band, whole, n_starts=1).statistics(scores)[0])
