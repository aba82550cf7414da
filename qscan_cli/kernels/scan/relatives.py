"""The banded covariance of scores among related samples, and the order of a copula's draws."""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import kernel, signed, unsigned
from qscan_cli.kernels.scan.band import add_carried, empty_lists, prepend, subtract_loadings


class FlatBlocks(NamedTuple):
    """A symmetric matrix with a block for each family."""

    members: Array  # the samples, family by family
    by_sample: Array  # (n, 3): where its family begins in `members`, the family's size, and where its row begins
    rows: Array  # each sample's row of its block, end to end


@kernel
def covariance_band(
    offsets: Array, samples: Array, doses: Array, inverse: FlatBlocks, loadings: Array, width: int, rows: int
) -> tuple[Array, Array]:
    """As in band.py, with Σ = GᵀWG − AAᵀ for a block-diagonal W: `inverse`."""
    members, by_sample, entries = inverse
    begins, lists = empty_lists(samples, len(members))
    product = np.zeros(len(members))  # W g_j, in the order of `members`
    band, unadjusted = np.zeros((rows, width)), np.empty(rows)
    for j in range(len(offsets) - 2, -1, -1):
        for k in range(offsets[j], offsets[j + 1]):
            prepend(begins, lists, samples, k, j, doses[k])
        if j >= rows:
            continue
        row = band[j]
        for k in range(unsigned(offsets[j]), unsigned(offsets[j + 1])):
            sample = unsigned(samples[k])
            first, start = unsigned(by_sample[sample, 0]), unsigned(by_sample[sample, 2])
            for member in range(unsigned(by_sample[sample, 1])):
                product[first + member] += entries[start + member] * doses[k]
        for k in range(unsigned(offsets[j]), unsigned(offsets[j + 1])):
            sample = unsigned(samples[k])
            first = unsigned(by_sample[sample, 0])
            for place in range(first, first + unsigned(by_sample[sample, 1])):
                factor, product[place] = product[place], 0.0  # so that a family's next carrier adds nothing
                if factor != 0:
                    add_carried(band, j, lists, signed(begins[unsigned(members[place])]), factor)
        unadjusted[j] = row[0]
        subtract_loadings(row, loadings, j)
    return band, unadjusted


@kernel
def in_order_of(uniforms: Array, ascending: Array, order: Array, starts: Array, out: Array) -> None:
    """In each row and stratum, the sample with the k-th smallest uniform gets the stratum's k-th of `ascending`.

    A stratum's samples are order[starts[s]:starts[s + 1]]. Uniforms are sorted in linear time: into as many
    buckets as there are samples, and then by insertion.
    """
    n = len(order)
    ends, keys, ranked = np.empty(n + 1, np.int32), np.empty(n), np.empty(n, np.int32)
    for row in range(len(out)):
        own = uniforms[row]
        for stratum in range(len(starts) - 1):
            start, size = starts[stratum], starts[stratum + 1] - starts[stratum]
            for bucket in range(size + 1):
                ends[bucket] = 0
            for i in range(start, start + size):
                ends[min(np.int64(own[order[i]] * size), size - 1) + 1] += 1
            for bucket in range(size):
                ends[bucket + 1] += ends[bucket]
            for i in range(start, start + size):
                key = own[order[i]]
                its_bucket = min(np.int64(key * size), size - 1)
                keys[ends[its_bucket]], ranked[ends[its_bucket]] = key, order[i]
                ends[its_bucket] += 1
            for i in range(1, size):
                key, sample, at = keys[i], ranked[i], i
                while at > 0 and keys[at - 1] > key:
                    keys[at], ranked[at] = keys[at - 1], ranked[at - 1]
                    at -= 1
                keys[at], ranked[at] = key, sample
            for i in range(size):
                out[row, ranked[i]] = ascending[start + i]
