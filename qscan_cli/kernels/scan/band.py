"""Scores and their banded covariance, from sparse carriers.

Variant j has carriers samples[offsets[j]:offsets[j + 1]]. Every sum runs in an order that depends on the
variants alone, so the edges of a batch cannot change a digit.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, unsigned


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
def variants_by_sample(offsets: Array, samples: Array, doses: Array, n: int, width: int) -> tuple[Array, Array, Array]:
    """Where each sample's list begins; its variants in order, closed by one beyond every band; and their doses."""
    m = len(offsets) - 1
    cursor = np.zeros(n + 1, np.int64)
    for k in range(offsets[m]):
        cursor[samples[k] + 1] += 1
    for sample in range(n):
        cursor[sample + 1] += cursor[sample] + 1
    carried, carried_dose = np.empty(cursor[n], np.uint32), np.empty(cursor[n])
    for sample in range(n):
        cursor[sample] = cursor[sample + 1] - 1
        carried[cursor[sample]] = m + width
    for j in range(m - 1, -1, -1):
        for k in range(unsigned(offsets[j]), unsigned(offsets[j + 1])):
            sample = unsigned(samples[k])
            cursor[sample] -= 1
            carried[unsigned(cursor[sample])] = j
            carried_dose[unsigned(cursor[sample])] = doses[k]
    return cursor, carried, carried_dose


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
    cursor, carried, carried_dose = variants_by_sample(offsets, samples, doses, len(variance), width)
    band, unadjusted = np.zeros((rows, width)), np.empty(rows)
    for j in range(rows):
        row = band[j]
        for k in range(unsigned(offsets[j]), unsigned(offsets[j + 1])):
            sample = unsigned(samples[k])
            factor = variance[sample] * doses[k]
            at = cursor[sample]
            cursor[sample] += 1
            while carried[unsigned(at)] < j + width:
                row[unsigned(carried[unsigned(at)] - j)] += factor * carried_dose[unsigned(at)]
                at += 1
        unadjusted[j] = row[0]
        subtract_loadings(row, loadings, j)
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
