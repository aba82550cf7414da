"""The windows of sets: their moments from a sparse Σ, and each set's own null maxima.

Σ = S − AAᵀ. S is sparse, since two rare variants seldom share a carrier, and A has a column for each covariate.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, unsigned
from qscan_cli.kernels.scan.maxima import WeightedTile
from qscan_cli.kernels.scan.statistics import may_beat, term, window_statistic
from qscan_cli.kernels.simd import LANES


class SparseCovariance(NamedTuple):
    indptr: Array  # of the rows of S above its diagonal
    columns: Array  # ascending in each row
    values: Array
    diagonal: Array
    loadings: Array  # A


class SetWindows(NamedTuple):
    rows: Array  # the sets' variants end to end, as rows of the batch
    variant_edges: Array  # set s has those from variant_edges[s] to before variant_edges[s + 1]
    window_edges: Array  # and likewise these windows
    firsts: Array  # of each window, among `rows`
    stops: Array


@kernel
def burden_variances(covariance: SparseCovariance, firsts: Array, stops: Array) -> Array:
    """Gives each window's 1ᵀΣ1."""
    indptr, columns, values, diagonal, loadings = covariance
    variances, total = np.zeros(len(firsts)), np.empty(loadings.shape[1])
    for w in range(len(firsts)):
        total.fill(0)
        for j in range(firsts[w], stops[w]):
            variances[w] += diagonal[j]
            for e in range(indptr[j], indptr[j + 1]):
                if columns[e] >= stops[w]:
                    break
                variances[w] += 2 * values[e]
            for c in range(len(total)):
                total[c] += loadings[j, c]
        for c in range(len(total)):
            variances[w] -= total[c] ** 2
    return variances


@kernel
def _triangles(covariance: SparseCovariance) -> Array:
    """Gives each entry (i, k) the sum of S_ij S_jk over i < j < k. A window that holds i and k holds every such j."""
    indptr, columns, values, diagonal, _ = covariance
    paths, sums = np.zeros(len(diagonal)), np.empty(len(values))
    for i in range(len(diagonal)):
        for e in range(indptr[i], indptr[i + 1]):
            paths[columns[e]] = 0.0
        for e in range(indptr[i], indptr[i + 1]):
            j = columns[e]
            sums[e] = paths[j]
            for f in range(unsigned(indptr[j]), unsigned(indptr[j + 1])):
                paths[unsigned(columns[f])] += values[e] * values[f]
    return sums


@helper
def _add_outer(out: Array, left: Array, right: Array) -> None:
    for c in range(len(left)):
        for d in range(len(right)):
            out[c, d] += left[c] * right[d]


@kernel
def traces(covariance: SparseCovariance, firsts: Array, stops: Array) -> tuple[Array, Array]:
    """Gives each window's tr Σ² and tr Σ³. With Y = SA, B = AᵀA and C = AᵀY, they are

    tr S² − 2 tr C + tr B²      and      tr S³ − 3 tr YᵀY + 3 tr CB − tr B³.
    """
    indptr, columns, values, diagonal, loadings = covariance
    q = loadings.shape[1]
    triangles = _triangles(covariance)
    seconds, thirds = np.empty(len(firsts)), np.empty(len(firsts))
    y, b, cross, b_squared = np.empty(loadings.shape), np.empty((q, q)), np.empty((q, q)), np.empty(q)
    for w in range(len(firsts)):
        second = third = 0.0
        b.fill(0)
        cross.fill(0)
        y[firsts[w] : stops[w]].fill(0)
        for j in range(firsts[w], stops[w]):
            d = diagonal[j]
            second, third = second + d * d, third + d * d * d
            for e in range(indptr[j], indptr[j + 1]):
                k, s = columns[e], values[e]
                if k >= stops[w]:
                    break
                second += 2 * s * s
                third += 3 * s * s * (d + diagonal[k]) + 6 * s * triangles[e]
                for c in range(q):
                    y[unsigned(j), c] += s * loadings[unsigned(k), c]
                for c in range(q):
                    y[unsigned(k), c] += s * loadings[unsigned(j), c]
            for c in range(q):
                y[j, c] += d * loadings[j, c]
                third -= 3 * y[j, c] ** 2
            _add_outer(b, loadings[j], loadings[j])
            _add_outer(cross, loadings[j], y[j])
        for c in range(q):
            b_squared.fill(0)
            for k in range(q):
                for other in range(q):
                    b_squared[other] += b[c, k] * b[k, other]
            second += b_squared[c] - 2 * cross[c, c]
            for other in range(q):
                third += (3 * cross[c, other] - b_squared[other]) * b[c, other]
        seconds[w], thirds[w] = second, third
    return seconds, thirds


@kernel
def maxima_by_set(statistic: int, windows: SetWindows, denominator: Array, shape: Array, tile: WeightedTile) -> Array:
    """Gives (sets, LANES): each set's best window in a tile of null scores."""
    rows, variant_edges, window_edges, firsts, stops = windows
    scores, weights, diagonal = tile
    maxima = np.full((len(variant_edges) - 1, LANES), -np.inf)
    sums = np.empty((len(rows) + 1, LANES))
    for s in range(len(maxima)):
        best = maxima[s]
        sums[variant_edges[s]].fill(0)
        for k in range(variant_edges[s], variant_edges[s + 1]):
            own, before, after = scores[rows[k]], sums[k], sums[k + 1]
            weight, variance = weights[rows[k]], diagonal[rows[k]]
            for lane in range(LANES):
                after[lane] = before[lane] + term(statistic, own[lane] * weight, variance)
        for w in range(window_edges[s], window_edges[s + 1]):
            if denominator[w] == np.inf:
                continue
            before, after = sums[firsts[w]], sums[stops[w]]
            for lane in range(LANES):
                numerator = after[lane] - before[lane]
                if best[lane] == -np.inf or may_beat(statistic, numerator, denominator[w], shape[w], best[lane]):
                    best[lane] = max(best[lane], window_statistic(statistic, numerator, denominator[w], shape[w]))
    return maxima
