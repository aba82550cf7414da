"""The null distribution of the sum of m carriers' residuals, from the little that a summary says of them."""

from typing import Protocol

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import carrier_sums as kernels

BINS = 1024
MOST_CONVOLVED = 64  # larger sums are nearly normal
POINTS = 2048  # the most in a table
NEGLIGIBLE_TAIL = 1e-16
NORMAL_REACH = 8.2  # as far as a uniform of 52 bits goes


class CarrierSums(Protocol):
    def draw(self, counts: Array, case_shares: Array, streams: Array, first: int, out: Array) -> None:
        """Standardised sums, as in kernels/scan/carrier_sums.py."""


def histogram_of(residuals: Array) -> Array:
    """Its bins are equal, and the least and the largest residual are the middles of the outer ones."""
    places = (residuals - residuals.min()) / np.ptp(residuals) * (BINS - 1)
    return np.bincount(np.round(places).astype(int), minlength=BINS)


class BinomialSums:
    def draw(self, counts: Array, case_shares: Array, streams: Array, first: int, out: Array) -> None:
        kernels.draw_binomials(counts, case_shares, streams, first, out)


class HistogramSums:
    def __init__(self, histogram: Array) -> None:
        one = histogram / histogram.sum(dtype=float)
        normal = np.diff(special.ndtr(np.linspace(-NORMAL_REACH, NORMAL_REACH, POINTS + 1)))
        cumulative, origins, steps = np.ones((1 + MOST_CONVOLVED, POINTS)), *np.empty((2, 1 + MOST_CONVOLVED))
        for row, chances in enumerate([normal, *_convolutions(one)]):
            cumulative[row, : len(chances) - 1] = np.minimum(np.cumsum(chances[:-1]) / chances.sum(), 1)
            origins[row], steps[row] = _standardising(chances)
        origin, step = _standardising(one)
        skewness = float(one @ (origin + step * np.arange(len(one))) ** 3)
        self._tables = kernels.Tables(cumulative, kernels.guides_of(cumulative), origins, steps, skewness)

    def draw(self, counts: Array, case_shares: Array, streams: Array, first: int, out: Array) -> None:
        kernels.draw_from_tables(self._tables, counts, streams, first, out)


def _convolutions(one: Array) -> list[Array]:
    """The sums of 1 to MOST_CONVOLVED draws. When they outgrow a table, they go on with bins twice as wide."""
    sums = [one]
    while len(sums) < MOST_CONVOLVED:
        chances = np.convolve(sums[-1], one)
        chances = chances[(np.cumsum(chances) > NEGLIGIBLE_TAIL) & (np.cumsum(chances[::-1]) > NEGLIGIBLE_TAIL)[::-1]]
        while len(chances) > POINTS:
            chances, one = _coarser(chances), _coarser(one)
        sums.append(chances)
    return sums


def _coarser(chances: Array) -> Array:
    return np.add.reduceat(chances, np.arange(0, len(chances), 2))


def _standardising(chances: Array) -> tuple[float, float]:
    """The origin and step of the grid on which they have mean 0 and variance 1."""
    points = np.arange(len(chances))
    mean = chances @ points / chances.sum()
    sd = np.sqrt(chances @ (points - mean) ** 2 / chances.sum())
    return float(-mean / sd), float(1 / sd)
