"""Pick the carriers out of VCF text, 64 bytes at a time.

The kernel accepts only what it fully recognises, and leaves every other line to cyvcf2. The buffer ends
in a newline, which stops every search, and is padded for the wide loads.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.limits import ALT_ALLELES, FORMAT_FIELDS, POSITION
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.parse.rows import (
    DONE,
    FAILED_DP,
    FAILED_FT,
    FAILED_GQ,
    FULL,
    HAS_DP,
    HAS_DS,
    HAS_GQ,
    MISSING,
    N_COUNTS,
    NEEDS_FILTERS,
    NEW_CHROM,
    NEWLINE,
    TAB,
    UNKNOWN,
    CallFilters,
    Record,
    Rows,
    add_record,
    drop_failed_calls,
    values_fit,
)
from qscan_cli.kernels.simd import (
    bits_before,
    bytes_below,
    bytes_equal,
    count_bits,
    lowest_bit,
    word,
    words_equal,
)

RETURN, CONTROL = 13, 14  # every byte below CONTROL ends a field
PLUS, COMMA, MINUS, DOT, SLASH, ZERO, COLON, SEMICOLON, EQUALS, LETTER_E, BAR = b"+,-./0:;=e|"
UNPHASED, PHASED, NO_CALL, PHASED_NO_CALL, PASS, GT_ALONE, GT_FIRST = (
    int.from_bytes(text, "little") for text in (b"0/0\t", b"0|0\t", b"./.\t", b".|.\t", b"PASS", b"GT\t", b"GT:")
)
DS, FT, GQ, DP = (int.from_bytes(text, "little") for text in (b"DS", b"FT", b"GQ", b"DP"))


class Wanted(NamedTuple):
    """What to take from each line."""

    weight_key: Array  # the bytes of an INFO key, or none
    number: int  # how its values go with the alleles
    use_ft: bool


class Layout(NamedTuple):
    """Which of a cell's fields each is, from 0; -1 where FORMAT lacks it."""

    ds: int
    ft: int
    gq: int
    dp: int


@helper
def _field_end(buffer: Array, at: int) -> tuple[int, int]:
    """Where the field ends, and how many colons it has from `at` on."""
    colons = 0
    while True:
        length = lowest_bit(bytes_below(buffer, at, CONTROL))
        colons += count_bits(bytes_equal(buffer, at, COLON) & bits_before(length))
        at += length
        if length < 64:
            return at, colons


@helper
def _digits(buffer: Array, at: int, most: int) -> tuple[int, int]:
    """Up to `most` digits: where they end, and their value."""
    value, stop = 0, at + most
    while at < stop and ZERO <= buffer[at] <= ZERO + 9:
        value = 10 * value + signed(buffer[at]) - ZERO
        at += 1
    return at, value


@helper
def _allele(buffer: Array, at: int) -> tuple[int, int]:
    """Where an allele ends, and its number: MISSING for '.', and beyond any ALT for other text."""
    if buffer[at] == DOT:
        return at + 1, MISSING
    stop, value = _digits(buffer, at, 4)
    return stop, value if stop > at else ALT_ALLELES + 1


@kernel
def _calls(
    buffer: Array, at: int, n: int, alts: int, colons: int, listed_samples: Array, calls: Array
) -> tuple[int, int]:
    """List the calls of one line. Returns where the next line starts (or -1), and how many are listed."""
    listed = sample = 0
    while True:
        while colons == 0 and alts > 0 and sample + 16 < n:
            # Sixteen calls of four bytes each, until one has another form.
            others = ~(words_equal(buffer, at, UNPHASED) | words_equal(buffer, at, PHASED)) & 0xFFFF
            if others == 0:
                at += 64
                sample += 16
                continue
            taken = 16
            while others:
                lane = lowest_bit(others)
                others &= others - 1
                text = word(buffer, at + 4 * lane)
                if ((text & ~0x10001) == UNPHASED) | ((text & ~0x10001) == PHASED):
                    call = text & 0x10001
                elif text == NO_CALL or text == PHASED_NO_CALL:
                    call = MISSING
                else:
                    taken = lane
                    break
                listed_samples[unsigned(listed)] = sample + lane
                calls[unsigned(listed)] = call
                listed += 1
            if taken < 16:
                at += 4 * taken
                sample += taken
                break
            at += 64
            sample += 16
        at, a = _allele(buffer, at)
        b = a
        if buffer[at] == SLASH or buffer[at] == BAR:
            at, b = _allele(buffer, at + 1)
        if a > alts or b > alts:
            return -1, 0
        if a != 0 or b != 0:
            listed_samples[listed] = sample
            calls[listed] = MISSING if a < 0 or b < 0 else a | (b << 16)
            listed += 1
        if buffer[at] == COLON:
            at, found = _field_end(buffer, at)
            if found > colons:
                return -1, 0
        sample += 1
        if sample == n:
            at += buffer[at] == RETURN
            return (at + 1 if buffer[at] == NEWLINE else -1), listed
        if buffer[at] != TAB:
            return -1, 0
        at += 1


@helper
def _layout(buffer: Array, at: int, stop: int) -> Layout:
    ds = ft = gq = dp = signed(-1)
    field = 0
    while at < stop:
        start = at
        while at < stop and buffer[at] != COLON:
            at += 1
        key = word(buffer, start) & 0xFFFF if at - start == 2 else 0
        ds, ft = field if key == DS and ds < 0 else ds, field if key == FT and ft < 0 else ft
        gq, dp = field if key == GQ and gq < 0 else gq, field if key == DP and dp < 0 else dp
        at, field = at + 1, field + 1
    return Layout(ds, ft, gq, dp)


@kernel
def _mark_failed_calls(buffer: Array, at: int, layout: Layout, filters: CallFilters, causes: Array) -> bool:
    """For the cells of a line that `_calls` has accepted. False if a value is not plain."""
    last = max(layout.ft, layout.gq, layout.dp)
    for sample in range(len(causes)):
        failed_ft = failed_gq = failed_dp = False
        for field in range(last + 1):
            start = at
            while buffer[unsigned(at)] != COLON and buffer[unsigned(at)] >= CONTROL:
                at += 1
            given = at - start != 1 or buffer[unsigned(start)] != DOT
            if given and field == layout.ft:
                failed_ft = at - start != 4 or word(buffer, start) != PASS
                if at == start:
                    return False
            elif given and (field == layout.gq or field == layout.dp):
                stop, value = _digits(buffer, start, 7)
                if stop != at or at == start:
                    return False
                failed_gq |= field == layout.gq and value < filters.min_gq
                failed_dp |= field == layout.dp and value < filters.min_dp
            if buffer[unsigned(at)] != COLON:
                break
            at += field < last
        causes[sample] = FAILED_FT if failed_ft else FAILED_GQ if failed_gq else FAILED_DP if failed_dp else 0
        at = _field_end(buffer, at)[0] + 1
    return True


@kernel
def _apply_call_filters(buffer: Array, at: int, layout: Layout, filters: CallFilters, rows: Rows, listed: int) -> int:
    """Returns how many calls are then listed, or -1."""
    used = Layout(
        signed(-1),
        layout.ft if filters.use_ft else -1,
        layout.gq if filters.min_gq > -np.inf else -1,
        layout.dp if filters.min_dp > -np.inf else -1,
    )
    if max(used.ft, used.gq, used.dp) < 0:
        return listed
    return drop_failed_calls(rows, listed) if _mark_failed_calls(buffer, at, used, filters, rows.causes) else -1


@helper
def _number(buffer: Array, at: int) -> tuple[int, float]:
    """A plain decimal number or '.': where it ends (or -1), and its value."""
    start = at
    at, whole = _digits(buffer, at, 15)
    value = float(whole)
    if buffer[at] == DOT:
        stop, part = _digits(buffer, at + 1, 18)
        if stop == start + 1:
            return stop, np.nan
        value += part / 10.0 ** (stop - at - 1)
        at = stop
    if at == start:
        return -1, 0.0
    if buffer[at] | 32 == LETTER_E:
        sign = -1 if buffer[at + 1] == MINUS else 1
        start = at + 1 + (buffer[at + 1] == MINUS or buffer[at + 1] == PLUS)
        at, exponent = _digits(buffer, start, 2)
        if at == start or exponent > 20:
            return -1, 0.0
        value *= 10.0 ** (sign * exponent)
    return at, value


@kernel
def _info_values(buffer: Array, at: int, stop: int, key: Array, values: Array) -> int:
    """Read the first entry of INFO named `key`. Returns how many values it has, or -1."""
    while at < stop:
        matched = 0
        while matched < len(key) and at + matched < stop and buffer[at + matched] == key[matched]:
            matched += 1
        if matched == len(key) and buffer[at + matched] == EQUALS:
            at += matched
            for k in range(len(values)):
                at, value = _number(buffer, at + 1)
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
    buffer: Array, at: int, end: int, chrom: Array, wanted: Wanted, filters: CallFilters | None, rows: Rows
) -> tuple[int, int]:
    """Add the lines in buffer[at:end] to `rows`. Returns the first line not added, and why.

    Without `filters`, their code is not even compiled, and a line with FT is handed back.
    """
    starts = np.empty(10, np.int64)
    fields, counts, (key, number, use_ft) = rows.fields, rows.record_counts, wanted
    while at < end:
        starts[0] = at
        colons = signed(0)
        for column in range(9):
            stop, colons = _field_end(buffer, starts[column])
            if buffer[stop] != TAB or stop == starts[column]:
                return at, UNKNOWN
            starts[column + 1] = stop + 1
        if starts[1] - at - 1 != len(chrom):
            return at, NEW_CHROM
        for k in range(len(chrom)):
            if buffer[at + k] != chrom[k]:
                return at, NEW_CHROM
        stop, pos = _digits(buffer, starts[1], 10)
        first_key = word(buffer, starts[8]) & 0xFFFFFF
        if stop != starts[2] - 1 or pos > POSITION or colons >= FORMAT_FIELDS:
            return at, UNKNOWN
        if first_key != GT_ALONE and first_key != GT_FIRST:
            return at, UNKNOWN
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
        n_values = _info_values(buffer, starts[7], starts[8] - 1, key, rows.values) if len(key) else 0
        if not values_fit(n_values, alts, number):
            return at, UNKNOWN
        following, listed = _calls(
            buffer, starts[9], len(rows.listed_samples), alts - no_alt, colons, rows.listed_samples, rows.calls
        )
        if following < 0:
            return at, UNKNOWN
        for column in range(N_COUNTS):
            counts[column] = 0
        if colons:
            layout = _layout(buffer, starts[8], starts[9] - 1)
            counts[HAS_DS], counts[HAS_GQ], counts[HAS_DP] = layout.ds >= 0, layout.gq >= 0, layout.dp >= 0
            if filters is not None:
                listed = _apply_call_filters(buffer, starts[9], layout, filters, rows, listed)
            elif use_ft and layout.ft >= 0:
                return at, NEEDS_FILTERS
            if listed < 0:
                return at, UNKNOWN
        filter_start, filter_stop = 0 if passed else starts[6], 0 if passed else starts[7] - 1
        record = Record(pos, alts, listed, n_values, filter_start, filter_stop, starts[7], starts[8] - 1)
        if not add_record(rows, buffer, record, number):
            return at, FULL
        at = following
    return at, DONE
