"""Loops for long text tables: those of annotations, of related pairs, and of traits and covariates."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.parse.text import number

TAB, NEWLINE, RETURN, SPACE, HASH, QUOTE, ZERO, NINE, LOWER_A, LOWER_Z = b'\t\n\r #"09az'
START, STOP, CHROM_START, CHROM_STOP, NEW_CHROM, POS = range(6)  # what is found of each line
N_FOUND = 6
MOST_POS_DIGITS = 10
TO_UPPER = 32
MIXER = np.uint64(0x9E3779B97F4A7C15)
MINUS, POINT, LOWER_E, UPPER_E, COLON, UPPER_N, UPPER_A = b"-.eE:NA"
MOST_DIGITS = 30


@helper
def _position(text: Array, start: int, stop: int) -> int:
    value = signed(0)
    for at in range(start, stop):
        if not ZERO <= text[at] <= NINE:
            return -1
        value = 10 * value + (signed(text[at]) - ZERO)
    return value if 0 < stop - start <= MOST_POS_DIGITS else -1


@helper
def _location(text: Array, start: int, stop: int) -> tuple[int, int]:
    """Where the chromosome of CHROM:POS or CHROM:POS-END ends, and its POS."""
    colon, end = stop - 1, stop
    while colon > start and text[colon] != COLON:
        end = colon if text[colon] == MINUS else end
        colon -= 1
    return max(colon, start), _position(text, colon + 1, end)


@helper
def _is_same(text: Array, start: int, stop: int, other_start: int, other_stop: int) -> bool:
    same = stop - start == other_stop - other_start
    for k in range(stop - start if same else 0):
        same &= text[start + k] == text[other_start + k]
    return same


@kernel
def find_sites(text: Array, delimiter: int, chrom_column: int, pos_column: int, found: Array) -> int:
    """Fills a row of `found` for each line that is neither empty nor a comment, and returns how many they are.
    POS is -1 where a line lacks it or its chromosome. Every line ends in a newline.

    A space as the delimiter stands for any run of spaces and tabs. If the two columns are one, it holds CHROM:POS.
    """
    n, at, last_column, spaced = 0, 0, max(chrom_column, pos_column), delimiter == SPACE
    last_start = last_stop = 0
    while at < len(text):
        start = cell_start = at
        cell, pos, chrom_start, chrom_stop, ended = 0, -1, 0, 0, False
        while cell <= last_column and not ended:
            byte = text[unsigned(at)]
            ended = byte == NEWLINE or byte == RETURN
            if ended or byte == delimiter or (spaced and byte == TAB):
                if at > cell_start or not spaced:
                    if cell == chrom_column:
                        chrom_start, chrom_stop = cell_start, at
                    if cell == pos_column:
                        pos = _position(text, cell_start, at)
                    cell += 1
                cell_start = at + 1
            at += not ended
        if chrom_column == pos_column:
            chrom_stop, pos = _location(text, chrom_start, chrom_stop)
        while text[unsigned(at)] != NEWLINE:
            at += 1
        if text[start] != HASH and text[start] != NEWLINE and text[start] != RETURN:
            found[n, START], found[n, STOP], found[n, POS] = start, at, pos if chrom_stop > chrom_start else -1
            found[n, CHROM_START], found[n, CHROM_STOP] = chrom_start, chrom_stop
            found[n, NEW_CHROM] = not _is_same(text, chrom_start, chrom_stop, last_start, last_stop)
            n, last_start, last_stop = n + 1, chrom_start, chrom_stop
        at += 1
    return n


@helper
def _is_padding(byte: int) -> bool:
    return byte == SPACE or byte == QUOTE or byte == RETURN


@kernel
def find_cells(text: Array, lines: Array, delimiter: int, slots: Array, cells: Array) -> int:
    """For each line's START and STOP, writes where column c begins and ends, without spaces and quotes, to
    cells[line, slots[c]]. A slot of -1 is not wanted. Returns the first line that has not one cell for each of
    the `slots`, empty last cells apart; or -1.
    """
    spaced = delimiter == SPACE
    for line in range(len(lines)):
        start, stop, column, is_quoted = lines[line, START], lines[line, STOP], 0, False
        for at in range(start, stop + 1):
            byte = text[unsigned(at)]
            is_quoted ^= byte == QUOTE and delimiter != TAB
            if at == stop or (not is_quoted and (byte == delimiter or (spaced and (byte == TAB or byte == RETURN)))):
                first, beyond, is_cell, start = start, at, at > start or not spaced, at + 1
                while first < beyond and _is_padding(text[first]):
                    first += 1
                while first < beyond and _is_padding(text[beyond - 1]):
                    beyond -= 1
                if column >= len(slots) and first < beyond:
                    return line
                if is_cell and column < len(slots) and slots[column] >= 0:
                    cells[line, slots[column], 0], cells[line, slots[column], 1] = first, beyond
                column += is_cell
        if column < len(slots):
            return line
    return -1


@helper
def _upper(byte: int) -> int:
    return signed(byte) - TO_UPPER * (LOWER_A <= byte <= LOWER_Z)


@helper
def _mixed(key: np.uint64, value: int) -> np.uint64:
    key = (key ^ np.uint64(value)) * MIXER
    return key ^ (key >> np.uint64(29))


@kernel
def site_keys(text: Array, pos: Array, cells: Array, keys: Array) -> None:
    """A 64-bit hash of each position with REF and ALT, which are its first two `cells`. Letter case does not count,
    nor do the last bases that the two share, as a record with several ALT alleles pads them."""
    for line in range(len(pos)):
        ref, ref_end, alt, alt_end = cells[line, 0, 0], cells[line, 0, 1], cells[line, 1, 0], cells[line, 1, 1]
        while ref_end - ref > 1 and alt_end - alt > 1 and _upper(text[ref_end - 1]) == _upper(text[alt_end - 1]):
            ref_end, alt_end = ref_end - 1, alt_end - 1
        key = _mixed(_mixed(MIXER, pos[line]), ref_end - ref)
        for at in range(ref, ref_end):
            key = _mixed(key, _upper(text[at]))
        for at in range(alt, alt_end):
            key = _mixed(key, _upper(text[at]))
        keys[line] = key


@helper
def _plain_number(text: Array, start: int, stop: int) -> float:
    """The number in text[start:stop], to about 15 digits; NaN unless it is written like -1.5e-3."""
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


@kernel
def short_decimals(text: Array, slots: Array, first_row: int, values: Array, is_short: Array) -> None:
    """Writes column c of tab-separated lines to values[slots[c]], unless that slot is -1. A cell that is empty or NA
    is NaN. Any but a short decimal clears its slot in `is_short`. Every line has all its cells, and a newline."""
    at, row = 0, first_row
    while at < len(text):
        for slot in slots:
            start = stop = at
            if slot >= 0:
                stop, value = number(text, at + (text[unsigned(at)] == MINUS))
                values[slot, row] = np.nan if stop < 0 else -value if text[unsigned(at)] == MINUS else value
                at = max(at, stop)
            while text[unsigned(at)] != TAB and text[unsigned(at)] != NEWLINE:
                at += 1
            if slot >= 0 and at > start and (at != stop or np.isnan(values[slot, row])):
                is_short[slot] &= at == start + 2 and text[start] == UPPER_N and text[start + 1] == UPPER_A
            at += 1
        row += 1
