"""Draws as small integers, which take half the memory of float32 and a fraction of its time to add up.

The covariates are then taken out of each score, so that the integers stay as they were drawn.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.simd import LANES, LARGEST_INTEGER
from qscan_cli.stats.null.glm import GlmFit

FEWEST_SAMPLES = 4096  # with fewer there is little to gain
ROWS_AT_A_TIME = 512  # of a tile, so that their copy in float64 stays in the cache


class IntegerTile(NamedTuple):
    """Its pseudo-residuals are integers × units − IntegerDraws.columns · coefficients."""

    integers: Array  # (n, LANES) int16
    units: Array  # (LANES,)
    coefficients: Array  # (columns, LANES)


@dataclass(frozen=True)
class IntegerDraws:
    fit: GlmFit
    draw: Callable[[int, range], tuple[Array, Array | float]]  # (seed, replicates) -> their integers, and units
    are_cases: bool = False  # exact draws of y, from which μ is still to be taken; otherwise they are rounded
    keep_their_size: bool = False  # as NullModel.rescaled_pseudo_residuals do

    def columns(self) -> Array:
        """(n, columns): what is taken from the integers is a combination of these."""
        projection = self.fit.projection
        covariates = projection.basis * np.sqrt(projection.variance)[:, None]
        return (
            np.column_stack([covariates, projection.remove_covariates(self.fit.mu)]) if self.are_cases else covariates
        )

    def tile(self, integers: Array, units: Array) -> IntegerTile:
        basis = self.fit.projection.basis
        if self.are_cases:
            explained = _sums(integers, basis / np.sqrt(self.fit.projection.variance)[:, None])[0]
            return IntegerTile(integers, units, np.vstack([explained, np.ones(LANES)]))
        if not self.keep_their_size:
            return IntegerTile(integers, units, _sums(integers, basis)[0] * units)
        # The size is Σ w (e − Bc)², with w = 1 / spread² and c = Bᵀe.
        weights = self.fit.spread**-2
        weighted = basis * weights[:, None]
        products, squares = _sums(integers, np.column_stack([basis, weighted]), weights)
        explained, cross = np.split(products, 2)
        size = squares + np.sum(explained * (basis.T @ weighted @ explained - 2 * cross), axis=0)
        units = np.sqrt(self.fit.residuals**2 @ weights / size)
        return IntegerTile(integers, units, explained * units)


def _sums(integers: Array, columns: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """columnsᵀ·integers, and any weights·integers²."""
    products, squares = np.zeros((columns.shape[1], LANES)), np.zeros(LANES)
    for first in range(0, len(integers), ROWS_AT_A_TIME):
        rows = slice(first, first + ROWS_AT_A_TIME)
        values = integers[rows].astype(float)
        products += columns[rows].T @ values
        if weights is not None:
            squares += weights[rows] @ np.square(values, out=values)
    return products, squares


def largest_integer(n: int) -> int:
    """A minor allele has at most n copies, so no score can overflow int32."""
    return min(LARGEST_INTEGER, (2**31 - 1) // n)


def is_worth_rounding(fit: GlmFit) -> bool:
    """In the other families the samples' variances differ, and one unit would be too coarse for some."""
    return fit.family == "gaussian" and len(fit.mu) >= FEWEST_SAMPLES


def rounded(fit: GlmFit, draw: Callable[[int, range], Array]) -> IntegerDraws:
    """Any pseudo-residuals, each replicate to the finest unit that holds its largest."""

    def draw_and_round(seed: int, replicates: range) -> tuple[Array, Array]:
        drawn = draw(seed, replicates)
        units = np.maximum(drawn.max(axis=1), -drawn.min(axis=1)) / largest_integer(drawn.shape[1])
        drawn *= 1 / units[:, None]
        return np.rint(drawn, out=drawn).astype(np.int16), units

    return IntegerDraws(fit, draw_and_round)
