"""Counts single variants' z-scores, for a trait or for each replicate of a tile."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import kernel, unsigned

STEPS_IN_ONE = 5  # of |z|; every bin's edge is a whole number of these
CAP = 10.0  # of z², so that true signals add little
UNIT = 1 << 20  # capped values are added as whole numbers of 1/UNIT, so the order of adding changes nothing


@kernel
def count_z_scores(
    scores: Array, scales: Array, classes: Array, bin_of_step: Array, counts: Array, capped_sums: Array
) -> None:
    """z is scores[j, column] · scales[j]; a variant with a scale of 0 is left out.

    Adds to `counts` (classes, columns, bins) and `capped_sums` (classes, columns).
    """
    last_step = len(bin_of_step) - 1
    for j in range(len(scales)):
        if scales[j] > 0:
            own_counts, own_sums = counts[classes[j]], capped_sums[classes[j]]
            for column in range(unsigned(len(own_sums))):
                z = abs(scores[j, column]) * scales[j]
                own_counts[column, bin_of_step[unsigned(np.int64(min(z * STEPS_IN_ONE, last_step)))]] += 1
                own_sums[column] += np.int64(min(z * z, CAP) * UNIT)
