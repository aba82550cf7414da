"""Passes over the rows of a text table that are plainly below a cut-off. All others are left to the table's reader."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel

TAB, NEWLINE, SPACE, MINUS, POINT, ZERO, NINE, LOWER_E, UPPER_E = b"\t\n -.09eE"
MOST_DIGITS = 30


@helper
def _plain_number(text: Array, start: int, stop: int) -> float:
    """To about 15 digits; NaN unless it is written like -1.5e-3."""
    at = start + (start < stop and text[start] == MINUS)
    value, digits, exponent, has_point = 0.0, 0, 0, False
    while at < stop and (ZERO <= text[at] <= NINE or (text[at] == POINT and not has_point)):
        if text[at] == POINT:
            has_point = True
        else:
            value, digits, exponent = 10 * value + (text[at] - ZERO), digits + 1, exponent - has_point
        at += 1
    if 3 <= stop - at <= 4 and (text[at] == LOWER_E or text[at] == UPPER_E) and text[at + 1] == MINUS:
        power = 0
        at += 2
        while at < stop and ZERO <= text[at] <= NINE:
            power, at = 10 * power + (text[at] - ZERO), at + 1
        exponent -= power
    if at < stop or not 0 < digits <= MOST_DIGITS:
        return np.nan
    return (-value if text[start] == MINUS else value) / 10.0**-exponent


@kernel
def other_lines(text: Array, delimiter: int, n_cells: int, column: int, cutoff: float, found: Array) -> int:
    """Fills `found` with the number, start and end of each line that does not have `n_cells` cells and a number
    below the cut-off in `column`, and returns how many they are. Every line ends in a newline.

    A space as the delimiter stands for any run of spaces and tabs.
    """
    n_found = line = line_start = cell = cell_start = 0
    is_below, spaced = False, delimiter == SPACE
    for at in range(len(text)):
        byte = text[at]
        if byte == delimiter or byte == NEWLINE or (spaced and byte == TAB):
            if at > cell_start or not spaced:
                if cell == column:
                    is_below = _plain_number(text, cell_start, at) < cutoff
                cell += 1
            cell_start = at + 1
            if byte == NEWLINE:
                if cell != n_cells or not is_below:
                    found[n_found, 0], found[n_found, 1], found[n_found, 2] = line, line_start, at
                    n_found += 1
                line, line_start, cell, is_below = line + 1, at + 1, 0, False
    return n_found
