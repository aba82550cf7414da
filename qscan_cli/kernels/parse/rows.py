"""Where the record kernels put what they read: one row for each ALT allele.

A record's calls are first listed as `listed_samples` (those that are not REF/REF) and `calls`
(first allele | second allele << 16, or MISSING). For dosages, `calls` holds the bits of each float32, or MISSING.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, subroutine, unsigned

MISSING = -1
DONE, FULL, UNKNOWN, NEW_CHROM, NEEDS_FILTERS = range(5)  # why a record kernel stopped
ONE_VALUE, VALUE_PER_ALT, VALUE_PER_ALLELE = 0, 1, 2  # INFO's Number: 1, A, R
TAB, NEWLINE = 9, 10
# What is counted for each record: whether it has these fields, and the calls that each filter made missing.
HAS_DS, HAS_GQ, HAS_DP, FAILED_FT, FAILED_GQ, FAILED_DP = range(6)
N_COUNTS = 6
DOSE_ROUNDING = 0.01  # dosages are written to two or three decimals
STARTS_AT_A_TIME = 4  # `cell_starts` has room for so many beyond the samples


class CallFilters(NamedTuple):
    use_ft: bool = False
    min_gq: float = -np.inf
    min_dp: float = -np.inf

    def fields(self) -> list[str]:
        """The FORMAT fields that they look at."""
        used = {"FT": self.use_ft, "GQ": self.min_gq > -np.inf, "DP": self.min_dp > -np.inf}
        return [field for field, is_used in used.items() if is_used]


class Record(NamedTuple):
    """What is known of a record beside what `Rows` holds for the one being read."""

    pos: int
    alts: int
    listed: int  # calls
    n_values: int  # of --weight-info
    filter_start: int  # where FILTER stands in the buffer; both are 0 where it plainly passes
    filter_stop: int
    info_start: int  # and where INFO stands
    info_stop: int
    has_dosages: bool  # in place of calls


class Rows(NamedTuple):
    used: Array  # rows and label bytes filled so far
    pos: Array
    starts_record: Array
    filter_bytes: Array  # (rows, 2): where FILTER starts and stops in the buffer; 0s where it plainly passes
    info_bytes: Array  # (rows, 2): where INFO starts and stops
    counts: Array  # (rows, N_COUNTS)
    info_weight: Array  # from INFO; NaN for none
    labels: Array  # "ID\tREF\tALT\n" for each row
    indptr: Array  # row j has entries indptr[j]..indptr[j + 1]
    samples: Array
    doses: Array  # copies of the ALT allele; NaN for a missing call
    # The record being read:
    record_counts: Array
    causes: Array  # for each sample, the count that its failed call falls under, or 0
    cell_starts: Array  # in VCF text
    listed_samples: Array
    calls: Array
    fields: Array  # (2 + ALT alleles, 2): where ID, REF and each ALT start and stop in the buffer
    values: Array  # the record's values of --weight-info


@subroutine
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


@subroutine
def drop_failed_calls(rows: Rows, listed: int) -> int:
    """Make the calls that `causes` marks missing, and count those that were not. Returns how many are listed."""
    causes, samples, calls, counts = rows.causes, rows.listed_samples, rows.calls, rows.record_counts
    for k in range(listed):
        sample = samples[k]
        if causes[sample]:
            counts[causes[sample]] += calls[k] != MISSING
            calls[k], causes[sample] = MISSING, 0
    for sample in range(len(causes)):
        if causes[sample]:
            counts[causes[sample]] += 1
            samples[listed], calls[listed] = sample, MISSING
            listed += 1
    return listed


@helper
def values_fit(n_values: int, alts: int, number: int) -> bool:
    wanted = 1 if number == ONE_VALUE else alts + (number == VALUE_PER_ALLELE)
    return n_values == 0 or n_values == wanted


@subroutine
def add_record(rows: Rows, buffer: Array, record: Record, number: int) -> bool:
    """Append a row for each of the record's ALT alleles. False when there is no room."""
    pos, alts, listed, n_values, filter_start, filter_stop, info_start, info_stop, has_dosages = record
    row, at, fields, labels = rows.used[0], rows.used[1], rows.fields, rows.labels
    text = 0
    for field in range(2 + alts):
        text += (fields[field, 1] - fields[field, 0] + 1) * (alts if field < 2 else 1)
    if row + alts > len(rows.pos) or at + text > len(labels):
        return False
    if rows.indptr[row] + alts * listed > len(rows.samples):
        return False
    for alt in range(alts):
        rows.pos[row] = pos
        rows.starts_record[row] = alt == 0
        rows.filter_bytes[row, 0], rows.filter_bytes[row, 1] = filter_start, filter_stop
        rows.info_bytes[row, 0], rows.info_bytes[row, 1] = info_start, info_stop
        for column in range(N_COUNTS):
            rows.counts[row, column] = rows.record_counts[column] if alt == 0 else 0
        index = 0 if number == ONE_VALUE else alt + (number == VALUE_PER_ALLELE)
        rows.info_weight[row] = rows.values[index] if n_values else np.nan
        for part in range(3):
            field = part if part < 2 else 2 + alt
            for k in range(fields[field, 0], fields[field, 1]):
                labels[at] = buffer[k]
                at += 1
            labels[at] = TAB if part < 2 else NEWLINE
            at += 1
        start = rows.indptr[row]
        samples, doses, filled = rows.samples[start:], rows.doses[start:], listed
        if has_dosages:
            dosages = rows.calls.view(np.float32)
            for k in range(listed):
                samples[k], doses[k] = rows.listed_samples[k], np.nan if rows.calls[k] == MISSING else dosages[k]
        else:
            filled = allele_doses(rows.listed_samples, rows.calls, listed, alt + 1, samples, doses)
        rows.indptr[row + 1] = start + filled
        row += 1
    rows.used[0], rows.used[1] = row, at
    return True
