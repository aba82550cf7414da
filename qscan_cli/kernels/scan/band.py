"""Scores and their banded covariance, from sparse carriers.

Variant j has carriers samples[offsets[j]:offsets[j + 1]]. Every sum runs in an order that depends on the
variants alone, so the edges of a batch cannot change a digit.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.simd import LOOK_AHEAD, prefetch

NO_VARIANT = 2**31 - 1
CARRIED = np.dtype([("variant", np.int32), ("dose", np.float64)])


@kernel
def g_transpose_times(offsets: Array, samples: Array, doses: Array, columns: Array) -> Array:
    """Gᵀ columns: (variants, k) from (n, k)."""
    out = np.zeros((len(offsets) - 1, columns.shape[1]))
    for j in range(len(out)):
        for k in range(unsigned(offsets[j]), unsigned(offsets[j + 1])):
            sample, dose = unsigned(samples[k]), doses[k]
            for c in range(columns.shape[1]):
                out[j, c] += dose * columns[sample, c]
    return out


@kernel
def empty_lists(samples: Array, n: int) -> tuple[Array, Array]:
    """For each sample a list of the variants that it carries, to be filled backwards: where each list begins so far,
    and their CARRIED entries. Each list ends in NO_VARIANT."""
    begins = np.zeros(n, np.uint32)
    for k in range(len(samples)):
        begins[unsigned(samples[k])] += 1
    lists, end = np.empty(len(samples) + n, CARRIED), -1
    for sample in range(n):
        end += begins[sample] + 1
        begins[sample], lists[end].variant = end, NO_VARIANT
    return begins, lists


@helper
def prepend(begins: Array, lists: Array, samples: Array, k: int, variant: int, dose: float) -> int:
    """To the list of samples[k]; returns where."""
    prefetch(lists, signed(begins[unsigned(samples[unsigned(min(k + LOOK_AHEAD, len(samples) - 1))])]))
    sample = unsigned(samples[unsigned(k)])
    at = begins[sample] = begins[sample] - 1
    lists[unsigned(at)].variant, lists[unsigned(at)].dose = variant, dose
    return at


@helper
def add_carried(band: Array, j: int, lists: Array, at: int, factor: float) -> None:
    """Adds to row j, for the variants of a list from `at` on that lie within the band."""
    while lists[unsigned(at)].variant < j + band.shape[1]:
        band[unsigned(j), unsigned(lists[unsigned(at)].variant - j)] += factor * lists[unsigned(at)].dose
        at += 1


@helper
def subtract_loadings(row: Array, loadings: Array, j: int) -> None:
    """Takes AAᵀ from row j of the band."""
    for c in range(len(loadings)):
        later = loadings[c, j : j + len(row)]
        own = later[0]
        for lag in range(len(later)):
            row[lag] -= own * later[lag]


@kernel
def covariance_band(
    offsets: Array, samples: Array, doses: Array, variance: Array, loadings: Array, width: int, rows: int
) -> tuple[Array, Array]:
    """band[j, lag] = Σ[j, j + lag] with Σ = GᵀΛG − AAᵀ, and the diagonal of GᵀΛG, for j below `rows`.

    `variance` is the diagonal of Λ, and `loadings` is Aᵀ, (covariates, variants).
    """
    begins, lists = empty_lists(samples, len(variance))
    band, unadjusted = np.zeros((rows, width)), np.empty(rows)
    for j in range(len(offsets) - 2, -1, -1):
        for k in range(offsets[j], offsets[j + 1]):
            dose = doses[unsigned(k)]
            at = prepend(begins, lists, samples, k, j, dose)
            if j < rows:
                add_carried(band, j, lists, at, variance[unsigned(samples[unsigned(k)])] * dose)
        if j < rows:
            unadjusted[j] = band[j, 0]
            subtract_loadings(band[j], loadings, j)
    return band, unadjusted


@kernel
def weighted_band(band: Array, weights: Array) -> Array:
    """[j, lag] = w_j w_{j+lag} band[j, lag]"""
    out = np.empty(band.shape)
    for j in range(len(band)):
        later = weights[j : j + band.shape[1]]
        own = later[0]
        for lag in range(len(later)):
            out[j, lag] = band[j, lag] * (own * later[lag])
        for lag in range(len(later), band.shape[1]):
            out[j, lag] = 0.0
    return out
