"""Replicates are worked on in tiles: float32 arrays with a column for each of LANES replicates."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.simd import LANES

CACHE_LINE_BYTES = 64
FLOAT_BYTES = 4


def n_tiles(replicates: int) -> int:
    return -(-replicates // LANES)


def tile_bytes(rows: int) -> int:
    return FLOAT_BYTES * rows * LANES


def empty_tile(rows: int) -> Array:
    """(rows, LANES). A row that starts on a cache line takes four lines to read, not five."""
    memory = np.empty(rows * LANES + CACHE_LINE_BYTES // FLOAT_BYTES, np.float32)
    skip = -memory.ctypes.data % CACHE_LINE_BYTES // FLOAT_BYTES
    return memory[skip : skip + rows * LANES].reshape(rows, LANES)
