"""Random numbers that depend on the seed, the replicate and the sample's rank, and on nothing else."""

import numpy as np
from scipy import special

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import random
from qscan_cli.stats.spread import Strata


def uniforms(seed: int, replicates: range, n: int) -> Array:
    """(replicates, n), strictly between 0 and 1."""
    out = np.empty((len(replicates), n))
    random.uniforms(seed, replicates.start, out)
    return out


def normals(seed: int, replicates: range, n: int) -> Array:
    return special.ndtri(uniforms(seed, replicates, n))


def permutations(seed: int, replicates: range, values: Array, strata: Strata | None = None) -> Array:
    """(replicates, n): each row is a shuffle of `values`, among all or within each stratum."""
    out = np.empty((len(replicates), len(values)), values.dtype)
    if strata is None:
        random.permutations(seed, replicates.start, values, out)
    else:
        random.permutations_within(seed, replicates.start, values, strata.order, strata.starts, out)
    return out


def in_order_of(uniforms: Array, values: Array, strata: Strata | None = None) -> Array:
    """For each row of uniforms: `values`, with the k-th smallest at the k-th smallest uniform; within any strata."""
    strata, out = strata or Strata.of_all(len(values)), np.empty(uniforms.shape)
    ascending = np.sort(values) if len(strata) == 1 else values[strata.ascending(values)]
    # Sorting numbers is many times as fast as argsort, so the stratum, the uniform and the sample are packed into one.
    sample_bits = len(values).bit_length()
    uniform_bits = 63 - sample_bits - len(strata).bit_length()
    fixed = np.arange(len(values))
    fixed[strata.order] += np.repeat(np.arange(len(strata)), np.diff(strata.starts)) << (sample_bits + uniform_bits)
    for row, dealt in zip(uniforms, out, strict=True):
        keys = (row * 2.0**uniform_bits).astype(np.int64) << sample_bits | fixed
        keys.sort()
        are_apart = np.diff(keys >> sample_bits).all()  # or else two uniforms differ only beyond the bits kept
        dealt[keys & ((1 << sample_bits) - 1) if are_apart else strata.ascending(row)] = ascending
    return out
