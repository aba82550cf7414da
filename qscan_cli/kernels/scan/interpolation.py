"""Linear interpolation on an even grid."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import kernel, signed, unsigned


@kernel
def interpolate(table: Array, low: float, high: float, values: Array) -> tuple[Array, Array]:
    """The table runs from `low` to `high`. Also lists the values outside that, whose results mean nothing."""
    out, outside, found = np.empty(len(values)), np.empty(len(values) + 1, np.int64), 0
    scale, last = (len(table) - 1) / (high - low), len(table) - 2
    for i in range(len(values)):
        place = (values[i] - low) * scale
        k = min(max(signed(place), 0), last)
        out[i] = table[unsigned(k)] + (place - k) * (table[unsigned(k + 1)] - table[unsigned(k)])
        outside[unsigned(found)] = i
        found += (values[i] < low) | (values[i] > high)
    return out, outside[:found]
