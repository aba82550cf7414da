"""Region selection."""

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.kernels.jit import kernel


@kernel
def keep_best(starts: Array, lengths: Array, span: int, lmax: int, overlap: float) -> Array:
    """Of windows listed best first, mark those with at most `overlap` of their variants in each one kept."""
    kept = np.zeros(len(starts), np.bool_)
    reach = np.zeros(span, np.int64)  # the end of the longest kept window from each start
    rival = 0  # the start that refused the last window is likely to refuse this one
    for i in range(len(starts)):
        start, end = starts[i], starts[i] + lengths[i]
        allowed = overlap * lengths[i] + 1e-9
        if min(end, reach[rival]) - max(start, rival) > allowed:
            continue
        kept[i] = True
        for other in range(max(0, start - lmax), end):
            if min(end, reach[other]) - max(start, other) > allowed:
                kept[i], rival = False, other
                break
        if kept[i]:
            reach[start] = max(reach[start], end)
    return kept
