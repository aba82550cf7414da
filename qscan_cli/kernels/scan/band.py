"""Scores and their banded covariance, from sparse carriers.

Variant j has carriers samples[offsets[j]:offsets[j + 1]]. Every sum runs in an order that depends on the
variants alone, so the edges of a batch cannot change a digit.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned

NO_VARIANT = 2**31 - 1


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


@helper
def empty_chains(n: int, entries: int) -> tuple[Array, Array]:
    """They link each sample's entries: `last` has the variant and entry that were linked last for each sample, and
    `links` those that were linked before each entry. A chain ends in the variant NO_VARIANT."""
    last = np.empty((n, 2), np.uint32)
    for sample in range(n):
        last[sample, 0], last[sample, 1] = NO_VARIANT, 0
    return last, np.empty((entries, 2), np.uint32)


@helper
def follow(links: Array, at: int) -> tuple[int, int]:
    return signed(links[at, 0]), unsigned(links[at, 1])


@helper
def link(last: Array, links: Array, sample: int, variant: int, entry: int) -> tuple[int, int]:
    """Returns the variant and entry that the sample had last."""
    earlier = follow(last, sample)
    links[entry, 0], links[entry, 1] = earlier
    last[sample, 0], last[sample, 1] = variant, entry
    return earlier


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
    last, after = empty_chains(len(variance), len(samples))
    band, unadjusted = np.zeros((rows, width)), np.empty(rows)
    for j in range(len(offsets) - 2, -1, -1):
        for k in range(unsigned(offsets[j]), unsigned(offsets[j + 1])):
            sample = unsigned(samples[k])
            variant, entry = link(last, after, sample, j, k)
            if j < rows:
                factor = variance[sample] * doses[k]
                band[j, 0] += factor * doses[k]
                while variant < j + width:
                    band[j, unsigned(variant - j)] += factor * doses[entry]
                    variant, entry = follow(after, entry)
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
