"""Loops for PLINK files: the variant table, and dense genotypes."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.limits import POSITION
from qscan_cli.kernels.jit import kernel, signed, unsigned
from qscan_cli.kernels.simd import bytes_equal, lowest_bit

MISSING = -9  # pgenlib's code
NEWLINE, SPACE, HASH, COMMA, MINUS, ZERO = b"\n #,-0"
LINE_START, POS, N_ALTS, NEW_CHROM = range(4)  # the columns that `index_sites` fills


@kernel
def index_sites(text: Array, pos_column: int, alt_column: int, columns: int, out: Array) -> tuple[int, bool]:
    """For each line that is not blank or a comment: its first byte, POS (0 if negative), ALT count, and
    whether CHROM differs from the line before. Returns the number of good lines, and whether they are all there are."""
    at = line = previous = previous_width = 0
    while at < len(text):
        if text[at] == HASH:
            while text[at] != NEWLINE:
                at += 1
        out[line, LINE_START] = at
        column = pos = first = width = 0
        alts, negative = 1, False
        while text[at] != NEWLINE:
            if text[at] <= SPACE:
                at += 1
                continue
            start = at
            while text[at] > SPACE:
                if column == pos_column and at == start and text[at] == MINUS and text[at + 1] > SPACE:
                    negative = True
                elif column == pos_column:
                    pos = 10 * pos + signed(text[at]) - ZERO
                    if not ZERO <= text[at] <= ZERO + 9 or pos > POSITION:
                        return line, False
                alts += column == alt_column and text[at] == COMMA
                at += 1
            if column == 0:
                first, width = start, at - start
            column += 1
        at += 1
        if column == 0:
            continue
        if column < columns:
            return line, False
        changed = width != previous_width
        for k in range(min(width, previous_width)):
            changed |= text[first + k] != text[previous + k]
        out[line, POS], out[line, N_ALTS], out[line, NEW_CHROM] = 0 if negative else pos, alts, changed
        previous, previous_width = first, width
        line += 1
    return line, True


@kernel
def nonzero_calls(calls: Array, n: int, rows: int) -> tuple[Array, Array, Array]:
    """The indptr, samples and values of the non-zero entries in `rows` rows of n bytes, padded at the end."""
    indptr = np.zeros(rows + 1, np.int64)
    samples, values = np.empty(rows * n, np.uint32), np.empty(rows * n, np.int8)
    filled = 0
    for row in range(rows):
        for first in range(0, n, 64):
            others = ~bytes_equal(calls, row * n + first, 0)
            if n - first < 64:
                others &= (1 << (n - first)) - 1
            while others:
                sample = first + lowest_bit(others)
                others &= others - 1
                samples[unsigned(filled)] = sample
                values[unsigned(filled)] = calls[unsigned(row * n + sample)]
                filled += 1
        indptr[row + 1] = filled
    return indptr, samples, values


@kernel
def mark_missing(samples: Array, doses: Array, n: int) -> bool:
    """Turns the code for a missing call into NaN. Returns whether all the samples and doses are possible."""
    impossible = np.int32(0)
    for k in range(len(samples)):
        impossible |= np.int32((np.uint32(samples[k]) >= np.uint32(n)) | (doses[k] > np.float32(2)))
        doses[k] = np.float32(np.nan) if doses[k] == np.float32(MISSING) else doses[k]
    return not impossible
