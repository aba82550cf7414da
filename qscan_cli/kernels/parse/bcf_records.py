"""Pick the carriers out of BCF records where they lie, without unpacking them.

As for text, the kernel accepts only what it fully recognises and leaves the rest to cyvcf2.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.limits import ALT_ALLELES, POSITION
from qscan_cli.kernels.jit import helper, kernel, signed, subroutine, unsigned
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
    NEW_CHROM,
    UNKNOWN,
    CallFilters,
    Record,
    Rows,
    add_record,
    drop_failed_calls,
    values_fit,
)
from qscan_cli.kernels.simd import lowest_bit, pairs_equal, word

INT8, INT16, INT32, FLOAT, CHAR = 1, 2, 3, 5, 7
FIXED_BYTES = 32  # the two lengths and the fixed fields of a record
END_OF_VECTOR = 0x81
FLOAT_MISSING = 0x7F800001
PASS, DOT = int.from_bytes(b"PASS", "little"), ord(".")


class Keys(NamedTuple):
    """The numbers by which a BCF's records name the header's fields."""

    defined: Array  # marks those that the header has
    gt: int  # -1 where the header lacks it, like the next five
    ds: int
    ft: int
    gq: int
    dp: int
    weight_key: int  # the INFO field of --weight-info
    number: int  # how that field's values go with the alleles


@helper
def _width(kind: int) -> int:
    return 4 if kind == INT32 or kind == FLOAT else 2 if kind == INT16 else 1


@helper
def _integer(buffer: Array, at: int, kind: int) -> int:
    shift = 64 - 8 * _width(kind)
    return (word(buffer, at) << shift) >> shift


@subroutine
def _vector(buffer: Array, at: int, end: int, copies: int) -> tuple[int, int, int, int]:
    """A typed vector: its type, length, first byte and end. The end is past `end` for a damaged one."""
    if at >= end:
        return 0, 0, at, end + 1
    kind, length = signed(buffer[at]) & 15, signed(buffer[at]) >> 4
    at += 1
    if length == 15:
        if not 0x11 <= buffer[at] <= 0x13:
            return 0, 0, at, end + 1
        length = _integer(buffer, at + 1, buffer[at] & 15)
        at += 1 + _width(buffer[at] & 15)
    if length < 0 or not (INT8 <= kind <= INT32 or kind == FLOAT or kind == CHAR or kind + length == 0):
        return 0, 0, at, end + 1
    return kind, length, at, at + length * copies * _width(kind)


@subroutine
def _key(buffer: Array, at: int, end: int, defined: Array) -> tuple[int, int]:
    """The number of an INFO or FORMAT field that the header defines, and its end."""
    kind, length, start, stop = _vector(buffer, at, end, signed(1))
    if stop <= end and length == 1 and kind <= INT32:
        key = _integer(buffer, start, kind)
        if 0 <= key < len(defined) and defined[key]:
            return key, stop
    return -1, end + 1


@subroutine
def _calls(buffer: Array, at: int, ploidy: int, alts: int, listed_samples: Array, calls: Array) -> int:
    """List one-byte genotypes, each (allele + 1) << 1 | phased. Returns how many, or -1."""
    n, listed = len(listed_samples), 0
    for first in range(0, n, 32):
        others = (1 << min(32, n - first)) - 1
        if ploidy == 2:
            here = at + 2 * first
            others &= ~(pairs_equal(buffer, here, 0x0202) | pairs_equal(buffer, here, 0x0302))
            others &= ~pairs_equal(buffer, here, 0x0303)
        while others:
            sample = first + lowest_bit(others)
            others &= others - 1
            a = signed(buffer[unsigned(at + ploidy * sample)])
            b = signed(buffer[unsigned(at + ploidy * sample + ploidy - 1)])
            b = a if b == END_OF_VECTOR else b
            if max(a, b) > min(127, 2 * alts + 3):
                return -1
            a, b = (a >> 1) - 1, (b >> 1) - 1
            listed_samples[unsigned(listed)] = sample
            calls[unsigned(listed)] = MISSING if (a | b) < 0 else a | (b << 16)
            listed += (a | b) != 0
    return listed


@helper
def _mark(causes: Array, sample: int, cause: int) -> None:
    """Marks a sample's call as failed. Of several causes the lowest counts."""
    causes[sample] = min(causes[sample], cause) if causes[sample] else cause


@subroutine
def _mark_low(buffer: Array, at: int, kind: int, least: float, cause: int, causes: Array) -> bool:
    """Marks the samples whose integer is below `least`. False if one is negative, but for the code for missing."""
    width = _width(kind)
    for sample in range(len(causes)):
        value = _integer(buffer, at + sample * width, kind)
        if value < 0 and value != -(1 << (8 * width - 1)):
            return False
        if 0 <= value < least:
            _mark(causes, sample, cause)
    return True


@subroutine
def _mark_failed_ft(buffer: Array, at: int, width: int, causes: Array) -> bool:
    """Marks the samples whose FT, `width` bytes padded with zeros, fails. False if one is not plain text."""
    for sample in range(len(causes)):
        start, length = at + sample * width, 0
        for k in range(width):
            if buffer[start + k] and (k > length or not 32 <= buffer[start + k] < 127):
                return False
            length += buffer[start + k] > 0
        if not (length == 0 or (length == 1 and buffer[start] == DOT) or (length == 4 and word(buffer, start) == PASS)):
            _mark(causes, sample, FAILED_FT)
    return True


@subroutine
def _read_format(
    buffer: Array, at: int, end: int, alts: int, n_fields: int, keys: Keys, filters: CallFilters, rows: Rows
) -> int:
    """List the calls in buffer[at:end], with the failed ones as missing. Returns how many, or -1."""
    n, listed, filtering, counts = len(rows.causes), signed(-1), False, rows.record_counts
    for column in range(N_COUNTS):
        counts[column] = 0
    has_ft = False
    for field in range(n_fields):
        key, at = _key(buffer, at, end, keys.defined)
        kind, length, start, at = _vector(buffer, at, end, n)
        if at > end:
            return -1
        if field == 0 and key == keys.gt and kind == INT8 and 1 <= length <= 2:
            listed = _calls(buffer, start, length, alts, rows.listed_samples, rows.calls)
        if (key == keys.ft and has_ft) or (key == keys.gq and counts[HAS_GQ]) or (key == keys.dp and counts[HAS_DP]):
            return -1
        has_ft |= key == keys.ft
        counts[HAS_DS] |= key == keys.ds
        counts[HAS_GQ] |= key == keys.gq
        counts[HAS_DP] |= key == keys.dp
        least = filters.min_gq if key == keys.gq else filters.min_dp if key == keys.dp else -np.inf
        if least == -np.inf and not (key == keys.ft and filters.use_ft):
            continue
        if not filtering:
            rows.causes.fill(0)
            filtering = True
        if key == keys.ft:
            plain = kind == CHAR and length > 0 and _mark_failed_ft(buffer, start, length, rows.causes)
        else:
            cause = signed(FAILED_GQ if key == keys.gq else FAILED_DP)
            plain = kind <= INT32 and length == 1 and _mark_low(buffer, start, kind, least, cause, rows.causes)
        if not plain:
            return -1
    if at != end or listed < 0:
        return -1
    return drop_failed_calls(rows, listed) if filtering else listed


@kernel
def whole_records(buffer: Array, at: int, end: int) -> int:
    """Where the last whole record in buffer[at:end] ends."""
    while at + 8 <= end:
        following = at + 8 + (word(buffer, at) & 0xFFFFFFFF) + (word(buffer, at + 4) & 0xFFFFFFFF)
        if following > end:
            break
        at = following
    return at


@kernel
def read_records(
    buffer: Array, at: int, end: int, contig: int, keys: Keys, filters: CallFilters, rows: Rows
) -> tuple[int, int]:
    """Add the records in buffer[at:end] to `rows`. Returns the first record not added, and why."""
    n, fields, defined, number = len(rows.listed_samples), rows.fields, keys.defined, keys.number
    one = signed(1)
    bits = np.empty(1, np.int32)
    as_float = bits.view(np.float32)
    while at < end:
        shared = at + 8 + (word(buffer, at) & 0xFFFFFFFF)
        following = shared + (word(buffer, at + 4) & 0xFFFFFFFF)
        if shared < at + FIXED_BYTES:
            return at, UNKNOWN
        if word(buffer, at + 8) != contig:
            return at, NEW_CHROM
        pos, counts, sizes = word(buffer, at + 12) + 1, word(buffer, at + 24), word(buffer, at + 28)
        alts = ((counts >> 16) & 0xFFFF) - 1
        if not (0 <= pos <= POSITION and 1 <= alts <= ALT_ALLELES and (sizes & 0xFFFFFF) == n):
            return at, UNKNOWN
        here = at + FIXED_BYTES
        for field in range(2 + alts):
            kind, length, start, here = _vector(buffer, here, shared, one)
            if here > shared or kind != CHAR or (length == 0 and field > 0):
                return at, UNKNOWN
            for k in range(start, here):
                if not 32 <= buffer[k] < 127:
                    return at, UNKNOWN
            fields[field, 0], fields[field, 1] = start, here
        filter_start = here
        kind, length, start, here = _vector(buffer, here, shared, one)
        if here > shared or kind > INT32:
            return at, UNKNOWN
        passed, filter_stop = True, here
        for k in range(length):
            key = _integer(buffer, start + k * _width(kind), kind)
            if not (0 <= key < len(defined) and defined[key]):
                return at, UNKNOWN
            passed &= key == 0  # PASS is always number 0
        n_values = signed(0)
        for _ in range(counts & 0xFFFF):
            key, here = _key(buffer, here, shared, defined)
            kind, length, start, here = _vector(buffer, here, shared, one)
            if here > shared:
                return at, UNKNOWN
            if key == keys.weight_key:
                if n_values or kind > FLOAT or not 0 < length <= len(rows.values):
                    return at, UNKNOWN
                n_values = length
                for k in range(length):
                    value = _integer(buffer, start + k * _width(kind), kind)
                    bits[0] = value
                    if value == (FLOAT_MISSING if kind == FLOAT else -(1 << (8 * _width(kind) - 1))):
                        rows.values[k] = np.nan
                    elif 0 <= value < FLOAT_MISSING - 1:  # finite and not negative
                        rows.values[k] = as_float[0] if kind == FLOAT else value
                    else:
                        return at, UNKNOWN
        if here != shared or not values_fit(n_values, alts, number):
            return at, UNKNOWN
        listed = _read_format(buffer, shared, following, alts, (sizes >> 24) & 0xFF, keys, filters, rows)
        if listed < 0:
            return at, UNKNOWN
        failed_start, failed_stop = 0 if passed else filter_start, 0 if passed else filter_stop
        record = Record(pos, alts, listed, n_values, failed_start, failed_stop, filter_stop, shared, False)
        if not add_record(rows, buffer, record, number):
            return at, FULL
        at = following
    return at, DONE


@kernel
def format_types(calls: Array, end: int, n_samples: int, defined: Array, found: Array) -> None:
    """The type in which calls[:end] holds each FORMAT field; 0 for one that is damaged, or numbers without a value."""
    at = signed(0)
    for field in range(len(found)):
        _, at = _key(calls, at, end, defined)
        kind, length, _, at = _vector(calls, at, end, n_samples)
        found[field] = kind if at <= end and (length or kind == CHAR) else 0


@kernel
def filter_numbers(vector: Array) -> Array:
    """The labels of a FILTER that `read_records` has accepted, from its bytes and their padding."""
    kind, length, start, _ = _vector(vector, signed(0), len(vector), signed(1))
    return np.array([_integer(vector, start + k * _width(kind), kind) for k in range(length)])


@kernel
def site_fields(buffer: Array, at: int, end: int, defined: Array, fields: Array) -> int:
    """Finds where a record's ID, each of its alleles and its INFO begin and end. Returns how many that is, or -1."""
    if at + FIXED_BYTES > end:
        return -1
    stop = at + 8 + (word(buffer, at) & 0xFFFFFFFF)
    alleles = (word(buffer, at + 24) >> 16) & 0xFFFF
    if stop > end or not 0 < alleles <= 1 + ALT_ALLELES:
        return -1
    at += FIXED_BYTES
    for field in range(1 + alleles):
        _, _, fields[field, 0], at = _vector(buffer, at, stop, signed(1))
        fields[field, 1] = at
    _, _, _, at = _vector(buffer, at, stop, signed(1))  # FILTER
    fields[1 + alleles, 0], fields[1 + alleles, 1] = at, stop
    while at < stop:
        _, at = _key(buffer, at, stop, defined)
        _, _, _, at = _vector(buffer, at, stop, signed(1))
    return 2 + alleles if at == stop else -1


@kernel
def find_info(buffer: Array, spans: Array, wanted: int, defined: Array, found: Array) -> None:
    """For each INFO that `read_records` has accepted, the type, first byte and end of one key's value; or -1s."""
    for row in range(len(spans)):
        at, end = spans[row, 0], spans[row, 1]
        found[row, 0] = found[row, 1] = found[row, 2] = -1
        while at < end and found[row, 0] < 0:
            key, at = _key(buffer, at, end, defined)
            kind, _, start, at = _vector(buffer, at, end, signed(1))
            if key == wanted:
                found[row, 0], found[row, 1], found[row, 2] = kind, start, at
