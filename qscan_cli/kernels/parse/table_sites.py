"""Finds the lines of a long table of variants, with their positions."""

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned

TAB, NEWLINE, RETURN, SPACE, HASH, ZERO, NINE = b"\t\n\r #09"
START, STOP, CHROM_START, CHROM_STOP, NEW_CHROM, POS = range(6)  # what is found of each line
N_FOUND = 6
MOST_DIGITS = 10


@helper
def _position(text: Array, start: int, stop: int) -> int:
    value = signed(0)
    for at in range(start, stop):
        if not ZERO <= text[at] <= NINE:
            return -1
        value = 10 * value + (signed(text[at]) - ZERO)
    return value if 0 < stop - start <= MOST_DIGITS else -1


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

    A space as the delimiter stands for any run of spaces and tabs.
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
        while text[unsigned(at)] != NEWLINE:
            at += 1
        if text[start] != HASH and text[start] != NEWLINE and text[start] != RETURN:
            found[n, START], found[n, STOP], found[n, POS] = start, at, pos if chrom_stop > chrom_start else -1
            found[n, CHROM_START], found[n, CHROM_STOP] = chrom_start, chrom_stop
            found[n, NEW_CHROM] = not _is_same(text, chrom_start, chrom_stop, last_start, last_stop)
            n, last_start, last_stop = n + 1, chrom_start, chrom_stop
        at += 1
    return n
