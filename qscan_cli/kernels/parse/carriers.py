"""From ALT doses of a file's samples to minor-allele doses of the analysed ones.

`rank` gives each of the file's samples its place among the n analysed, or -1.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.simd import lowest_bit

RUN = 32  # so many missing calls are passed over at once


def sample_bits(marked: Array) -> Array:
    """Packs a mask of the file's samples into int32, which stay in the cache. A mask of them all gives none."""
    if marked.all():
        return np.empty(0, np.int32)
    return np.packbits(np.pad(marked, (0, -len(marked) % 32)), bitorder="little").view("<i4")


@helper
def _is_in(bits: Array, sample: int) -> int:
    return (bits[unsigned(sample >> 5)] >> (sample & 31)) & 1


@kernel
def count_alleles(indptr: Array, samples: Array, doses: Array, analysed: Array) -> tuple[Array, Array, Array]:
    """For each variant, among the analysed samples: the sum of the ALT doses and of their squares, and the missing.

    `analysed` comes from `sample_bits`.
    """
    m, are_all = len(indptr) - 1, len(analysed) == 0
    copies, squares, missing = np.empty(m), np.empty(m), np.empty(m, np.int64)
    for j in range(m):
        counted = ones = twos = absent = 0
        for k in range(unsigned(indptr[j]), unsigned(indptr[j + 1])):
            counts, dose = 1 if are_all else _is_in(analysed, samples[k]), doses[k]
            counted += counts
            ones += counts & (dose == np.float32(1))
            twos += counts & (dose == np.float32(2))
            absent += counts & np.isnan(dose)
        copies[j], squares[j], missing[j] = ones + 2 * twos, ones + 4 * twos, absent
        if ones + twos + absent < counted:
            total = square = 0  # in fixed point: the sum is then the same in any order of samples
            for k in range(unsigned(indptr[j]), unsigned(indptr[j + 1])):
                if (are_all or _is_in(analysed, samples[k])) and not np.isnan(doses[k]):
                    total += signed(doses[k] * np.float32(2.0**40))
                    square += signed(np.float64(doses[k]) * doses[k] * 2.0**39)
            copies[j], squares[j] = total / 2.0**40, square / 2.0**39
    return copies, squares, missing


@helper
def _are_all_missing(doses: Array, first: int) -> bool:
    called = 0
    for k in range(RUN):
        called += not np.isnan(doses[unsigned(first + k)])
    return called == 0


@kernel
def minor_doses(
    indptr: Array, samples: Array, doses: Array, rank: Array, n: int, kept: Array, flip: Array, fill: Array
) -> tuple[Array, Array, Array]:
    """The carriers of the `kept` variants in order of rank, so that no sum depends on the file's order.
    A missing call gets the dose `fill`."""
    size = 0
    for i in range(len(kept)):
        size += n if flip[i] else indptr[kept[i] + 1] - indptr[kept[i]]
    new_indptr = np.zeros(len(kept) + 1, np.int64)
    new_samples, new_doses = np.empty(size, np.int32), np.empty(size)
    dense, marks = np.empty(n), np.zeros(n // 64 + 1, np.int64)
    marked = np.zeros(n // 4096 + 1, np.int64)  # the words of `marks` that are not zero
    filled = 0
    for i in range(len(kept)):
        if flip[i]:
            for sample in range(n):
                dense[sample] = 2.0
        skips_missing, stop = fill[i] == 0 and not flip[i], indptr[kept[i] + 1]
        for first in range(indptr[kept[i]], stop, RUN):
            if skips_missing and first + RUN <= stop and _are_all_missing(doses, first):
                continue
            for k in range(unsigned(first), unsigned(min(first + RUN, stop))):
                dose = np.float64(doses[k])
                if skips_missing and np.isnan(dose):
                    continue
                sample = rank[unsigned(samples[k])]
                if sample >= 0:
                    dense[unsigned(sample)] = fill[i] if np.isnan(dose) else 2.0 - dose if flip[i] else dose
                    if not flip[i]:
                        marks[unsigned(sample >> 6)] |= 1 << (sample & 63)
                        marked[unsigned(sample >> 12)] |= 1 << ((sample >> 6) & 63)
        if flip[i]:
            for sample in range(n):
                if dense[sample] != 0:
                    new_samples[filled], new_doses[filled] = sample, dense[sample]
                    filled += 1
        for high in range(len(marked)):
            while marked[high]:
                index = 64 * high + lowest_bit(marked[high])
                marked[high] &= marked[high] - 1
                while marks[index]:
                    sample = 64 * index + lowest_bit(marks[index])
                    marks[index] &= marks[index] - 1
                    new_samples[filled], new_doses[filled] = sample, dense[sample]
                    filled += 1
        new_indptr[i + 1] = filled
    return new_indptr, new_samples[:filled], new_doses[:filled]
