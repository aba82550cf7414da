"""Sets of variants, such as a gene's mask: their sparse Σ, their windows, and each one's own p-value."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.kernels.scan import sets as kernels
from qscan_cli.kernels.scan.maxima import WeightedTile
from qscan_cli.stats.scores import Band
from qscan_cli.stats.threshold import PRECISION
from qscan_cli.stats.windows import ListedWindows, NullSearch, Spans

if TYPE_CHECKING:
    from qscan_cli.stats.null_model import NullModel

NO_CORRELATION = 1e-6  # a smaller entry of S counts as 0, as those of two variants' filled missing calls do
ROWS_AT_A_TIME = 512  # of S, before those entries are dropped


@dataclass(frozen=True)
class Sets:
    """A batch's genes. Gene g has the variants from edges[g] to before edges[g + 1]; a test's weights pick a set."""

    edges: Array
    upper: Any  # the S of Σ = S − AAᵀ above its diagonal, within each gene: a sparse matrix
    diagonal: Array
    loadings: Array

    @classmethod
    def of(cls, model: "NullModel", carriers: Carriers, edges: Array, band: Band, loadings: Array) -> "Sets":
        from scipy import sparse

        g = sparse.csr_array((carriers.doses, carriers.samples, carriers.indptr), (len(carriers), len(model.residuals)))
        weighted = g @ model.sparse_weights
        roots = np.sqrt(band.unadjusted)
        entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for first, stop in pairwise(edges.tolist()):
            transposed = g[first:stop].T.tocsr() if stop - first > 1 else None
            for low in range(first, stop - 1, ROWS_AT_A_TIME):
                part = (weighted[low : min(low + ROWS_AT_A_TIME, stop)] @ transposed).tocoo()
                rows, columns = part.row + low, part.col + first
                kept = (columns > rows) & (np.abs(part.data) >= NO_CORRELATION * roots[rows] * roots[columns])
                entries.append((part.data[kept], rows[kept], columns[kept]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        upper = sparse.csr_array((values, (rows, columns)), (len(carriers), len(carriers)))
        return cls(edges, upper, band.unadjusted, loadings)

    def covariance(self, rows: Array, weights: Array) -> kernels.SparseCovariance:
        """Gives the Σ of some variants, each with its weight."""
        upper = self.upper[rows][:, rows].sorted_indices()
        indptr, columns = upper.indptr.astype(np.int64), upper.indices.astype(np.int64)
        values = upper.data * np.repeat(weights, np.diff(indptr)) * weights[columns]
        diagonal = self.diagonal[rows] * weights**2
        return kernels.SparseCovariance(indptr, columns, values, diagonal, self.loadings[rows] * weights[:, None])


class SetWindows(ListedWindows):
    """The windows of each gene's set: its variants with a weight. A window belongs to its gene's first variant."""

    def __init__(self, statistic: str, band: Band, sets: Sets, spans_of: Callable[[int], tuple[Array, Array]]) -> None:
        """The band is weighted. `spans_of` gives the firsts and stops of the windows in a set of so many variants."""
        self._sets = sets
        self.rows = np.flatnonzero(band.unadjusted > 0)
        edges = np.searchsorted(self.rows, sets.edges)
        by_gene = [np.add(spans_of(stop - first), first) for first, stop in pairwise(edges.tolist())]
        counts = [own.shape[1] for own in by_gene]
        firsts, stops = np.hstack(by_gene)
        self._windows = kernels.SetWindows(self.rows, edges, np.cumsum([0, *counts]), firsts, stops)
        self._batch_diagonal = band.values[:, 0].copy()
        super().__init__(
            statistic, band[self.rows], Spans(np.repeat(sets.edges[:-1], counts), firsts, stops), len(band.values)
        )

    def _moments(self, band: Band) -> tuple[Array, Array, Array]:
        trace, _, _ = super()._moments(band)
        # A variant that the covariates explain is left out, since its terms would only add rounding.
        weights = np.sqrt(band.unadjusted / self._sets.diagonal[self.rows]) * (band.variances() > 0)
        covariance = self._sets.covariance(self.rows, weights)
        if self._is_burden:
            return kernels.burden_variances(covariance, self.firsts, self._spans.stops), trace, trace
        return trace, *kernels.traces(covariance, self.firsts, self._spans.stops)

    def _of_columns(self, scores: Array) -> Array:
        return super()._of_columns(scores[self.rows])

    def members(self, gene: int) -> Array:
        """Lists a set's variants, as rows of the batch."""
        return self.rows[slice(*self._windows.variant_edges[gene : gene + 2])]

    def best_by_gene(self, scores: Array) -> tuple[Array, Array, Array]:
        """From weighted scores, gives (genes, traits): the best statistic, and its first and stop among the members."""
        statistics = self._of_columns(scores)
        shape = len(self._sets.edges) - 1, scores.shape[1]
        best, firsts, stops = np.full(shape, -np.inf), np.zeros(shape, int), np.zeros(shape, int)
        for gene, (low, high) in enumerate(pairwise(self._windows.window_edges.tolist())):
            if low < high:
                windows = low + statistics[low:high].argmax(axis=0)
                best[gene] = statistics[low:high].max(axis=0)
                firsts[gene] = self.firsts[windows] - self._windows.variant_edges[gene]
                stops[gene] = firsts[gene] + self.lengths[windows]
        return best, firsts, stops

    def null_search(self, weights: Array, typical_maximum: float) -> NullSearch:
        def raise_maxima(null_scores: Array, null_maxima: Array) -> Array:
            tile = WeightedTile(null_scores, weights, self._batch_diagonal)
            by_gene = kernels.maxima_by_set(self._code, self._windows, self._denominator, self._shape, tile)
            by_gene = by_gene[:, : len(null_maxima)]
            np.maximum(null_maxima, by_gene.max(axis=0), out=null_maxima)
            return by_gene

        return raise_maxima


class RankedNull:
    """One set's null maxima under each of its tests, (tests, replicates). They give it one p-value in all."""

    def __init__(self, maxima: Array) -> None:
        self._maxima = maxima
        self._lowered = _lowered(maxima)
        self._reaching = np.empty(maxima.shape, np.int32)  # how many reach each, itself among them
        for own, lowered, reaching in zip(maxima, self._lowered, self._reaching, strict=True):
            order = np.argsort(own)
            reaching[order] = len(own) - np.searchsorted(own[order], lowered[order])

    def ranks(self, observed: Array) -> Array:
        return 1 + np.count_nonzero(self._maxima >= _lowered(observed)[:, None], axis=1)

    def p(self, observed: Array) -> float:
        """The trait and each replicate are judged by their best rank among all, and then by the sum of their ranks."""
        own = self.ranks(observed)
        theirs = self._reaching + (observed[:, None] >= self._lowered)
        best = theirs.min(axis=0)
        reaching = (best < own.min()) | ((best == own.min()) & (theirs.sum(axis=0) <= own.sum()))
        return (1 + np.count_nonzero(reaching)) / (len(best) + 1)


def _lowered(values: Array) -> Array:
    """What reaches this ties with the value, or beats it."""
    return values - PRECISION * np.maximum(1, np.abs(values))
