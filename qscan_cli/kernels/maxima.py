"""Each replicate's largest statistic, with exact pruning. See moments.py for the tables.

A numerator is a difference D[end] − D[start] of cumulative sums, and a level of the statistic is a
cut-off on it. A block of 16 starts × 16 ends is opened only if its extreme sums pass its lowest cut-off
at that replicate's maximum so far. A window that passes is summed afresh, so that rounding in D decides
nothing and the result is the same wherever a batch begins.
"""

import numpy as np

from qscan_cli.arrays import Array
from qscan_cli.kernels.jit import helper, kernel
from qscan_cli.kernels.moments import M, Z, standardised, term
from qscan_cli.kernels.simd import LANES

SIDE = 16
SLACK = 1e-11  # more than the relative rounding error of a difference of cumulative sums


@kernel
def lowest_cutoffs(kind: int, spread: Array, shape: Array, lmin: int) -> Array:
    """[block of starts, blocks on to the ends, power]: a cubic in the level that is nowhere above a
    window's cut-off. For q the cut-off is spread·level, for m the same in √level, and for z it is
    spread·((1 − shape² + shape·level)³ − 1)."""
    starts, lengths = spread.shape
    out = np.empty(((starts + SIDE - 1) // SIDE, (lmin + lengths + SIDE - 2) // SIDE + 1, 4))
    for block in range(out.shape[0]):
        for reach in range(out.shape[1]):
            k0 = k1 = k2 = k3 = np.inf
            for s in range(block * SIDE, min(block * SIDE + SIDE, starts)):
                first = (block + reach) * SIDE - s - lmin
                for k in range(np.uint64(max(first, 0)), np.uint64(max(0, min(first + SIDE, lengths)))):
                    g = spread[s, k]
                    if kind != Z:
                        k1 = g if g < k1 else k1
                    elif g < np.inf:
                        b = shape[s, k]
                        a = 1 - b * b
                        k0, k1 = min(k0, g * (a * a * a - 1)), min(k1, 3 * g * a * a * b)
                        k2, k3 = min(k2, 3 * g * a * b * b), min(k3, g * b * b * b)
            if kind != Z:
                k0 = k2 = k3 = 0.0
            out[block, reach, 0], out[block, reach, 1] = k0, k1
            out[block, reach, 2], out[block, reach, 3] = k2, k3
    return out


@helper
def _level(kind: int, maximum: float) -> float:
    return np.sqrt(maximum) if kind == M and maximum > 0 else maximum


@helper
def _lane_sums(
    kind: int, scores: Array, weights: Array, diagonal: Array, lane: int, block: int, total: float, out: Array
) -> None:
    """D at the 16 places of a block, for one replicate, from its value at the first."""
    for i in range(SIDE):
        out[i] = total
        j = np.uint64(min(block * SIDE + i, len(weights) - 1))
        total += term(kind, scores[j, np.uint64(lane)] * weights[j], diagonal[j])


@kernel
def raise_maxima(
    kind: int,
    scores: Array,
    weights: Array,
    diagonal: Array,
    spread: Array,
    shape: Array,
    cutoffs: Array,
    lmin: int,
    maxima: Array,
) -> None:
    """Raise `maxima` (one for each lane in use) to the best window of the (variants, LANES) null scores."""
    m, (starts, lengths) = len(weights), spread.shape
    blocks = m // SIDE + 1
    entry, low, high = np.empty((blocks, LANES)), np.empty((blocks, LANES)), np.empty((blocks, LANES))
    total, slack = np.zeros(LANES), np.zeros(LANES)
    least, most = np.empty(LANES), np.empty(LANES)
    for block in range(blocks):
        for lane in range(LANES):
            entry[block, lane] = least[lane] = most[lane] = total[lane]
        for j in range(np.uint64(block * SIDE), np.uint64(min(block * SIDE + SIDE, m))):
            weight, variance = weights[j], diagonal[j]
            for lane in range(LANES):
                value = total[lane] + term(kind, scores[j, lane] * weight, variance)
                total[lane] = value
                least[lane] = value if value < least[lane] else least[lane]
                most[lane] = value if value > most[lane] else most[lane]
        for lane in range(LANES):
            low[block, lane], high[block, lane] = least[lane], most[lane]
            slack[lane] = max(slack[lane], SLACK * (most[lane] - least[lane] + abs(total[lane])))

    level, margin = np.zeros(LANES), np.empty(LANES)
    for lane in range(len(maxima)):
        level[lane] = _level(kind, maxima[lane])
    at_start, at_end = np.empty(SIDE), np.empty(SIDE)
    for block in range(len(cutoffs)):
        for reach in range(min(cutoffs.shape[1], blocks - block)):
            ends = block + reach
            k0, k1 = cutoffs[block, reach, 0], cutoffs[block, reach, 1]
            k2, k3 = cutoffs[block, reach, 2], cutoffs[block, reach, 3]
            if k1 == np.inf:
                continue
            passing = 0
            for lane in range(len(maxima)):
                x = level[lane]
                bound = high[ends, lane] - low[block, lane]
                if kind == M:
                    bound = max(bound, high[block, lane] - low[ends, lane])
                cutoff = k0 + x * (k1 + x * (k2 + x * k3)) - slack[lane] if x > 0 else -np.inf
                margin[lane] = cutoff if bound >= cutoff else np.inf
                passing += bound >= cutoff
            if passing == 0:
                continue
            for lane in range(len(maxima)):
                if margin[lane] == np.inf:
                    continue
                _lane_sums(kind, scores, weights, diagonal, lane, block, entry[block, lane], at_start)
                _lane_sums(kind, scores, weights, diagonal, lane, ends, entry[ends, lane], at_end)
                for s in range(block * SIDE, min(block * SIDE + SIDE, starts)):
                    origin = at_start[s - block * SIDE]
                    bound = high[ends, lane] - origin
                    if (max(bound, origin - low[ends, lane]) if kind == M else bound) < margin[lane]:
                        continue
                    first = ends * SIDE - s - lmin
                    for k in range(max(first, 0), min(first + SIDE, lengths)):
                        g, x = spread[np.uint64(s), np.uint64(k)], level[lane]
                        b = shape[np.uint64(s), np.uint64(k)] if kind == Z else 0.0
                        numerator = at_end[np.uint64(k - first)] - origin
                        if kind == Z:
                            root = 1 + b * (x - b)
                            x = root * root * root - 1
                        if (abs(numerator) if kind == M else numerator) + slack[lane] < g * x or g == np.inf:
                            continue
                        numerator = 0.0
                        for j in range(np.uint64(s), np.uint64(s + lmin + k)):
                            numerator += term(kind, scores[j, np.uint64(lane)] * weights[j], diagonal[j])
                        maxima[lane] = max(maxima[lane], standardised(kind, numerator, g, b))
                        level[lane] = _level(kind, maxima[lane])
