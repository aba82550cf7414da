"""A disease's replicates, held as their cases. μ and the covariates are taken out of each score. Nothing is rounded."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.trait_info import FIRST_DRAWS
from qscan_cli.kernels.scan import band, null_scores, random
from qscan_cli.kernels.scan.null_scores import LISTED_TILES, CaseLists, TableRows
from qscan_cli.kernels.scan.random import AT_A_TIME
from qscan_cli.kernels.simd import FACTOR_BITS, LANES
from qscan_cli.stats.integer_draws import IntegerDraws, IntegerTile
from qscan_cli.stats.null_model import NullModel
from qscan_cli.stats.null_scores import DrawForm, NullScorer
from qscan_cli.stats.replicates import empty_tile

# Lists are faster than a table up to a share of entries that grows with the samples, as the table leaves the caches.
LARGEST_SHARE, SHARE_BY_SAMPLE = 0.1, 5e-7
ENTRY_BYTES, ENTRY_BYTES_WHILE_DRAWING = 6, 24
MOST_SCORE_BYTES = 128 << 20
CASE = 16  # in a table, whose factors make it exactly 1
ONES = np.ones(LANES, np.float32)

DrawCases = Callable[[int, range], Iterator[Array]]  # from the seed and the replicates, it lists each one's cases


def _entries(model: NullModel) -> float:
    """Bounds the expected entries of one replicate's WΛ⁻¹y: its cases and all their relatives."""
    mu = model.fit.mu
    entries = mu.sum()
    for members, _ in model.weights.blocks:
        cases = mu[members].sum(axis=1)
        entries += np.sum(members.shape[1] * np.minimum(cases, 1) - cases)
    return entries


def are_few_enough(model: NullModel) -> bool:
    n = len(model.residuals)
    return _entries(model) / n <= min(LARGEST_SHARE, SHARE_BY_SAMPLE * n)


class Centre:
    """The mean of v = WΛ⁻¹y. A replicate's r is v − mean − C·c, where c are the coefficients of v − mean."""

    def __init__(self, model: NullModel) -> None:
        projection = model.fit.projection
        (self._mean,) = model.weights.times((model.fit.mu / projection.variance)[None])
        along_basis = self._mean * projection.variance**-0.5 @ projection.basis
        self._coefficients = model.coefficients(along_basis[:, None])

    def loadings(self, variants: NullScorer) -> Array:
        """Gives the variants' loadings, with one more column for the mean."""
        of_mean = band.g_transpose_times(*variants.carriers.arrays, self._mean[:, None])
        return np.hstack([variants.loadings, of_mean], dtype=np.float32)

    def coefficients(self, of_cases: Array) -> Array:
        """Gives those that go with `loadings`, from the (q, LANES) of v itself."""
        return np.vstack([of_cases - self._coefficients, ONES], dtype=np.float32)


class ListedPart(NamedTuple):
    lists: CaseLists  # v = WΛ⁻¹y, which is y itself among unrelated samples
    coefficients: list[Array]  # of each tile


class ListedCases(DrawForm[ListedPart]):
    """For each sample, the replicates in which it is a case, or a relative is. That suits a rare disease."""

    tiles_in_a_part = LISTED_TILES

    def __init__(self, model: NullModel, draw: DrawCases) -> None:
        super().__init__(model)
        self._draw = draw

    @property
    def tile_bytes(self) -> int:
        return int(ENTRY_BYTES * LANES * _entries(self.model)) + 4 * self.n_samples // self.tiles_in_a_part

    @property
    def working_bytes(self) -> int:
        return max(MOST_SCORE_BYTES, self.tiles_in_a_part * self.tile_bytes * ENTRY_BYTES_WHILE_DRAWING // ENTRY_BYTES)

    @cached_property
    def _centre(self) -> Centre:
        return Centre(self.model)

    def _by_sample(self, seed: int, replicates: range) -> Any:
        from scipy import sparse

        cases = [own.astype(np.int32) for own in self._draw(seed, replicates)]
        indptr = np.cumsum([0, *map(len, cases)], dtype=np.int32)
        shape = self.n_samples, len(replicates)
        y = sparse.csc_array((np.ones(indptr[-1], np.float32), np.concatenate(cases), indptr), shape).tocsr()
        if not self.model.has_relatives:
            return y
        return (self.model.sparse_weights / self.model.fit.projection.variance).astype(np.float32).tocsr() @ y

    def draw(self, seed: int, replicates: range) -> ListedPart:
        v = self._by_sample(seed, replicates)
        lists = CaseLists(v.indptr.astype(np.int64), v.indices.astype(np.uint16), v.data)
        projection = self.model.fit.projection
        along_basis = null_scores.lists_times(lists, projection.basis, projection.variance**-0.5, len(replicates))
        by_tile = np.split(self.model.coefficients(along_basis.T), len(replicates) // LANES, axis=1)
        return ListedPart(lists, [np.ascontiguousarray(self._centre.coefficients(own)) for own in by_tile])

    def null_scores(self, variants: NullScorer, parts: Iterable[ListedPart]) -> Iterator[Array]:
        loadings = self._centre.loadings(variants)
        at_a_time = min(LISTED_TILES, max(1, MOST_SCORE_BYTES // max(1, variants.scores.nbytes)))
        room = empty_tile(at_a_time * len(loadings)).reshape(at_a_time, len(loadings), LANES)
        for lists, by_tile in parts:
            for first in range(0, len(by_tile), at_a_time):
                scores = room[: len(by_tile) - first]
                null_scores.listed_null_scores(*variants.carriers.arrays, lists, first, scores)
                for tile, coefficients in zip(scores, by_tile[first:], strict=False):
                    null_scores.take_out_covariates(tile, ONES, loadings, coefficients)
                    yield tile


class TabledCases(IntegerDraws):
    """A 0 or 1 for each of the unrelated samples. That suits a common disease."""

    version = FIRST_DRAWS
    negligible = 0

    def __init__(self, model: NullModel, draw: DrawCases) -> None:
        super().__init__(model)
        self._draw = draw

    @cached_property
    def _centre(self) -> Centre:
        return Centre(self.model)

    @cached_property
    def rows(self) -> TableRows:
        places, factors = super().rows
        return TableRows(places, np.full_like(factors, 2**FACTOR_BITS // CASE))

    def draw(self, seed: int, replicates: range) -> IntegerTile:
        table = empty_tile(self.n_samples, np.int16)
        drawn = self._draw(seed, replicates)
        for lane in range(0, LANES, AT_A_TIME):
            rows = np.zeros((AT_A_TIME, self.n_samples), np.int16)
            for row, cases in zip(rows, drawn, strict=False):
                row[cases] = CASE
            random.fill_lanes(rows, table, lane)
        roots = self.model.fit.projection.variance**-0.5
        (along_basis,), _ = self._sums(table.ravel(), [roots], roots)
        return IntegerTile(table.ravel(), ONES, self._centre.coefficients(along_basis))

    def null_scores(self, variants: NullScorer, parts: Iterable[IntegerTile]) -> Iterator[Array]:
        loadings = self._centre.loadings(variants)
        for tile in self._sums_of_integers(variants, parts):
            null_scores.take_out_covariates(variants.scores, ONES, loadings, tile.coefficients)
            yield variants.scores
