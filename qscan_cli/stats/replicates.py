"""The replicates' random numbers, and the tiles in which LANES replicates are worked on together.

The numbers depend on the seed, the replicate and the sample's rank, and on nothing else.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import random
from qscan_cli.kernels.simd import LANES
from qscan_cli.stats.spread import Strata

CACHE_LINE_BYTES = 64


def uniforms(seed: int, replicates: range, n: int) -> Array:
    """Draws (replicates, n) numbers strictly between 0 and 1."""
    out = np.empty((len(replicates), n))
    random.uniforms(seed, replicates.start, out)
    return out


def permutations(seed: int, replicates: range, values: Array, strata: Strata | None = None) -> Array:
    """Draws (replicates, n): each row is a shuffle of `values`, among all or within each stratum."""
    out = np.empty((len(replicates), len(values)), values.dtype)
    if strata is None:
        random.permutations(seed, replicates.start, values, out)
    else:
        random.permutations_within(seed, replicates.start, values, strata.order, strata.starts, out)
    return out


def in_order_of(uniforms: Array, values: Array, strata: Strata | None = None) -> Array:
    """For each row of uniforms, puts the k-th smallest value at the k-th smallest uniform, within any strata."""
    strata = strata or Strata.of_all(len(values))
    ascending = np.sort(values) if len(strata) == 1 else values[strata.ascending(values)]
    # Sorting numbers is many times as fast as argsort, so the stratum, the uniform and the sample are packed into one.
    sample_bits = len(values).bit_length()
    uniform_bits = 63 - sample_bits - len(strata).bit_length()
    fixed = np.arange(len(values))
    fixed[strata.order] += np.repeat(np.arange(len(strata)), np.diff(strata.starts)) << (sample_bits + uniform_bits)
    out = np.empty(uniforms.shape)
    for row, dealt in zip(uniforms, out, strict=True):
        keys = (row * 2.0**uniform_bits).astype(np.int64) << sample_bits | fixed
        keys.sort()
        are_apart = np.diff(keys >> sample_bits).all()  # or else two uniforms differ only beyond the bits kept
        dealt[keys & ((1 << sample_bits) - 1) if are_apart else strata.ascending(row)] = ascending
    return out


def n_tiles(replicates: int) -> int:
    return -(-replicates // LANES)


def tile_bytes(rows: int, kind: type = np.float32) -> int:
    return np.dtype(kind).itemsize * rows * LANES


def empty_tile(rows: int, kind: type = np.float32) -> Array:
    """Allocates (rows, LANES). A row that starts on a cache line takes one line fewer to read."""
    size = tile_bytes(rows, kind)
    memory = np.empty(size + CACHE_LINE_BYTES, np.uint8)
    skip = -memory.ctypes.data % CACHE_LINE_BYTES
    return memory[skip : skip + size].view(kind).reshape(rows, LANES)
