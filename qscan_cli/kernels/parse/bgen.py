"""Dosages from the probabilities of one BGEN variant, in layout 2.

The data are: N (4 bytes), the number of alleles K (2), the least and the most ploidy (1 each), each sample's
ploidy with 128 for missing (N), whether it is phased (1), the bits B of a probability (1), and then the
probabilities, as multiples of 1/(2^B − 1). The last of each set is left out, since the set sums to 1.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, subroutine, unsigned
from qscan_cli.kernels.simd import bytes_equal, lowest_bit, pairs_equal, word

DAMAGED, POLYPLOID = -1, -2
PLOIDIES_AT, MISSING, PLOIDY = 8, 0x80, 0x3F


@helper
def _probability(data: Array, bit: int, bits: int) -> int:
    value = 0
    for byte in range(bit >> 3, (bit + bits + 7) >> 3):
        value |= signed(data[unsigned(byte)]) << 8 * (byte - (bit >> 3))
    return (value >> (bit & 7)) & ((1 << bits) - 1)


@subroutine
def _any_doses(data: Array, alleles: int, allele: int, samples: Array, doses: Array) -> int:
    n = len(samples)
    phased, bits = data[PLOIDIES_AT + n], signed(data[PLOIDIES_AT + n + 1])
    whole, bit, filled = (1 << bits) - 1, 8 * (PLOIDIES_AT + n + 2), 0
    for sample in range(n):
        ploidy = signed(data[PLOIDIES_AT + sample]) & PLOIDY
        if ploidy > 2:
            return POLYPLOID
        by_haplotype = phased == 1 or ploidy < 2
        stored = ploidy * (alleles - 1) if by_haplotype else alleles * (alleles + 1) // 2 - 1
        if bit + stored * bits > 8 * len(data):
            return DAMAGED
        copies = 0
        for _ in range(ploidy if by_haplotype else 1):
            left = whole
            for second in range(alleles):  # the genotypes come as 00, 01, 11, 02, 12, 22, ...
                for first in range(second if by_haplotype else 0, second + 1):
                    value = left
                    if first < alleles - 1:
                        value = _probability(data, bit, bits)
                        bit += bits
                    left -= value
                    if left < 0:
                        return DAMAGED
                    copies += value * ((first == allele) + (second == allele and not by_haplotype))
        missing = data[PLOIDIES_AT + sample] >= MISSING or ploidy == 0
        samples[filled], doses[filled] = sample, np.nan if missing else 2 * copies / (ploidy * whole)
        filled += 1 if missing or copies > 0 else 0
    return filled if (bit + 7) >> 3 == len(data) else DAMAGED


@subroutine
def _eight_bit_doses(data: Array, allele: int, samples: Array, doses: Array) -> int:
    """Decodes two alleles of diploid samples, as biobanks have them. Certain non-carriers are passed 32 at a time."""
    n = len(samples)
    phased, start, filled = data[PLOIDIES_AT + n], PLOIDIES_AT + n + 2, 0
    non_carrier = 0 if allele == 0 else 0xFFFF if phased else 0x00FF
    for first in range(0, n, 32):
        others = (1 << min(32, n - first)) - 1
        if start + 2 * first + 64 <= len(data):
            others &= ~(pairs_equal(data, start + 2 * first, non_carrier) & bytes_equal(data, PLOIDIES_AT + first, 2))
        while others:
            sample = first + lowest_bit(others)
            others &= others - 1
            a, b = signed(data[unsigned(start + 2 * sample)]), signed(data[unsigned(start + 2 * sample + 1)])
            flags = data[unsigned(PLOIDIES_AT + sample)]
            if flags & PLOIDY != 2 or (a + b > 255 and not phased):
                return DAMAGED
            copies = a + b if phased else 2 * a + b
            copies = copies if allele == 0 else 2 * 255 - copies
            samples[unsigned(filled)] = sample
            doses[unsigned(filled)] = np.nan if flags & MISSING else copies / 255
            filled += (flags >= MISSING) | (copies > 0)
    return filled


@kernel
def allele_doses(data: Array, alleles: int, allele: int, samples: Array, doses: Array) -> int:
    """Write the carriers of one allele, with NaN for a missing call and a haploid dose doubled.

    `samples` and `doses` have room for every sample. Returns how many were written, or DAMAGED or POLYPLOID.
    """
    n = len(samples)
    if len(data) < PLOIDIES_AT + n + 2 or word(data, 0) != n or word(data, 4) & 0xFFFF != alleles:
        return DAMAGED
    phased, bits = data[PLOIDIES_AT + n], data[PLOIDIES_AT + n + 1]
    if phased > 1 or not 1 <= bits <= 32:
        return DAMAGED
    all_diploid = data[6] == 2 and data[7] == 2
    if alleles == 2 and bits == 8 and all_diploid and len(data) == PLOIDIES_AT + 3 * n + 2:
        return _eight_bit_doses(data, allele, samples, doses)
    return _any_doses(data, alleles, allele, samples, doses)
