"""Replicates are worked on in tiles: arrays with a column for each of LANES replicates."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.simd import LANES

CACHE_LINE_BYTES = 64


def n_tiles(replicates: int) -> int:
    return -(-replicates // LANES)


def tile_bytes(rows: int, kind: type = np.float32) -> int:
    return np.dtype(kind).itemsize * rows * LANES


def empty_tile(rows: int, kind: type = np.float32) -> Array:
    """(rows, LANES). A row that starts on a cache line takes one line fewer to read."""
    size = tile_bytes(rows, kind)
    memory = np.empty(size + CACHE_LINE_BYTES, np.uint8)
    skip = -memory.ctypes.data % CACHE_LINE_BYTES
    return memory[skip : skip + size].view(kind).reshape(rows, LANES)
