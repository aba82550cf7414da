"""The samples' cells of one VCF line: their calls, their dosages, and the fields that the call filters read.

Each kernel accepts only what it fully recognises. Where a cell has several fields, the cells are found first:
sample i's runs from starts[i] to the tab at starts[i + 1] − 1.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.limits import ALT_ALLELES
from qscan_cli.kernels.jit import helper, signed, subroutine, unsigned
from qscan_cli.kernels.parse.rows import (
    DOSE_ROUNDING,
    FAILED_DP,
    FAILED_FT,
    FAILED_GQ,
    MISSING,
    NEWLINE,
    STARTS_AT_A_TIME,
    TAB,
    CallFilters,
    Rows,
)
from qscan_cli.kernels.parse.text import BAR, COLON, CONTROL, DOT, PASS, RETURN, SLASH, ZERO, column_end, digits, number
from qscan_cli.kernels.simd import bits_before, bytes_below, bytes_equal, count_bits, lowest_bit, word, words_equal

UNPHASED, PHASED, NO_CALL, PHASED_NO_CALL, UNPHASED_AND_MORE, PHASED_AND_MORE = (
    int.from_bytes(text, "little") for text in (b"0/0\t", b"0|0\t", b"./.\t", b".|.\t", b"0/0:", b"0|0:")
)
UNRECOGNISED = -2  # in place of a call


class FormatFields(NamedTuple):
    """Which of a cell's fields each is, from 0; -1 where FORMAT lacks it."""

    gt: int
    ds: int
    ft: int
    gq: int
    dp: int


@helper
def _allele(buffer: Array, at: int) -> tuple[int, int]:
    """Where an allele ends, and its number: MISSING for '.', and beyond any ALT for other text."""
    if buffer[at] == DOT:
        return at + 1, MISSING
    stop, value = digits(buffer, at, 4)
    return stop, value if stop > at else ALT_ALLELES + 1


@subroutine
def _call(buffer: Array, at: int, alts: int) -> tuple[int, int]:
    """Where a call ends, and the call as rows.py has it, or UNRECOGNISED."""
    at, a = _allele(buffer, at)
    b = a
    if buffer[at] == SLASH or buffer[at] == BAR:
        at, b = _allele(buffer, at + 1)
    return at, UNRECOGNISED if a > alts or b > alts else MISSING if a < 0 or b < 0 else a | (b << 16)


@helper
def _next_line(buffer: Array, at: int) -> int:
    """Where the next line starts, if this one ends at `at`; otherwise -1."""
    at += buffer[at] == RETURN
    return at + 1 if buffer[at] == NEWLINE else -1


@subroutine
def list_bare_calls(buffer: Array, at: int, alts: int, listed_samples: Array, calls: Array) -> tuple[int, int]:
    """Lists the calls where FORMAT is GT alone. Returns where the next line starts (or -1), and how many are listed."""
    n, listed, sample = len(calls), 0, 0
    while True:
        while alts > 0 and sample + 16 < n:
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
        at, call = _call(buffer, at, alts)
        if call == UNRECOGNISED:
            return -1, 0
        listed_samples[listed], calls[listed] = sample, call
        listed += call != 0
        sample += 1
        if sample == n:
            return _next_line(buffer, at), listed
        if buffer[at] != TAB:
            return -1, 0
        at += 1


@subroutine
def find_cells(buffer: Array, at: int, n: int, colons: int, starts: Array) -> int:
    """Returns where the next line starts; -1 unless there are n cells, none empty or with more than `colons`."""
    starts[0], found = at, 1
    while True:
        tabs = bytes_equal(buffer, at, TAB)
        length = lowest_bit(bytes_below(buffer, at, CONTROL) & ~tabs)
        tabs &= bits_before(length)
        filled, found = found, found + count_bits(tabs)
        if found > n:
            return -1
        while tabs:  # a loop of one tab at a time would end where the processor cannot foresee it
            for k in range(STARTS_AT_A_TIME):
                starts[unsigned(filled + k)] = at + lowest_bit(tabs) + 1
                tabs &= tabs - 1
            filled += STARTS_AT_A_TIME
        if length < 64:
            break
        at += 64
    if found < n:
        return -1
    starts[n] = at + length + 1
    for sample in range(n):
        start = starts[unsigned(sample)]
        width = starts[unsigned(sample + 1)] - 1 - start
        if 0 < width < 64:
            if count_bits(bytes_equal(buffer, start, COLON) & ((1 << width) - 1)) > colons:
                return -1
        elif width == 0 or column_end(buffer, start)[1] > colons:
            return -1
    return _next_line(buffer, at + length)


@subroutine
def list_calls(buffer: Array, starts: Array, alts: int, listed_samples: Array, calls: Array) -> int:
    """Lists the calls where GT is the first of several fields. Returns how many are listed, or -1."""
    listed = 0
    for sample in range(len(calls)):
        start = starts[unsigned(sample)]
        text = word(buffer, start)
        if (text == UNPHASED_AND_MORE) | (text == PHASED_AND_MORE):
            continue
        stop, call = _call(buffer, start, alts)
        if call == UNRECOGNISED or (buffer[stop] != COLON and stop != starts[sample + 1] - 1):
            return -1
        listed_samples[listed], calls[listed] = sample, call
        listed += call != 0
    return listed


@helper
def _value(buffer: Array, at: int, end: int, field: int) -> tuple[int, int]:
    """Where one field of the cell buffer[at:end] starts and stops. It starts at -1 if it is '.' or left out."""
    if end - at < 64:
        ends, start = (bytes_equal(buffer, at, COLON) & ((1 << (end - at)) - 1)) | (1 << (end - at)), at
        for _ in range(field):
            start = at + lowest_bit(ends) + 1
            ends &= ends - 1
        if not ends:
            return -1, -1
        stop = at + lowest_bit(ends)
    else:
        start = stop = at - 1
        for _ in range(field + 1):
            if stop == end:
                return -1, -1
            start = stop = stop + 1
            while stop < end and buffer[unsigned(stop)] != COLON:
                stop += 1
    return -1 if (stop - start == 1) & (buffer[unsigned(start)] == DOT) else start, stop


@subroutine
def list_dosages(buffer: Array, places: FormatFields, rows: Rows) -> int:
    """Lists the dosages of a line with one ALT allele, whose calls `list_calls` has accepted. Returns how many, or -1.

    genotypes/calls.py has the rules for a dosage that is left out, and for a haploid one.
    """
    starts, samples, calls, doses = rows.cell_starts, rows.listed_samples, rows.calls, rows.calls.view(np.float32)
    listed, haploid_factor = 0, 2
    for sample in range(len(calls)):
        at = starts[unsigned(sample)]
        start, stop = _value(buffer, at, starts[unsigned(sample + 1)] - 1, places.ds)
        samples[unsigned(listed)] = sample
        if start < 0:
            call = _call(buffer, at, signed(1))[1] if places.gt == 0 else MISSING
            doses[listed] = (call & 1) + (call >> 16)
            calls[listed] = MISSING if call == MISSING else calls[listed]
            listed += call != 0
        elif stop - start != 1 or buffer[unsigned(start)] != ZERO:
            after, value = number(buffer, start)
            if after != stop or not value <= 2:
                return -1
            dose = np.float32(value)
            if dose > 0 and places.gt == 0 and buffer[unsigned(at + 1)] != SLASH and buffer[unsigned(at + 1)] != BAR:
                if buffer[at] == DOT or buffer[at + 1] != COLON:
                    return -1
                haploid_factor = 1 if dose > np.float32(1 + DOSE_ROUNDING) else haploid_factor
                dose = -dose  # marks it as haploid
            doses[unsigned(listed)] = dose
            listed += dose != 0
    for k in range(listed):
        if doses[k] < 0:
            doses[k] = min(-haploid_factor * doses[k], 2)
    return listed


@subroutine
def _mark_low_values(buffer: Array, starts: Array, field: int, least: float, cause: int, causes: Array) -> bool:
    """Marks the samples whose field is below `least`. False if a value is not a plain whole number."""
    for sample in range(len(causes)):
        start, stop = _value(buffer, starts[unsigned(sample)], starts[unsigned(sample + 1)] - 1, field)
        if start >= 0:
            after, value = digits(buffer, start, 7)
            if after != stop or start == stop:
                return False
            causes[sample] = cause if value < least else causes[sample]
    return True


@subroutine
def mark_failed_calls(buffer: Array, starts: Array, places: FormatFields, filters: CallFilters, causes: Array) -> bool:
    """Fills `causes`, marking last the first cause, which counts. False if a value is not plain."""
    for sample in range(len(causes)):
        causes[sample] = 0
    for field, least, cause in ((places.dp, filters.min_dp, FAILED_DP), (places.gq, filters.min_gq, FAILED_GQ)):
        if field >= 0 and least > -np.inf and not _mark_low_values(buffer, starts, field, least, cause, causes):
            return False
    for sample in range(len(causes) if filters.use_ft and places.ft >= 0 else 0):
        start, stop = _value(buffer, starts[sample], starts[sample + 1] - 1, places.ft)
        if start >= 0 and (stop - start != 4 or word(buffer, start) != PASS):
            if start == stop:
                return False
            causes[sample] = FAILED_FT
    return True
