"""Region selection."""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import kernel


@kernel
def keep_best(starts: Array, lengths: Array, reach: Array, cover: Array, lmax: int, overlap: float) -> Array:
    """Of windows listed best first, mark those with at most `overlap` of their variants in each one kept.

    `reach` has the end of the longest kept window from each start, and `cover` the start of a kept window over
    each variant. Both begin as zeros, and carry the windows kept from one call to the next.
    """
    kept = np.zeros(len(starts), np.bool_)
    for i in range(len(starts)):
        start, end = starts[i], starts[i] + lengths[i]
        allowed = overlap * lengths[i] + 1e-9
        # Most are refused by a window that covers one of a few points along them.
        refused = False
        for point in range(5):
            other = cover[start + point * (lengths[i] - 1) // 4]
            refused |= min(end, reach[other]) - max(start, other) > allowed
        if refused:
            continue
        kept[i] = True
        for other in range(max(0, start - lmax), end):
            if min(end, reach[other]) - max(start, other) > allowed:
                kept[i] = False
                break
        if kept[i]:
            reach[start] = max(reach[start], end)
            for j in range(start, end):
                cover[j] = start
    return kept
