"""Which samples have one copy of a site, and the imputation quality that follows.

A variant's *haploids* are one bit for each sample, as bytes; empty where none is known to be haploid.
"""

from functools import lru_cache
from itertools import groupby

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.base.carriers import Carriers
from qscan_cli.genotypes.block import Block
from qscan_cli.kernels.parse.carriers import count_alleles, sample_bits


def packed(is_haploid: Array) -> bytes:
    return _shared(np.packbits(is_haploid).tobytes()) if is_haploid.any() else b""


@lru_cache(maxsize=16)
def _shared(haploids: bytes) -> bytes:
    """Most variants have the same haploids, so one copy serves them."""
    return haploids


def _unpacked(haploids: bytes, n_samples: int) -> Array:
    return np.unpackbits(np.frombuffer(haploids, np.uint8), count=n_samples).view(bool)


def renumbered(by_variant: Array, renumbering: Array) -> Array:
    """`renumbering` has each sample's new index."""
    new = {b"": b""}
    for haploids in set(by_variant.tolist()) - {b""}:
        is_haploid = np.zeros(renumbering.max() + 1, bool)
        is_haploid[renumbering] = _unpacked(haploids, len(renumbering))
        new[haploids] = packed(is_haploid)
    return np.array([new[haploids] for haploids in by_variant.tolist()], object)


def count_with_called_haploids(block: Block) -> int:
    """Counts the variants with more haploids than missing calls, since a lone `.` may be any missing call."""
    haploids = block.haploids.tolist()
    sizes = {own: int.from_bytes(own, "big").bit_count() for own in set(haploids)}
    missing_before = np.searchsorted(np.flatnonzero(np.isnan(block.carriers.doses)), block.carriers.indptr)
    return int(np.count_nonzero(np.diff(missing_before) < [sizes[own] for own in haploids]))


def haploids_of_line(buffer: bytes, format_start: int) -> bytes:
    """Reads them from a checked line of VCF text, in which GT comes first or not at all."""
    if not buffer.startswith((b"GT:", b"GT\t"), format_start):
        return b""
    text = np.frombuffer(buffer, np.uint8)[format_start : buffer.index(b"\n", format_start) + 1]
    after_allele = np.flatnonzero(text == ord("\t")) + 2
    while True:
        found = text[after_allele]
        if not (is_digit := (found >= ord("0")) & (found <= ord("9"))).any():
            return packed((found != ord("/")) & (found != ord("|")))
        after_allele += is_digit


def is_uncertain(carriers: Carriers, by_variant: Array, rank: Array, min_r2: float, as_diploids: Array) -> Array:
    """Marks the variants below `min_r2`. Those without haploids among the analysed keep their mark `as_diploids`.

    With x copies of ALT in a sample that has c of the site, and p = Σx / Σc, r² = Σ(x − cp)² / (p(1 − p) Σc).
    A haploid's dose is 2x. `rank` is −1 for the samples that are not analysed.
    """
    uncertain = as_diploids.copy()
    n_analysed = np.count_nonzero(rank >= 0)
    stop = 0
    for haploids, variants in groupby(by_variant.tolist()):
        rows = slice(stop, stop := stop + len(list(variants)))
        if not haploids:
            continue
        is_haploid = _unpacked(haploids, len(rank)) & (rank >= 0)
        arrays = carriers[rows].arrays
        doses, squares, missing = count_alleles(*arrays, sample_bits(rank >= 0))
        haploid_doses, haploid_squares, haploids_missing = count_alleles(*arrays, sample_bits(is_haploid))
        n_haploid = np.count_nonzero(is_haploid) - haploids_missing
        n_diploid = n_analysed - missing - n_haploid
        copies = np.maximum(2 * n_diploid + n_haploid, 1)
        p = (doses - haploid_doses / 2) / copies
        sum_xx = squares - 0.75 * haploid_squares
        sum_cx = 2 * doses - 1.5 * haploid_doses
        spread = sum_xx - 2 * p * sum_cx + p**2 * (4 * n_diploid + n_haploid)
        uncertain[rows] = np.where(n_haploid > 0, spread < min_r2 * p * (1 - p) * copies, as_diploids[rows])
    return uncertain
