"""The choices of --null: how replicates are drawn from a null model.

Where it is safe they are drawn as small integers, which take half the memory of float32 and a fraction of its time to
add up. The covariates are then taken out of each score, so that the integers stay as they were drawn.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.trait_info import FIRST_DRAWS, ROUNDED, WITHIN_STRATA
from qscan_cli.kernels.simd import LANES, LARGEST_INTEGER
from qscan_cli.stats.family import Fit
from qscan_cli.stats.null_model import NullModel

FEWEST_SAMPLES = 4096  # with fewer, integers gain little
ROWS_AT_A_TIME = 1024  # of a tile: their copy in float32 stays in the cache, and its sums stay accurate


class NullSampler(ABC):
    needs_only_covariance = False  # traits that share Σ then share their replicates

    @abstractmethod
    def draw(self, model: NullModel, seed: int, replicates: range) -> Array:
        """Draws (replicates, n) pseudo-residuals."""

    def as_integers(self, model: NullModel) -> "IntegerDraws | None":
        """Gives the same draws as integers, where that is safe."""
        return None

    def version(self, model: NullModel) -> int:
        integers = self.as_integers(model)
        return ROUNDED if integers and not integers.are_cases else FIRST_DRAWS


class Resampling(NullSampler):
    """Draws from the trait's own distribution, as its family does it."""

    def draw(self, model: NullModel, seed: int, replicates: range) -> Array:
        return model.fit.family.resample(model, seed, replicates)

    def as_integers(self, model: NullModel) -> "IntegerDraws | None":
        return model.fit.family.resample_as_integers(model)

    def version(self, model: NullModel) -> int:
        return WITHIN_STRATA if model.fit.is_discrete and model.fit.has_covariates else super().version(model)


class NormalDraws(NullSampler):
    """Draws normal numbers with the model's covariance, as in the paper."""

    needs_only_covariance = True

    def draw(self, model: NullModel, seed: int, replicates: range) -> Array:
        return model.pseudo_residuals(model.normal_draws(seed, replicates))

    def as_integers(self, model: NullModel) -> "IntegerDraws | None":
        """Which traits share these draws must not matter, so nothing is asked of the trait's own values. Unless the
        family is linear, the samples' variances differ, and one unit would be too coarse for some."""
        if model.fit.family.is_linear and is_worth_integers(model.fit):
            return rounded(model.fit, partial(self.draw, model))
        return None


def permuted_residuals(model: NullModel, seed: int, replicates: range) -> Array:
    """Divides the residuals by their spread, permutes them within any strata, and multiplies them by it again."""
    spread = model.fit.spread
    return model.rescaled_pseudo_residuals(model.shuffles(seed, replicates, model.fit.residuals / spread) * spread)


class IntegerTile(NamedTuple):
    """Its pseudo-residuals are integers × units − IntegerDraws.columns · coefficients."""

    integers: Array  # (n, LANES) int16
    units: Array  # (LANES,)
    coefficients: Array  # (columns, LANES)


@dataclass(frozen=True)
class IntegerDraws:
    fit: Fit
    draw: Callable[[int, range], tuple[Array, Array | float]]  # (seed, replicates) -> their integers, and units
    are_cases: bool = False  # exact draws of y, from which μ is still to be taken; otherwise they are rounded
    keep_their_size: bool = False  # as NullModel.rescaled_pseudo_residuals do

    def columns(self) -> Array:
        """Returns (n, columns): what is taken from the integers is a combination of these."""
        projection = self.fit.projection
        covariates = projection.basis * np.sqrt(projection.variance)[:, None]
        if self.are_cases:
            return np.column_stack([covariates, projection.remove_covariates(self.fit.mu)])
        return covariates

    def tile(self, integers: Array, units: Array) -> IntegerTile:
        explained = _column_sums(integers, self._to_coefficients)
        if self.are_cases:
            explained = np.vstack([explained, np.ones(LANES)])
        elif self.keep_their_size:
            units = np.sqrt(self.fit.residuals**2 @ self.fit.spread**-2 / self._sizes(integers, explained))
        return IntegerTile(integers, units.astype(np.float32), (explained * units).astype(np.float32))

    @cached_property
    def _to_coefficients(self) -> Array:
        projection = self.fit.projection
        return (projection.basis / np.sqrt(projection.variance)[:, None]).astype(np.float32)

    def _sizes(self, integers: Array, explained: Array) -> Array:
        """Computes Σ w (e − Bc)², for the integers e, their coefficients c, the basis B and w = 1 / spread²."""
        basis = self.fit.projection.basis
        weights = self.fit.spread[:, None] ** -2
        squares = _column_sums(integers, weights.astype(np.float32), squared=True)[0]
        if self.fit.extra_spread is None:
            return squares - np.sum(explained**2, axis=0)
        weighted = basis * weights
        cross = _column_sums(integers, weighted.astype(np.float32))
        return squares + np.sum(explained * (basis.T @ weighted @ explained - 2 * cross), axis=0)


def _column_sums(integers: Array, columns: Array, squared: bool = False) -> Array:
    """Multiplies the transpose of (n, k) columns by a tile of integers, or by their squares."""
    total = np.zeros((columns.shape[1], LANES))
    for first in range(0, len(integers), ROWS_AT_A_TIME):
        values = integers[first : first + ROWS_AT_A_TIME].astype(np.float32)
        total += columns[first : first + ROWS_AT_A_TIME].T @ (np.square(values, out=values) if squared else values)
    return total


def largest_integer(n: int) -> int:
    """A minor allele has at most n copies, so no score can overflow int32."""
    return min(LARGEST_INTEGER, (2**31 - 1) // n)


def is_worth_integers(fit: Fit) -> bool:
    return len(fit.mu) >= FEWEST_SAMPLES


def rounded(fit: Fit, draw: Callable[[int, range], Array]) -> IntegerDraws:
    """Rounds any pseudo-residuals, each replicate to the finest unit that holds its largest."""

    def draw_and_round(seed: int, replicates: range) -> tuple[Array, Array]:
        drawn = draw(seed, replicates)
        units = np.maximum(drawn.max(axis=1), -drawn.min(axis=1)) / largest_integer(drawn.shape[1])
        drawn *= 1 / units[:, None]
        return np.rint(drawn, out=drawn).astype(np.int16), units

    return IntegerDraws(fit, draw_and_round)
