"""Random numbers that depend on the seed, the replicate and the sample's rank, and on nothing else."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import random


def uniforms(seed: int, replicates: range, n: int) -> Array:
    """(replicates, n), strictly between 0 and 1."""
    out = np.empty((len(replicates), n))
    random.uniforms(seed, replicates.start, out)
    return out


def permutations(seed: int, replicates: range, values: Array) -> Array:
    """(replicates, n): each row is a shuffle of `values`."""
    out = np.empty((len(replicates), len(values)))
    random.permutations(seed, replicates.start, values, out)
    return out
