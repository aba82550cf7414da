"""The lines of VCF text.

The kernel accepts only what it fully recognises, and leaves every other line to cyvcf2.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.limits import ALT_ALLELES, FORMAT_FIELDS, POSITION
from qscan_cli.kernels.jit import helper, kernel, signed, subroutine
from qscan_cli.kernels.parse import vcf_cells
from qscan_cli.kernels.parse.rows import (
    DONE,
    FULL,
    HAS_DP,
    HAS_DS,
    HAS_GQ,
    N_COUNTS,
    NEEDS_FILTERS,
    NEW_CHROM,
    TAB,
    UNKNOWN,
    CallFilters,
    Record,
    Rows,
    add_record,
    drop_failed_calls,
    values_fit,
)
from qscan_cli.kernels.parse.text import COLON, COMMA, DOT, EQUALS, PASS, SEMICOLON, column_end, digits, number
from qscan_cli.kernels.parse.vcf_cells import FormatFields
from qscan_cli.kernels.simd import word

GT, DS, FT, GQ, DP = (int.from_bytes(text, "little") for text in (b"GT", b"DS", b"FT", b"GQ", b"DP"))


class Wanted(NamedTuple):
    """What to take from each line."""

    number: int  # how the values of the weight's key go with the alleles
    use_ft: bool


@helper
def _format_fields(buffer: Array, at: int, stop: int) -> FormatFields:
    gt = ds = ft = gq = dp = signed(-1)
    field = 0
    while at < stop:
        start = at
        while at < stop and buffer[at] != COLON:
            at += 1
        key = word(buffer, start) & 0xFFFF if at - start == 2 else 0
        gt = field if key == GT and gt < 0 else gt
        ds, ft = field if key == DS and ds < 0 else ds, field if key == FT and ft < 0 else ft
        gq, dp = field if key == GQ and gq < 0 else gq, field if key == DP and dp < 0 else dp
        at, field = at + 1, field + 1
    return FormatFields(gt, ds, ft, gq, dp)


@subroutine
def _info_values(buffer: Array, at: int, stop: int, key: Array, values: Array) -> int:
    """Read the first entry of INFO named `key`. Returns how many values it has, or -1."""
    while at < stop:
        matched = 0
        while matched < len(key) and at + matched < stop and buffer[at + matched] == key[matched]:
            matched += 1
        if matched == len(key) and buffer[at + matched] == EQUALS:
            at += matched
            for k in range(len(values)):
                at, value = number(buffer, at + 1)
                if at < 0:
                    return -1
                values[k] = value
                if buffer[at] != COMMA:
                    return k + 1 if at == stop or buffer[at] == SEMICOLON else -1
            return -1
        while at < stop and buffer[at] != SEMICOLON:
            at += 1
        at += 1
    return 0


@kernel
def read_lines(
    buffer: Array,
    at: int,
    end: int,
    chrom: Array,
    wanted: Wanted,
    weight_key: Array | None,
    filters: CallFilters | None,
    dosages: bool | None,
    rows: Rows,
) -> tuple[int, int]:
    """Add the lines in buffer[at:end] to `rows`. Returns the first line not added, and why.

    `weight_key` is the bytes of an INFO key. Where it, `filters` or `dosages` is None, its code is not even compiled.
    Without filters, a line with FT is handed back.
    """
    starts = np.empty(10, np.int64)
    fields, counts, (info_number, use_ft) = rows.fields, rows.record_counts, wanted
    samples, calls = rows.listed_samples, rows.calls
    while at < end:
        starts[0] = at
        colons = signed(0)
        for column in range(9):
            stop, colons = column_end(buffer, starts[column])
            if buffer[stop] != TAB or stop == starts[column]:
                return at, UNKNOWN
            starts[column + 1] = stop + 1
        if starts[1] - at - 1 != len(chrom):
            return at, NEW_CHROM
        for k in range(len(chrom)):
            if buffer[at + k] != chrom[k]:
                return at, NEW_CHROM
        stop, pos = digits(buffer, starts[1], 10)
        if stop != starts[2] - 1 or pos > POSITION or colons >= FORMAT_FIELDS:
            return at, UNKNOWN
        places = _format_fields(buffer, starts[8], starts[9] - 1)
        from_dosages = dosages is not None and places.ds >= 0
        if places.gt > 0 or (places.gt < 0 and not from_dosages):
            return at, UNKNOWN
        if filters is None and use_ft and places.ft >= 0:
            return at, NEEDS_FILTERS
        for field in range(2):
            fields[field, 0], fields[field, 1] = starts[2 + field], starts[3 + field] - 1
        alts, start = signed(0), starts[4]
        for k in range(start, starts[5]):
            if buffer[k] == COMMA or buffer[k] == TAB:
                if k == start or alts == ALT_ALLELES:
                    return at, UNKNOWN
                fields[2 + alts, 0], fields[2 + alts, 1] = start, k
                alts, start = alts + 1, k + 1
        no_alt = starts[5] - starts[4] == 2 and buffer[starts[4]] == DOT
        width = starts[7] - starts[6] - 1
        passed = (width == 1 and buffer[starts[6]] == DOT) or (width == 4 and word(buffer, starts[6]) == PASS)
        n_values = signed(0)
        if weight_key is not None:
            n_values = _info_values(buffer, starts[7], starts[8] - 1, weight_key, rows.values)
        if not values_fit(n_values, alts, info_number):
            return at, UNKNOWN
        if places.gt == 0 and colons == 0:
            following, listed = vcf_cells.list_bare_calls(buffer, starts[9], alts - no_alt, samples, calls)
        else:
            following, listed = vcf_cells.find_cells(buffer, starts[9], len(calls), colons, rows.cell_starts), 0
            if following >= 0 and places.gt == 0:
                listed = vcf_cells.list_calls(buffer, rows.cell_starts, alts - no_alt, samples, calls)
        if following < 0 or listed < 0:
            return at, UNKNOWN
        if dosages is not None and from_dosages:
            listed = vcf_cells.list_dosages(buffer, places, rows) if alts == 1 and not no_alt else -1
            if listed < 0:
                return at, UNKNOWN
        for column in range(N_COUNTS):
            counts[column] = 0
        counts[HAS_DS], counts[HAS_GQ], counts[HAS_DP] = places.ds >= 0, places.gq >= 0, places.dp >= 0
        if filters is not None and colons:
            if not vcf_cells.mark_failed_calls(buffer, rows.cell_starts, places, filters, rows.causes):
                return at, UNKNOWN
            listed = drop_failed_calls(rows, listed)
        filter_start, filter_stop = 0 if passed else starts[6], 0 if passed else starts[7] - 1
        record = Record(pos, alts, listed, n_values, filter_start, filter_stop, starts[7], starts[8] - 1, from_dosages)
        if not add_record(rows, buffer, record, info_number):
            return at, FULL
        at = following
    return at, DONE
