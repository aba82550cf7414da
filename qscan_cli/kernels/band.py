"""Scores and their banded covariance, from sparse carriers.

Variant j has carriers samples[offsets[j]:offsets[j + 1]]. Every sum runs in an order that depends on the
variants alone, so the edges of a batch cannot change a digit.
"""

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.kernels.jit import kernel
from qscan_cli.kernels.simd import sum_rows


@kernel
def project(offsets: Array, samples: Array, doses: Array, columns: Array) -> Array:
    """Gᵀ columns: (variants, k) from (n, k)."""
    out = np.zeros((len(offsets) - 1, columns.shape[1]))
    for j in range(len(out)):
        for k in range(np.uint64(offsets[j]), np.uint64(offsets[j + 1])):
            sample, dose = np.uint32(samples[k]), doses[k]
            for c in range(columns.shape[1]):
                out[j, c] += dose * columns[sample, c]
    return out


@kernel
def null_scores(offsets: Array, samples: Array, doses: Array, tile: Array, out: Array) -> None:
    """Gᵀ tile for an (n, LANES) tile of replicates, all in float32."""
    for j in range(len(offsets) - 1):
        sum_rows(tile, samples, doses, offsets[j], offsets[j + 1], out, j)


@kernel
def covariance_band(
    offsets: Array, samples: Array, doses: Array, variance: Array, loadings: Array, width: int
) -> tuple[Array, Array]:
    """band[j, lag] = Σ[j, j + lag] with Σ = GᵀΛG − AᵀA, and the diagonal of GᵀΛG.

    `variance` is the diagonal of Λ, and `loadings` is A, (covariates, variants).
    """
    m, n = len(offsets) - 1, len(variance)
    # Each sample's variants in order, closed by one that lies beyond every band.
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
        for k in range(np.uint64(offsets[j]), np.uint64(offsets[j + 1])):
            sample = np.uint32(samples[k])
            cursor[sample] -= 1
            carried[np.uint64(cursor[sample])] = j
            carried_dose[np.uint64(cursor[sample])] = doses[k]

    band, unadjusted = np.zeros((m, width)), np.empty(m)
    for j in range(m):
        row = band[j]
        for k in range(np.uint64(offsets[j]), np.uint64(offsets[j + 1])):
            sample = np.uint32(samples[k])
            factor = variance[sample] * doses[k]
            at = cursor[sample]
            cursor[sample] += 1
            while carried[np.uint64(at)] < j + width:
                row[np.uint64(carried[np.uint64(at)] - j)] += factor * carried_dose[np.uint64(at)]
                at += 1
        unadjusted[j] = row[0]
        for c in range(len(loadings)):
            later = loadings[c, j : j + width]
            own = later[0]
            for lag in range(len(later)):
                row[lag] -= own * later[lag]
    return band, unadjusted


@kernel
def weight_band(band: Array, weights: Array) -> None:
    for j in range(len(band)):
        row, later = band[j], weights[j : j + band.shape[1]]
        own = later[0]
        for lag in range(len(later)):
            row[lag] *= own * later[lag]
