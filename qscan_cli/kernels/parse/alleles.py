"""Numbers in place of a summary's alleles, by which the studies' variants are matched."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import kernel, signed
from qscan_cli.kernels.scan.random import mix

# Hashes of REF and ALT, whatever their letter case.
ALLELES = np.dtype([("ref", np.uint64), ("alt", np.uint64), ("ref_base", np.uint8), ("is_snv", np.bool_)], align=True)
TAB, NEWLINE, LOWER_CASE = 9, 10, 32


@kernel
def read_alleles(text: Array, alleles: Array) -> bool:
    """Whether the text is exactly one line of ID, REF and ALT for each of `alleles`, which it fills."""
    at = 0
    for site in alleles:
        site.is_snv = True
        for cell in range(3):
            start, hashed = at, np.uint64(0)
            while at < len(text) and text[at] != TAB and text[at] != NEWLINE:
                hashed = mix(hashed, signed(text[at] | LOWER_CASE))
                at += 1
            if at == len(text) or text[at] != (TAB if cell < 2 else NEWLINE):
                return False
            if cell == 1:
                site.ref, site.ref_base = hashed, text[start] | LOWER_CASE
            site.alt = hashed
            site.is_snv &= cell == 0 or at == start + 1
            at += 1
    return at == len(text)


@kernel
def identities(pos: Array, alleles: Array, kept: Array) -> Array:
    """A hash of each site's position and alleles; an SNV's in either order. A study's repeats of one get others."""
    plain, out = np.empty(len(pos), np.uint64), np.empty(len(pos), np.uint64)
    for j in range(len(pos)):
        first, second = alleles[j].ref, alleles[j].alt
        if alleles[j].is_snv and first > second:
            first, second = second, first
        plain[j] = mix(mix(first, pos[j]) ^ second, signed(0))
        repeats, before = signed(0), j - 1
        while before >= 0 and pos[before] == pos[j]:
            repeats += plain[before] == plain[j] and kept[before] == kept[j]
            before -= 1
        out[j] = mix(plain[j], repeats)
    return out
