"""The test of a region that was not searched for: its statistic among the replicates', also less its top variant."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.stats.scores import Band
from qscan_cli.stats.sets import RankedNull
from qscan_cli.stats.windows import ListedWindows, Spans, statistics_of

KEPT_REPLICATES = 10_000  # all are kept up to so many; beyond that, only those that are among the best,
BEST_REPLICATES = 1_000  # so many, of some test


class LeftOut(ListedWindows):
    """Window j is a region without its variant j, and the last is the whole. A band of width 1 stands for all of Σ."""

    def __init__(self, statistic: str, band: Band, weights: Array) -> None:
        self.weights = weights
        self._weighted = band.weighted(weights)
        spans = Spans(*np.zeros((3, len(weights) + 1), int))
        super().__init__(statistic, self._weighted.narrowed(1), spans, n_starts=1)
        if len(weights) == 1:
            self._denominator[0] = np.inf

    def _sums(self, columns: Array) -> Array:
        return columns.sum(axis=0) - np.pad(columns, ((0, 1), (0, 0)))

    def _moments(self, band: Band) -> tuple[Array, Array, Array]:
        if self._weighted.width == 1:
            return super()._moments(band)
        upper = self._weighted.upper_triangle()
        sigma = upper + np.triu(upper, 1).T
        d = np.append(self._diagonal, 0)
        if self._is_burden:
            return sigma.sum() - 2 * np.append(sigma.sum(axis=1), 0) + d, d, d
        square = sigma @ sigma
        second, third = np.append(np.diag(square), 0), np.append(np.sum(square * sigma, axis=1), 0)
        return d.sum() - d, second.sum() - 2 * second + d**2, third.sum() - 3 * third + 3 * d * second - d**3

    def strengths(self, scores: Array) -> Array:
        """Gives the windows' statistics on a normal scale, roughly, so that tests can be compared."""
        statistics = self.statistics(scores * self.weights)
        if not self._is_burden:
            return statistics
        log_p = special.log_ndtr(-np.sqrt(np.maximum(statistics, 1e-12))) + np.log(2)
        return np.where(statistics > -np.inf, -special.ndtri_exp(log_p), -np.inf)

    def window(self, k: int) -> "Window":
        kept = np.arange(len(self.weights)) != k
        factors = self.weights * kept if self._is_burden else self.weights**2 * kept
        centre = 0.0 if self._is_burden else self._diagonal @ kept
        return Window(self._code, not self._is_burden, factors, centre, self._denominator[k], self._shape[k])


class Window(NamedTuple):
    """Its numerator is the sum of the scores or their squares, times the factors, less the centre."""

    code: int
    of_squares: bool
    factors: Array
    centre: float
    denominator: float
    shape: float


class ManyWindows:
    """Computes the statistics of many regions' windows at once."""

    def __init__(self, windows: Sequence[tuple[int, Window]], n_variants: int) -> None:
        """Each window comes after the row of its region's first variant."""
        from scipy import sparse

        columns = [first + np.arange(len(own.factors)) + n_variants * own.of_squares for first, own in windows]
        factors = np.concatenate([own.factors for _, own in windows])
        indptr = np.cumsum([0, *map(len, columns)])
        self._sums: Any = sparse.csr_array((factors, np.concatenate(columns), indptr), (len(windows), 2 * n_variants))
        scales = [(own.code, own.centre, own.denominator, own.shape) for _, own in windows]
        self._codes, self._centres, self._denominators, self._shapes = np.array(scales).T[:, :, None]

    def statistics(self, scores: Array) -> Array:
        """Gives (windows, columns) from unweighted scores (variants, columns)."""
        numerators = self._sums @ np.vstack([scores, np.square(scores, dtype=float)]) - self._centres
        for code in np.unique(self._codes).tolist():
            own = self._codes[:, 0] == code
            numerators[own] = statistics_of(int(code), numerators[own], self._denominators[own], self._shapes[own])
        return numerators


class RunningRanks:
    """One region's p-value over its tests, from any number of replicates, in a memory that stays the same."""

    def __init__(self, observed: Array) -> None:
        self._observed = observed
        self._kept = np.empty((len(observed), 0), np.float32)
        self._seen = 0
        self._first_p: float | None = None  # from the replicates so far, when some were first dropped

    def add(self, replicates: Array) -> None:
        """Takes (tests, replicates)."""
        if self._kept.shape[1] >= KEPT_REPLICATES:
            self._first_p = self._first_p or self.p()
            best = np.argsort(-self._kept, axis=1)[:, :BEST_REPLICATES]
            self._kept = self._kept[:, np.unique(best)]
        self._kept = np.hstack([self._kept, replicates], dtype=np.float32, casting="same_kind")
        self._seen += replicates.shape[1]

    def p(self) -> float:
        """A region that is not among the best has a p-value so large that the first replicates give it well enough."""
        ranked = RankedNull(self._kept)
        if self._first_p and ranked.ranks(self._observed).min() > BEST_REPLICATES:
            return self._first_p
        return ranked.p(self._observed) * (self._kept.shape[1] + 1) / (self._seen + 1)
