"""Scores and their banded covariance, from sparse carriers.

Variant j has carriers samples[indptr[j]:indptr[j + 1]]. Every sum runs in an order that depends on the
variants alone, so the edges of a batch cannot change a digit.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.simd import LOOK_AHEAD, prefetch

NO_VARIANT = 2**31 - 1
CARRIED = np.dtype([("variant", np.int32), ("dose", np.float64)])


@kernel
def g_transpose_times(indptr: Array, samples: Array, doses: Array, columns: Array) -> Array:
    """Multiplies Gᵀ by `columns`, (n, k), which gives (variants, k)."""
    out = np.zeros((len(indptr) - 1, columns.shape[1]))
    for j in range(len(out)):
        for k in range(unsigned(indptr[j]), unsigned(indptr[j + 1])):
            soon = signed(samples[unsigned(min(signed(k) + LOOK_AHEAD, len(samples) - 1))]) * columns.shape[1]
            for c in range(2, min(columns.shape[1], 32) + 2, 8):
                prefetch(columns, soon + c)
            sample, dose = unsigned(samples[k]), doses[k]
            for c in range(columns.shape[1]):
                out[j, c] += dose * columns[sample, c]
    return out


@kernel
def cumulant_sums(indptr: Array, samples: Array, doses: Array, columns: Array) -> Array:
    """Like `g_transpose_times`, for five columns, with the doses to the powers 2, 2, 3, 4 and 6."""
    out = np.zeros((len(indptr) - 1, 5))
    for j in range(len(out)):
        for k in range(unsigned(indptr[j]), unsigned(indptr[j + 1])):
            sample, dose = unsigned(samples[k]), np.float64(doses[k])
            square = dose * dose
            out[j, 0] += square * columns[sample, 0]
            out[j, 1] += square * columns[sample, 1]
            out[j, 2] += square * dose * columns[sample, 2]
            out[j, 3] += square * square * columns[sample, 3]
            out[j, 4] += square * square * square * columns[sample, 4]
    return out


@kernel
def _empty_lists(samples: Array, n: int) -> tuple[Array, Array]:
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
def _prepend(begins: Array, lists: Array, samples: Array, k: int, variant: int, dose: float) -> int:
    """Puts a variant and its dose at the front of the list of samples[k], and returns where."""
    prefetch(lists, signed(begins[unsigned(samples[unsigned(min(k + LOOK_AHEAD, len(samples) - 1))])]))
    sample = unsigned(samples[unsigned(k)])
    at = begins[sample] = begins[sample] - 1
    lists[unsigned(at)].variant, lists[unsigned(at)].dose = variant, dose
    return at


@helper
def _add_carried(band: Array, j: int, lists: Array, at: int, factor: float) -> None:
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
    indptr: Array, samples: Array, doses: Array, variance: Array, loadings: Array, width: int, rows: int
) -> tuple[Array, Array]:
    """band[j, lag] = Σ[j, j + lag] with Σ = GᵀΛG − AAᵀ, and the diagonal of GᵀΛG, for j below `rows`.

    `variance` is the diagonal of Λ, and `loadings` is Aᵀ, (covariates, variants).
    """
    begins, lists = _empty_lists(samples, len(variance))
    band, unadjusted = np.zeros((rows, width)), np.empty(rows)
    for j in range(len(indptr) - 2, -1, -1):
        for k in range(indptr[j], indptr[j + 1]):
            dose = doses[unsigned(k)]
            at = _prepend(begins, lists, samples, k, j, dose)
            if j < rows:
                _add_carried(band, j, lists, at, variance[unsigned(samples[unsigned(k)])] * dose)
        if j < rows:
            unadjusted[j] = band[j, 0]
            subtract_loadings(band[j], loadings, j)
    return band, unadjusted


@kernel
def weighted_band(band: Array, weights: Array) -> Array:
    """The band of the weighted Σ, (variants, width): [j, lag] = w_j w_{j+lag} band[j, lag]."""
    out = np.empty(band.shape)
    for j in range(len(band)):
        later = weights[j : j + band.shape[1]]
        own = later[0]
        for lag in range(len(later)):
            out[j, lag] = band[j, lag] * (own * later[lag])
        for lag in range(len(later), band.shape[1]):
            out[j, lag] = 0.0
    return out


class FlatBlocks(NamedTuple):
    """A symmetric matrix with a block for each pedigree."""

    alone: Array  # the diagonal for the samples without a relative, and 0 for the others
    members: Array  # those others, pedigree by pedigree
    by_sample: Array  # (n, 3): where its pedigree begins in `members`, that pedigree's size, and where its row begins
    rows: Array  # each sample's row of its block, end to end


@kernel
def covariance_band_of_relatives(
    indptr: Array, samples: Array, doses: Array, inverse: FlatBlocks, loadings: Array, width: int, rows: int
) -> tuple[Array, Array]:
    """The band of Σ = GᵀWG − AAᵀ, (rows, width), and the diagonal of GᵀWG, for the block-diagonal W in `inverse`."""
    alone, members, by_sample, entries = inverse
    begins, lists = _empty_lists(samples, len(alone))
    product = np.zeros(len(members))  # W g_j, in the order of `members`
    band, unadjusted, with_relatives = np.zeros((rows, width)), np.empty(rows), np.empty(len(members) + 1, np.uint64)
    for j in range(len(indptr) - 2, -1, -1):
        found = 0
        for k in range(indptr[j], indptr[j + 1]):
            at = _prepend(begins, lists, samples, k, j, doses[unsigned(k)])
            weight = alone[unsigned(samples[unsigned(k)])]
            with_relatives[unsigned(found)] = k
            found += weight == 0
            if j < rows and weight != 0:
                _add_carried(band, j, lists, at, weight * doses[unsigned(k)])
        if j >= rows:
            continue
        row = band[j]
        for k in with_relatives[:found]:
            sample = unsigned(samples[k])
            first, start = unsigned(by_sample[sample, 0]), unsigned(by_sample[sample, 2])
            for member in range(unsigned(by_sample[sample, 1])):
                product[first + member] += entries[start + member] * doses[k]
        for k in with_relatives[:found]:
            sample = unsigned(samples[k])
            first = unsigned(by_sample[sample, 0])
            for place in range(first, first + unsigned(by_sample[sample, 1])):
                factor, product[place] = product[place], 0.0  # so that a pedigree's next carrier adds nothing
                if factor != 0:
                    _add_carried(band, j, lists, signed(begins[unsigned(members[place])]), factor)
        unadjusted[j] = row[0]
        subtract_loadings(row, loadings, j)
    return band, unadjusted


@kernel
def multiply_blocks(members: Array, matrices: Array, rows: Array, out: Array) -> None:
    """In each row, out[members[p]] = matrices[p] · rows[members[p]] for every pedigree p."""
    size = members.shape[1]
    own = np.empty(size)
    for row in range(len(rows)):
        for pedigree in range(len(members)):
            for i in range(size):
                own[i] = rows[row, unsigned(members[pedigree, i])]
            for i in range(size):
                total = 0.0
                for k in range(size):
                    total += matrices[pedigree, i, k] * own[k]
                out[row, unsigned(members[pedigree, i])] = total
