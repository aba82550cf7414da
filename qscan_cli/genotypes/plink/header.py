"""The header of a .bed or .pgen file, checked against the two tables that go with it."""

import os
import struct
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from qscan_cli.base.errors import QscanError

MAGIC = b"\x6c\x1b"
# The third byte is the storage mode.
BED, FIXED_WIDTH_DOSAGES, VARIABLE_WIDTH = 0x01, (0x03, 0x04), 0x10
BED_HEADER_BYTES, CALLS_PER_BYTE = 3, 4
BED_VARIANTS_CHECKED = 100
PGEN_HEADER = struct.Struct("<2xBIIB")  # the mode, the variants, the samples, and the layout of the index
INDEX_BLOCK_VARIANTS, INDEX_BLOCK_OFFSET_BYTES = 1 << 16, 8
DOSAGE_BITS = 0x60  # of a variant's type


def check_header(paths: Sequence[str], n_samples: int, n_variants: int) -> bool:
    """`paths` are the genotypes, the variants and the samples. Returns whether any variant has dosages."""
    name = paths[0]
    listed = f"{paths[2]} and {paths[1]} list {n_samples:,} samples and {n_variants:,} variants"
    with open(name, "rb") as file:
        head = file.read(PGEN_HEADER.size)
        if not head.startswith(MAGIC) or len(head) <= BED_HEADER_BYTES:
            raise QscanError(f"{name} is not a PLINK genotype file")
        mode = head[len(MAGIC)]
        if mode == BED:
            _check_bed(file, paths, listed, n_samples, n_variants)
            return False
        if len(head) < PGEN_HEADER.size or not mode:  # pgenlib says what is wrong
            return False
        _, own_variants, own_samples, layout = PGEN_HEADER.unpack(head)
        if (own_variants, own_samples) != (n_variants, n_samples):
            raise QscanError(f"{name} has {own_samples:,} samples and {own_variants:,} variants, but {listed}")
        return _index_has_dosages(file, layout, n_variants) if mode >= VARIABLE_WIDTH else mode in FIXED_WIDTH_DOSAGES


def _check_bed(file: BinaryIO, paths: Sequence[str], listed: str, n_samples: int, n_variants: int) -> None:
    variant_bytes = -(-n_samples // CALLS_PER_BYTE)
    size, wanted = os.fstat(file.fileno()).st_size, BED_HEADER_BYTES + n_variants * variant_bytes
    if size != wanted:
        raise QscanError(
            f"{paths[0]} has {size:,} bytes, but {listed}, which take {wanted:,}: "
            "it is cut short, or they do not belong together"
        )
    # Four samples share a byte, so a few lost lines of the .fam show only in a variant's spare bits.
    if used_bits := 2 * (n_samples % CALLS_PER_BYTE):
        for variant in range(0, n_variants, 1 + n_variants // BED_VARIANTS_CHECKED):
            (last_byte,) = os.pread(file.fileno(), 1, BED_HEADER_BYTES + (variant + 1) * variant_bytes - 1)
            if last_byte >> used_bits:
                raise QscanError(f"{paths[0]} has more samples than the {n_samples:,} that {paths[2]} lists")


def _index_has_dosages(file: BinaryIO, layout: int, n_variants: int) -> bool:
    """Each block of the index lists its variants' types, then their lengths, counts of alleles and flags."""
    types_take_a_byte = layout & 0b1100 == 0b0100  # half a byte has no room for dosages
    length_bytes, allele_count_bytes, has_flags = (layout & 0b11) + 1, (layout >> 4) & 0b11, layout >> 6 == 0b11
    if not types_take_a_byte:
        return False
    blocks = range(0, n_variants, INDEX_BLOCK_VARIANTS)
    file.seek(PGEN_HEADER.size + INDEX_BLOCK_OFFSET_BYTES * len(blocks))
    for first in blocks:
        size = min(INDEX_BLOCK_VARIANTS, n_variants - first)
        if (np.frombuffer(file.read(size), np.uint8) & DOSAGE_BITS).any():
            return True
        flag_bytes = -(-size // 8) if has_flags else 0
        file.seek(size * (length_bytes + allele_count_bytes) + flag_bytes, os.SEEK_CUR)
    return False
