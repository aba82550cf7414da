"""Where the record kernels put what they read: one row for each ALT allele.

A record's calls are first listed as `listed_samples` (those that are not REF/REF) and `calls`
(first allele | second allele << 16, or MISSING).
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, unsigned

MISSING = -1
FIRST, FILTERED = 1, 2  # row flags: the first row of its record; FILTER is neither PASS nor '.'
DONE, FULL, UNKNOWN, NEW_CHROM = 0, 1, 2, 3  # why a record kernel stopped
ONE_VALUE, VALUE_PER_ALT, VALUE_PER_ALLELE = 0, 1, 2  # INFO's Number: 1, A, R
TAB, NEWLINE = 9, 10


class Rows(NamedTuple):
    used: Array  # rows and label bytes filled so far
    pos: Array
    flags: Array
    annotation: Array  # from INFO; NaN for none
    labels: Array  # "ID\tREF\tALT\n" for each row
    offsets: Array  # row j has entries offsets[j]..offsets[j + 1]
    samples: Array
    doses: Array  # copies of the ALT allele; NaN for a missing call
    listed_samples: Array
    calls: Array
    fields: Array  # (2 + ALT alleles, 2): where ID, REF and each ALT start and stop in the buffer
    values: Array  # the record's values of the annotation


@kernel
def allele_doses(listed_samples: Array, calls: Array, listed: int, allele: int, samples: Array, doses: Array) -> int:
    """Write the carriers of one allele, and the missing calls. Returns how many."""
    filled = 0
    for k in range(listed):
        call = calls[k]
        dose = np.float32(((call & 0xFFFF) == allele) + ((call >> 16) == allele))
        samples[unsigned(filled)] = listed_samples[k]
        doses[unsigned(filled)] = np.float32(np.nan) if call == MISSING else dose
        filled += (dose > 0) | (call == MISSING)
    return filled


@helper
def values_fit(n_values: int, alts: int, number: int) -> bool:
    wanted = 1 if number == ONE_VALUE else alts + (number == VALUE_PER_ALLELE)
    return n_values == 0 or n_values == wanted


@kernel
def add_record(
    rows: Rows, buffer: Array, pos: int, flags: int, alts: int, listed: int, n_values: int, number: int
) -> bool:
    """Append a row for each of `alts` alleles. False when there is no room."""
    row, at, fields, labels = rows.used[0], rows.used[1], rows.fields, rows.labels
    text = 0
    for field in range(2 + alts):
        text += (fields[field, 1] - fields[field, 0] + 1) * (alts if field < 2 else 1)
    if row + alts > len(rows.pos) or at + text > len(labels):
        return False
    if rows.offsets[row] + alts * listed > len(rows.samples):
        return False
    for alt in range(alts):
        rows.pos[row] = pos
        rows.flags[row] = flags | (FIRST if alt == 0 else 0)
        index = 0 if number == ONE_VALUE else alt + (number == VALUE_PER_ALLELE)
        rows.annotation[row] = rows.values[index] if n_values else np.nan
        for part in range(3):
            field = part if part < 2 else 2 + alt
            for k in range(fields[field, 0], fields[field, 1]):
                labels[at] = buffer[k]
                at += 1
            labels[at] = TAB if part < 2 else NEWLINE
            at += 1
        start = rows.offsets[row]
        filled = allele_doses(
            rows.listed_samples, rows.calls, listed, alt + 1, rows.samples[start:], rows.doses[start:]
        )
        rows.offsets[row + 1] = start + filled
        row += 1
    rows.used[0], rows.used[1] = row, at
    return True


@kernel
def list_calls(alleles: Array, alts: int, listed_samples: Array, calls: Array) -> int:
    """List cyvcf2's (samples, ploidy + 1) genotypes. Returns how many, or -1 - the sample of a bad call."""
    ploidy = alleles.shape[1] - 1
    listed = 0
    for sample in range(len(alleles)):
        a = alleles[sample, 0]
        b = alleles[sample, 1] if ploidy > 1 and alleles[sample, 1] != -2 else a
        if a > alts or b > alts or a < -2 or b < -2 or (ploidy > 2 and alleles[sample, 2] != -2):
            return -1 - sample
        if a != 0 or b != 0:
            listed_samples[listed] = sample
            calls[listed] = MISSING if a < 0 or b < 0 else a | (np.int32(b) << 16)
            listed += 1
    return listed
