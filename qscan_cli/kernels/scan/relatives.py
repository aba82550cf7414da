"""The banded covariance of scores among related samples, and products with their families' matrices."""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import kernel, signed, unsigned
from qscan_cli.kernels.scan.band import add_carried, empty_lists, prepend, subtract_loadings


class FlatBlocks(NamedTuple):
    """A symmetric matrix with a block for each family."""

    alone: Array  # the diagonal for the samples without a relative, and 0 for the others
    members: Array  # those others, family by family
    by_sample: Array  # (n, 3): where its family begins in `members`, the family's size, and where its row begins
    rows: Array  # each sample's row of its block, end to end


@kernel
def covariance_band(
    offsets: Array, samples: Array, doses: Array, inverse: FlatBlocks, loadings: Array, width: int, rows: int
) -> tuple[Array, Array]:
    """As in band.py, with Σ = GᵀWG − AAᵀ for a block-diagonal W: `inverse`."""
    alone, members, by_sample, entries = inverse
    begins, lists = empty_lists(samples, len(alone))
    product = np.zeros(len(members))  # W g_j, in the order of `members`
    band, unadjusted, with_relatives = np.zeros((rows, width)), np.empty(rows), np.empty(len(members) + 1, np.uint64)
    for j in range(len(offsets) - 2, -1, -1):
        found = 0
        for k in range(offsets[j], offsets[j + 1]):
            at = prepend(begins, lists, samples, k, j, doses[unsigned(k)])
            weight = alone[unsigned(samples[unsigned(k)])]
            with_relatives[unsigned(found)] = k
            found += weight == 0
            if j < rows and weight != 0:
                add_carried(band, j, lists, at, weight * doses[unsigned(k)])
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
                factor, product[place] = product[place], 0.0  # so that a family's next carrier adds nothing
                if factor != 0:
                    add_carried(band, j, lists, signed(begins[unsigned(members[place])]), factor)
        unadjusted[j] = row[0]
        subtract_loadings(row, loadings, j)
    return band, unadjusted


@kernel
def multiply_blocks(members: Array, matrices: Array, rows: Array, out: Array) -> None:
    """In each row, out[members[f]] = matrices[f] · rows[members[f]] for every family f."""
    size = members.shape[1]
    own = np.empty(size)
    for row in range(len(rows)):
        for family in range(len(members)):
            for i in range(size):
                own[i] = rows[row, unsigned(members[family, i])]
            for i in range(size):
                total = 0.0
                for k in range(size):
                    total += matrices[family, i, k] * own[k]
                out[row, unsigned(members[family, i])] = total
