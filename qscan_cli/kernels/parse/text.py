"""Fields and numbers in VCF text. The buffer ends in a newline, which stops every search, and is padded."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, signed, unsigned
from qscan_cli.kernels.simd import bits_before, bytes_below, bytes_equal, count_bits, lowest_bit

RETURN, CONTROL = 13, 14  # every byte below CONTROL ends a column
PLUS, COMMA, MINUS, DOT, SLASH, ZERO, COLON, SEMICOLON, EQUALS, LETTER_E, BAR = b"+,-./0:;=e|"
PASS = int.from_bytes(b"PASS", "little")
# Up to these, a number's digits and its power of ten are exact in float64, and so is the rounding of their ratio.
EXACT_DIGITS, POWERS_OF_TEN = 15, np.array([float(10**power) for power in range(23)])


@helper
def column_end(buffer: Array, at: int) -> tuple[int, int]:
    """Where the column ends, and how many colons it has from `at` on."""
    colons = 0
    while True:
        length = lowest_bit(bytes_below(buffer, at, CONTROL))
        colons += count_bits(bytes_equal(buffer, at, COLON) & bits_before(length))
        at += length
        if length < 64:
            return at, colons


@helper
def digits(buffer: Array, at: int, most: int) -> tuple[int, int]:
    """Reads up to `most` digits, and returns where they end and their value."""
    value, stop = 0, at + most
    while at < stop and ZERO <= buffer[unsigned(at)] <= ZERO + 9:
        value = 10 * value + signed(buffer[unsigned(at)]) - ZERO
        at += 1
    return at, value


@helper
def number(buffer: Array, at: int) -> tuple[int, float]:
    """A plain decimal number without a sign, or '.': where it ends (or -1), and its value."""
    start, power = at, 0
    at, value = digits(buffer, at, EXACT_DIGITS)
    if buffer[unsigned(at)] == DOT:
        stop, part = digits(buffer, at + 1, EXACT_DIGITS - (at - start))
        if stop == start + 1:
            return stop, np.nan
        power = at + 1 - stop
        value, at = value * signed(POWERS_OF_TEN[unsigned(-power)]) + part, stop
    if at == start:
        return -1, 0.0
    if buffer[unsigned(at)] | 32 == LETTER_E:
        sign = -1 if buffer[at + 1] == MINUS else 1
        start = at + 1 + (buffer[at + 1] == MINUS or buffer[at + 1] == PLUS)
        at, exponent = digits(buffer, start, 2)
        power += sign * exponent
        if at == start or abs(power) >= len(POWERS_OF_TEN):
            return -1, 0.0
    return at, value * POWERS_OF_TEN[unsigned(power)] if power >= 0 else value / POWERS_OF_TEN[unsigned(-power)]
