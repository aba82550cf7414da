"""The statistics of the windows of some consecutive variants, for observed scores and for null scores."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import maxima, observed, statistics
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.scores import Band
from qscan_cli.stats.tiles import empty_tile

MANY_TRAITS = 8  # from here on it pays to take the traits side by side
LOWEST_REFERENCE = 3.5  # about the null maximum of z in a short scan


class WindowStatistics:
    """Every window of Lmin to Lmax variants that begins at one of the first `n_starts`.

    `band` is weighted, and Lmax wide.
    """

    def __init__(self, statistic: int, band: Band, n_starts: int, lmin: int) -> None:
        self.diagonal = band.values[:, 0].copy()
        self.scales, self.count = statistics.window_scales(statistic, band.values, band.unadjusted, n_starts, lmin)

    def statistics(self, scores: Array) -> Array:
        """[start, length − Lmin] from weighted scores; -inf where there is no window."""
        return observed.window_statistics(self.scales, scores, self.diagonal)

    def best_by_start(self, scores: Array) -> Array:
        """(starts, traits) from weighted scores (variants, traits)."""
        statistic, traits = self.scales.statistic, scores.shape[1]
        terms = scores if statistic == statistics.M else scores**2 - self.diagonal[:, None]
        if traits >= MANY_TRAITS:
            of_many = observed.best_z_by_start_of_many if statistic == statistics.Z else observed.best_by_start_of_many
            groups = (terms[:, first : first + LANES].copy() for first in range(0, traits, LANES))
            return np.hstack([of_many(self.scales, group) for group in groups])
        return np.column_stack([observed.best_by_start(self.scales, trait) for trait in terms.T.copy()])


class NullMaximaSearch:
    """Finds each replicate's best window, skipping those that cannot beat its maximum so far."""

    def __init__(self, windows: WindowStatistics, weights: Array, typical_maximum: float) -> None:
        """The bounds of z are tightest near `typical_maximum`. It changes the time, never the result."""
        self._windows, self._weights = windows, weights
        largest_variance = float(windows.diagonal.max())
        unit = largest_variance**0.5 if windows.scales.statistic == statistics.M else largest_variance
        self._cutoffs = maxima.cutoffs(windows.scales, unit, max(LOWEST_REFERENCE, typical_maximum))
        self._sums = empty_tile(len(weights) + 1)

    def raise_maxima(self, null_scores: Array, null_maxima: Array) -> None:
        """Raise the maxima of one tile's replicates, in place, from its unweighted scores."""
        scales, tile = self._windows.scales, maxima.WeightedTile(null_scores, self._weights, self._windows.diagonal)
        if scales.statistic == statistics.M and scales.lmin == scales.denominator.shape[1] == 1:
            maxima.raise_maxima_of_single_variants(scales, tile, null_maxima)
            return
        sums = maxima.cumulative_sums(scales.statistic, tile, self._cutoffs.unit, self._sums)
        if null_maxima[0] == -np.inf:  # a coarse look spares the climb from nothing, where every window is a record
            maxima.raise_maxima(scales, self._cutoffs, tile, sums, maxima.SIDE, null_maxima)
        maxima.raise_maxima(scales, self._cutoffs, tile, sums, 1, null_maxima)
