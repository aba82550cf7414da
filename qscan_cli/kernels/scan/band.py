"""Scores and their banded covariance, from sparse carriers.

Variant j has carriers samples[offsets[j]:offsets[j + 1]]. Every sum runs in an order that depends on the
variants alone, so the edges of a batch cannot change a digit.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, unsigned
from qscan_cli.kernels.simd import add_rows

RANGE_BITS = 10  # 1,024 samples: a quarter of a megabyte of a tile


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
def by_sample_range(offsets: Array, samples: Array, doses: Array, n: int) -> tuple[Array, Array, Array, Array]:
    """The carriers regrouped into pieces, first by range of samples and then by variant: each piece's
    variant, the offsets, the samples and float32 doses. One range's rows of a tile stay in the cache."""
    ranges = (n >> RANGE_BITS) + 2
    pieces, entries = np.zeros(ranges, np.int64), np.zeros(ranges, np.int64)
    for j in range(len(offsets) - 1):
        last = -1
        for k in range(offsets[j], offsets[j + 1]):
            this = samples[k] >> RANGE_BITS
            pieces[this + 1] += this != last
            entries[this + 1] += 1
            last = this
    for this in range(1, ranges):
        pieces[this] += pieces[this - 1]
        entries[this] += entries[this - 1]
    variants, new_offsets = np.empty(pieces[-1], np.int64), np.empty(pieces[-1] + 1, np.int64)
    new_samples, new_doses = np.empty(len(samples), np.int32), np.empty(len(samples), np.float32)
    new_offsets[-1] = len(samples)
    for j in range(len(offsets) - 1):
        last = -1
        for k in range(offsets[j], offsets[j + 1]):
            this = samples[k] >> RANGE_BITS
            if this != last:
                variants[pieces[this]], new_offsets[pieces[this]] = j, entries[this]
                pieces[this] += 1
            new_samples[entries[this]], new_doses[entries[this]] = samples[k], doses[k]
            entries[this] += 1
            last = this
    return variants, new_offsets, new_samples, new_doses


@kernel
def add_null_scores(variants: Array, offsets: Array, samples: Array, doses: Array, tile: Array, out: Array) -> None:
    """Add Gᵀ tile for an (n, LANES) tile of replicates, all in float32, from `by_sample_range`."""
    for piece in range(len(variants)):
        add_rows(tile, samples, doses, offsets[piece], offsets[piece + 1], out, variants[piece])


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
