"""A model's pseudo-residuals in tiles, and the null scores that they give."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan import band, null_scores, random
from qscan_cli.kernels.scan.random import AT_A_TIME
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.draws import IntegerDraws, IntegerTile, NullSampler
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.replicates import empty_tile, n_tiles

NEGLIGIBLE = 1e-5  # of a variant's variance: rounded draws may leave out doses that together hold less

T = TypeVar("T")


class Tiles(Generic[T]):
    """A tile is a function of the seed and the model alone, so it can be kept or made again."""

    def __init__(self, make: Callable[[range], T], replicates: int, keep: bool) -> None:
        self._make = make
        self._keep = keep
        self._count = n_tiles(replicates)
        self._kept: dict[int, T] = {}
        self._locks = [threading.Lock() for _ in range(self._count)]

    def __iter__(self) -> Iterator[T]:
        for index in range(self._count):
            yield self._kept_tile(index) if self._keep else self._new_tile(index)

    def _new_tile(self, index: int) -> T:
        return self._make(range(index * LANES, (index + 1) * LANES))

    def _kept_tile(self, index: int) -> T:
        """While another thread makes it, this one makes later tiles."""
        for other in range(index, self._count):
            if index in self._kept:
                break
            if self._locks[other].acquire(blocking=False):
                try:
                    self._make_once(other)
                finally:
                    self._locks[other].release()
        with self._locks[index]:
            self._make_once(index)
        return self._kept[index]

    def _make_once(self, index: int) -> None:
        if index not in self._kept:
            self._kept[index] = self._new_tile(index)


class PseudoResiduals:
    """One set of replicates, in `integer_tiles` if it has `integers`, and otherwise in `float_tiles`."""

    def __init__(self, model: NullModel, null: NullSampler, seed: int, replicates: int, keep: bool) -> None:
        self._draw = partial(null.draw, model, seed)
        self._seed = seed
        self.n_samples = len(model.residuals)
        self.integers = null.as_integers(model)
        self.float_tiles = Tiles(self._float_tile, replicates, keep)
        self.integer_tiles = Tiles(self._integer_tile, replicates, keep)

    def _float_tile(self, replicates: range) -> Array:
        tile = empty_tile(self.n_samples)
        for lane in range(0, LANES, AT_A_TIME):
            random.fill_lanes(self._draw(replicates[lane : lane + AT_A_TIME]), tile, lane)
        return tile

    def _integer_tile(self, replicates: range) -> IntegerTile:
        assert self.integers
        tile, units = empty_tile(self.n_samples, np.int16), np.empty(LANES)
        for lane in range(0, LANES, AT_A_TIME):
            lanes = slice(lane, lane + AT_A_TIME)
            drawn, units[lanes] = self.integers.draw(self._seed, replicates[lanes])
            random.fill_lanes(drawn, tile, lane)
        return self.integers.tile(tile, units)


class FloatScorer:
    def __init__(self, carriers: Carriers, n_samples: int) -> None:
        self._regrouped = null_scores.by_sample_range(*carriers.arrays, n_samples)

    def score(self, tile: Array, out: Array) -> None:
        out.fill(0)
        null_scores.add_null_scores(*self._regrouped, tile, out)


class IntegerScorer:
    def __init__(self, carriers: Carriers, variances: Array, draws: IntegerDraws) -> None:
        n, negligible = len(draws.fit.mu), variances * (0 if draws.are_cases else NEGLIGIBLE)
        indptr, samples, wholes, *fractions = null_scores.split_doses(*carriers.arrays, negligible)
        neighbours = null_scores.likely_neighbours(indptr, samples)
        self._steps = null_scores.Steps(*null_scores.differences(indptr, samples, wholes, neighbours, n), *fractions)
        self._loadings = band.g_transpose_times(*carriers.arrays, draws.columns()).astype(np.float32)
        self._sums = empty_tile(self._steps.rows.max() + 1, np.int32)

    def score(self, tile: IntegerTile, out: Array) -> None:
        null_scores.integer_null_scores(self._steps, self._loadings, *tile, self._sums, out)


class NullScorer:
    """Gives some variants' null scores, for the PseudoResiduals of any trait with their Σ."""

    def __init__(self, carriers: Carriers, variances: Array) -> None:
        self._carriers = carriers
        self._variances = variances
        self._scores = empty_tile(len(carriers))
        self._of_floats: FloatScorer | None = None
        self._of_integers: IntegerScorer | None = None

    def null_scores(self, draws: PseudoResiduals) -> Iterator[Array]:
        """Gives Gᵀr as (variants, LANES), tile by tile. Each overwrites the one before."""
        if draws.integers:
            self._of_integers = self._of_integers or IntegerScorer(self._carriers, self._variances, draws.integers)
            for integer_tile in draws.integer_tiles:
                self._of_integers.score(integer_tile, self._scores)
                yield self._scores
        else:
            self._of_floats = self._of_floats or FloatScorer(self._carriers, draws.n_samples)
            for tile in draws.float_tiles:
                self._of_floats.score(tile, self._scores)
                yield self._scores
