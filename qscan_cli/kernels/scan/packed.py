"""Common variants' doses, packed into 2 or 8 bits each.

The samples are cut into runs of RUN. In 2 bits, byte b of a run holds its samples b, b + 256, b + 512 and b + 768, so
that unpacking is a plain loop. A code with all its bits set is a missing call.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.scan.band import FlatBlocks

RUN_BITS = 10
RUN = 1 << RUN_BITS
SIDE_BY_SIDE = 32  # variants


@helper
def _place(sample: int, bits: int) -> tuple[int, int]:
    """Gives a sample's byte, and its shift within that."""
    if bits == 8:
        return sample, 0
    return (sample >> RUN_BITS << 8) + (sample & 255), 2 * (sample >> 8 & 3)


@kernel
def pack(indptr: Array, samples: Array, doses: Array, rows: Array, bits: int, steps: float, codes: Array) -> None:
    """Fills `codes`, which are zero, with these rows' doses in `steps` for each allele."""
    for i in range(len(rows)):
        for k in range(unsigned(indptr[rows[i]]), unsigned(indptr[rows[i] + 1])):
            byte, shift = _place(signed(samples[k]), bits)
            code = (1 << bits) - 1 if np.isnan(doses[k]) else signed(doses[k] * steps + 0.5)
            codes[i, unsigned(byte)] |= code << shift


@kernel
def unpack(codes: Array, rows: Array, bits: int, first_run: int, out: Array) -> None:
    """Fills `out`, (rows, whole runs), with the codes. A missing call becomes 0."""
    width = RUN * bits // 8
    missing = np.uint8((1 << bits) - 1)
    for i in range(len(rows)):
        for run in range(out.shape[1] // RUN):
            packed = codes[rows[i], (first_run + run) * width :]
            for part in range(8 // bits):
                shift = np.uint8(part * bits)
                unpacked = out[i, run * RUN + part * width :]
                for byte in range(unsigned(width)):
                    code = np.uint8(packed[byte] >> shift) & missing
                    unpacked[byte] = np.int32(code if code != missing else 0)


@kernel
def times_vector(codes: Array, rows: Array, vector: Array) -> Array:
    """Multiplies these rows of 2-bit codes by a vector of whole runs, and leaves each product as 256 terms.

    A missing call counts as 0.
    """
    width = RUN // 4
    sums = np.zeros((len(rows), width))
    for run in range(len(vector) // RUN):
        own = vector[run * RUN :]
        for i in range(len(rows)):
            packed = codes[rows[i], run * width :]
            for byte in range(unsigned(width)):
                four = np.int32(packed[byte])
                four = np.int32(four & ~np.int32(3 * (four & four >> 1 & 0x55)))
                low = np.int32(four & 3) * own[byte] + np.int32(four >> 2 & 3) * own[byte + unsigned(width)]
                high = np.int32(four >> 4 & 3) * own[byte + unsigned(2 * width)]
                sums[i, byte] += low + (high + np.int32(four >> 6) * own[byte + unsigned(3 * width)])
    return sums


@kernel
def forms_of_relatives(
    codes: Array, rows: Array, bits: int, fills: Array, samples: Array, weights: FlatBlocks
) -> Array:
    """Sums gᵀWg over the pedigrees, for each row's codes g. `samples` gives the place in g of each sample of W."""
    _, members, by_sample, entries = weights
    missing = (1 << bits) - 1
    forms = np.zeros(len(rows))
    own = np.empty((by_sample[:, 1].max(), SIDE_BY_SIDE))
    product = np.empty(SIDE_BY_SIDE)
    for low in range(0, len(rows), SIDE_BY_SIDE):
        lanes = min(SIDE_BY_SIDE, len(rows) - low)
        first = 0
        while first < len(members):
            size = by_sample[members[first], 1]
            for i in range(size):
                byte, shift = _place(signed(samples[members[first + i]]), bits)
                for lane in range(lanes):
                    code = codes[unsigned(rows[low + lane]), unsigned(byte)] >> shift & missing
                    own[i, lane] = fills[low + lane] if code == missing else code
                row = entries[by_sample[members[first + i], 2] :]
                for lane in range(lanes):
                    product[lane] = row[i] * own[i, lane]
                for k in range(i):
                    for lane in range(lanes):
                        product[lane] += 2 * row[k] * own[k, lane]
                for lane in range(lanes):
                    forms[low + lane] += product[lane] * own[i, lane]
            first += size
    return forms
