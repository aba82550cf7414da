"""Random numbers that depend on the seed, the replicate and the sample's rank, and on nothing else."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.scan import random
from qscan_cli.stats.null.strata import Strata


def uniforms(seed: int, replicates: range, n: int) -> Array:
    """(replicates, n), strictly between 0 and 1."""
    out = np.empty((len(replicates), n))
    random.uniforms(seed, replicates.start, out)
    return out


def permutations(seed: int, replicates: range, values: Array, strata: Strata | None = None) -> Array:
    """(replicates, n): each row is a shuffle of `values`, among all or within each stratum."""
    out = np.empty((len(replicates), len(values)))
    if strata is None:
        random.permutations(seed, replicates.start, values, out)
    else:
        random.permutations_within(seed, replicates.start, values, strata.order, strata.starts, out)
    return out
