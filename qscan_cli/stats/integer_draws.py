"""Pseudo-residuals as small integers, whose sums are exact and fast. The covariates are taken out of each score.

A tile's integers come from a table, in which each sample has a place and reads LANES numbers from there on. A sample
may have a row of its own. But where samples can be exchanged, their rows overlap: the values are shuffled into a ring,
and replicate b gives each sample the value b places beyond its own. Each replicate is then a true permutation, for one
number a sample in place of LANES. The places are random, so the replicates are as good as independent.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.base.trait_info import TABLED
from qscan_cli.kernels.scan import null_scores, random
from qscan_cli.kernels.scan.null_scores import Steps, TableRows
from qscan_cli.kernels.scan.random import AT_A_TIME
from qscan_cli.kernels.simd import FACTOR_BITS, LANES, LARGEST_INTEGER, LOOK_AHEAD
from qscan_cli.stats.copula import normal_quantile
from qscan_cli.stats.kinship import BlockDiagonal
from qscan_cli.stats.null_model import MixedModel, NullModel
from qscan_cli.stats.null_scores import DrawForm, NullScorer
from qscan_cli.stats.replicates import empty_tile, in_order_of, permutations, tile_bytes, uniforms

LARGEST_IN_A_TABLE = 2**15 - 1
ROWS_AT_A_TIME = 1024  # of a tile: their copy in float32 stays in the cache, and its sums stay accurate
NEGLIGIBLE = 1e-5  # of a variant's variance: rounded draws may leave out doses that together hold less
FEWEST_EXCHANGED = 4096  # in the ring, and beside it: each of the two keeps its own residuals
BEYOND_ANY_Z = 16
USES_FOR_A_COPY = 4  # with more fractions for each number of a table, as in imputed data, its copy in float32 pays
# The places and the rings take the random numbers of replicates that no run has.
PLACES, RINGS = range(2**40, 2**40 + 1), 2**41


class IntegerTile(NamedTuple):
    """Its pseudo-residuals are its integers × units, less the model's covariate_loadings · coefficients."""

    table: Array  # int16
    units: Array  # (LANES,)
    coefficients: Array  # (q, LANES)


def largest_integer(n: int) -> int:
    """A minor allele has at most n copies, so no score can overflow int32."""
    return min(LARGEST_INTEGER, (2**31 - 1) // n)


def table_rows(places: Array, shares: Array) -> TableRows:
    """With a share of 1, the largest number of a table gives the largest integer."""
    factors = np.rint(shares * (largest_integer(len(places)) << FACTOR_BITS) / (LARGEST_IN_A_TABLE + 1))
    return TableRows(
        np.pad(places.astype(np.int32), (0, LOOK_AHEAD)), np.pad(factors.astype(np.int16), (0, LOOK_AHEAD))
    )


class IntegerDraws(DrawForm[IntegerTile]):
    version = TABLED
    negligible = NEGLIGIBLE

    @cached_property
    def rows(self) -> TableRows:
        """By default each sample has a row of its own."""
        return table_rows(np.arange(self.n_samples) * LANES, np.ones(self.n_samples))

    @property
    def tile_bytes(self) -> int:
        return tile_bytes(self.n_samples, np.int16)

    def _sums(self, table: Array, weightings: Sequence[Array], of_squares: Array) -> tuple[Array, Array]:
        """Gives, for each weighting of the samples, the fit's basis transposed times the weighted integers, (q, LANES).
        Also sums their squares, with the weights `of_squares`."""
        basis = self.model.fit.projection.basis
        sums, squares = np.zeros((len(weightings), basis.shape[1], LANES)), np.zeros(LANES)
        room = empty_tile(ROWS_AT_A_TIME)
        for first in range(0, self.n_samples, ROWS_AT_A_TIME):
            rows = slice(first, first + ROWS_AT_A_TIME)
            integers = room[: len(basis[rows])]
            squares += null_scores.integers_of(self.rows, table, first, of_squares, integers)
            for own, weights in zip(sums, weightings, strict=True):
                own += null_scores.weighted_rows(basis[rows], weights[rows]).T @ integers
        return sums, squares

    def _tile(self, table: Array, units: Array) -> IntegerTile:
        roots = self.model.fit.projection.variance**-0.5
        (along_basis,), _ = self._sums(table, [roots], roots)
        return _in_float32(table, units, self.model.coefficients(along_basis))

    def _sums_of_integers(self, variants: NullScorer, parts: Iterable[IntegerTile]) -> Iterator[IntegerTile]:
        """Gives each tile back once Gᵀ times its integers stands in `variants.scores`."""
        steps = variants.once(_steps, self.n_samples, self.negligible)
        of_steps = null_scores.rows_of(self.rows, steps.samples[: steps.indptr[-1] + LOOK_AHEAD])
        n_fractions = steps.fraction_indptr[-1]
        places, factors = null_scores.rows_of(self.rows, steps.fraction_samples[: n_fractions + LOOK_AHEAD])
        fractions = steps.fractions[:n_fractions] * factors[:n_fractions]
        fractions *= 2.0**-FACTOR_BITS
        sums = empty_tile(steps.rows.max() + 1, np.int32)
        for tile in parts:
            is_worth_floats = n_fractions > USES_FOR_A_COPY * len(tile.table)
            of_fractions = tile.table.astype(np.float32) if is_worth_floats else tile.table, places, fractions
            null_scores.integer_null_scores(steps, of_steps, of_fractions, tile.table, sums, variants.scores)
            yield tile

    def null_scores(self, variants: NullScorer, parts: Iterable[IntegerTile]) -> Iterator[Array]:
        for tile in self._sums_of_integers(variants, parts):
            null_scores.take_out_covariates(variants.scores, tile.units, variants.loadings, tile.coefficients)
            yield variants.scores


def _in_float32(table: Array, units: Array, coefficients: Array) -> IntegerTile:
    return IntegerTile(table, units.astype(np.float32), (coefficients * units).astype(np.float32))


def _steps(variants: NullScorer, n_samples: int, negligible: float) -> Steps:
    indptr, samples, wholes, *fractions = null_scores.split_doses(
        *variants.carriers.arrays, variants.variances * negligible
    )
    neighbours = null_scores.likely_neighbours(indptr, samples)
    return Steps(*null_scores.differences(indptr, samples, wholes, neighbours, n_samples), *fractions)


def _rounded(values: Array, largest: Array | float) -> Array:
    return np.rint(values * (LARGEST_IN_A_TABLE / largest)).astype(np.int16)


def _unit(largest: Array | float, n: int) -> Array:
    """Of the integers that a table gives, with a share of 1, where it was `_rounded` with this largest value."""
    return np.broadcast_to(largest / largest_integer(n) * (LARGEST_IN_A_TABLE + 1) / LARGEST_IN_A_TABLE, LANES)


class RoundedDraws(IntegerDraws):
    """Any pseudo-residuals, each replicate in the finest unit that holds its largest."""

    def __init__(self, model: NullModel, draw: Callable[[int, range], Array]) -> None:
        super().__init__(model)
        self._draw = draw

    def draw(self, seed: int, replicates: range) -> IntegerTile:
        table, largest = empty_tile(self.n_samples, np.int16), np.empty(LANES)
        for lane in range(0, LANES, AT_A_TIME):
            lanes = slice(lane, lane + AT_A_TIME)
            drawn = self._draw(seed, replicates[lanes])
            largest[lanes] = np.maximum(drawn.max(axis=1), -drawn.min(axis=1))
            random.fill_lanes(_rounded(drawn, largest[lanes, None]), table, lane)
        return self._tile(table.ravel(), _unit(largest, self.n_samples))


class Shifted(IntegerDraws):
    """Draws whose samples, or most of them, share a ring."""

    @cached_property
    def _random_order(self) -> Array:
        return permutations(0, PLACES, np.arange(self.n_samples))[0]

    @abstractmethod
    def ring(self, seed: int, replicates: range) -> Array:
        """Draws a tile's values, with LANES − 1 more than there are places."""

    @property
    def tile_bytes(self) -> int:
        return tile_bytes(self.n_samples, np.int16) // LANES

    @property
    def working_bytes(self) -> int:
        return tile_bytes(self.n_samples) // 4


def _of_ring(replicates: range) -> range:
    return range(RINGS + replicates.start, RINGS + replicates.start + 1)


class ShiftedNormals(Shifted):
    """Standard normal draws, for unrelated samples."""

    @cached_property
    def rows(self) -> TableRows:
        return table_rows(self._random_order, np.ones(self.n_samples))

    def ring(self, seed: int, replicates: range) -> Array:
        return special.ndtri(uniforms(seed, _of_ring(replicates), self.n_samples + LANES - 1)[0])

    def draw(self, seed: int, replicates: range) -> IntegerTile:
        ring = self.ring(seed, replicates)
        largest = np.abs(ring).max()
        return self._tile(_rounded(ring, largest), _unit(largest, self.n_samples))


class ShiftedResiduals(Shifted):
    """The `permuted_residuals` of a linear family without strata.

    Relatives cannot share the ring, so they and some others are *apart*: they exchange their residuals among
    themselves, by the model's copula, and have rows of their own at the head of the table.
    """

    @cached_property
    def apart(self) -> Array:
        """Pedigree by pedigree, so that relatives lie side by side in memory."""
        if not isinstance(self.model, MixedModel):
            return np.empty(0, int)
        related = np.concatenate([members.ravel() for members, _ in self.model.weights.blocks])
        others = self._all_but(related)
        return np.concatenate([related, others[:FEWEST_EXCHANGED] if len(others) >= 2 * FEWEST_EXCHANGED else others])

    def _all_but(self, samples: Array) -> Array:
        return self._random_order[np.isin(self._random_order, samples, invert=True, kind="table")]

    @cached_property
    def in_ring(self) -> Array:
        """The other samples, by their places."""
        return self._all_but(self.apart)

    @cached_property
    def _exchanged(self) -> Array:
        return self.model.fit.residuals / self.model.fit.spread

    @cached_property
    def _scales(self) -> Array:
        """What the ring's samples multiply their values by."""
        return (self.model.fit.spread * self.model.weights.diagonal)[self.in_ring]

    @cached_property
    def rows(self) -> TableRows:
        places, shares = np.empty(self.n_samples, int), np.ones(self.n_samples)
        places[self.apart] = np.arange(len(self.apart)) * LANES
        places[self.in_ring] = len(self.apart) * LANES + np.arange(len(self.in_ring))
        shares[self.in_ring] = self._scales / self._scales.max(initial=0)
        return table_rows(places, shares)

    @property
    def tile_bytes(self) -> int:
        return super().tile_bytes + tile_bytes(len(self.apart), np.int16)

    @property
    def working_bytes(self) -> int:
        return super().working_bytes + 4 * tile_bytes(len(self.apart))

    def ring(self, seed: int, replicates: range) -> Array:
        (shuffled,) = permutations(seed, _of_ring(replicates), self._exchanged[self.in_ring])
        return np.concatenate([shuffled, shuffled[: LANES - 1]])

    @cached_property
    def _relatives(self) -> tuple[BlockDiagonal, BlockDiagonal]:
        """The root of the copula's correlation, and W, among the samples apart."""
        model = self.model
        assert isinstance(model, MixedModel)
        return model.copula.root_among(self.apart), model.weights.among(self.apart)

    def of_those_apart(self, seed: int, replicates: range) -> Array:
        """Draws their e, (replicates, samples apart)."""
        z = self._relatives[0].times(normal_quantile(uniforms(seed, replicates, len(self.apart))))
        z /= 2 * BEYOND_ANY_Z  # only their order matters, so this serves for Φ
        drawn = in_order_of(np.add(z, 0.5, out=z), self._exchanged[self.apart])
        return np.multiply(drawn, self.model.fit.spread[self.apart], out=drawn)

    def draw(self, seed: int, replicates: range) -> IntegerTile:
        own_rows, own_sizes = empty_tile(len(self.apart)), np.zeros(LANES)
        for lane in range(0, LANES if len(self.apart) else 0, AT_A_TIME):
            drawn = self.of_those_apart(seed, replicates[lane : lane + AT_A_TIME])
            weighted = self._relatives[1].times(drawn)
            own_sizes[lane : lane + AT_A_TIME] = np.einsum("ij,ij->i", drawn, weighted)
            random.fill_lanes(weighted, own_rows, lane)
        ring = self.ring(seed, replicates) * self._scales.max(initial=0)
        largest = float(max(max(own.max(initial=0), -own.min(initial=0)) for own in (own_rows, ring)))
        table = np.concatenate([_rounded(own_rows.ravel(), largest), _rounded(ring, largest)])
        coefficients, sizes = self._coefficients_and_sizes(table)
        sizes += own_sizes / _unit(largest, self.n_samples) ** 2
        return _in_float32(table, np.sqrt(self.model.observed_size / sizes), coefficients)

    def _coefficients_and_sizes(self, table: Array) -> tuple[Array, Array]:
        """The sizes are those of `rescaled_pseudo_residuals`, without the part eᵀWe of the samples apart."""
        model, ones = self.model, np.ones(self.n_samples)
        if model.has_relatives or model.fit.extra_spread is None:
            weights = 1 / model.weights.diagonal
            weights[self.apart] = 0
            (along_basis,), squares = self._sums(table, [ones], weights)
            coefficients = model.coefficients(along_basis)
            return coefficients, squares - np.sum(coefficients**2, axis=0)
        # Σ w (e − Bc)², for the integers e, their coefficients c, the basis B and w = 1 / spread²
        weights = model.fit.spread**-2
        (coefficients, cross), squares = self._sums(table, [ones, weights], weights)
        return coefficients, squares + np.sum(coefficients * (self._weighted_basis @ coefficients - 2 * cross), axis=0)

    @cached_property
    def _weighted_basis(self) -> Array:
        scaled = self.model.fit.projection.basis / self.model.fit.spread[:, None]
        return scaled.T @ scaled
