"""Each replicate's largest statistic, with exact pruning. See statistics.py for the tables.

A numerator is a difference D[end] − D[start] of cumulative sums, and a window can beat a replicate's
maximum so far only if it reaches cutoff[window] × factor[replicate]. That is tested for a tile of
replicates at once, in float32 with slack for rounding, on three scales: a block of 16 starts × 16 ends
by its extreme sums and lowest cut-off; one start against the 16 ends; and each end. A window that
passes is summed afresh in float64, so the result is exact, and the same wherever a batch begins.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, unsigned
from qscan_cli.kernels.scan.statistics import (
    DEVIANCE,
    M,
    Scales,
    Z,
    deviance,
    deviance_cutoff,
    has_shape,
    is_burden,
    may_beat,
    term,
    window_statistic,
    z_cutoff,
)
from qscan_cli.kernels.simd import GROUP, LANES, group_reaching, lanes_reaching, lowest_bit

SIDE = 16
SLACK = 1e-6  # more than the relative error of a few float32 operations
NEVER = 1e30  # the cut-off where there is no window
HIGHEST_LEVEL = 2  # times the reference: the deviance's cut-offs hold up to there
FACTOR, ROUNDING = 0, 1  # the rows of `lanes`, in the order that `lanes_reaching` takes them


class Cutoffs(NamedTuple):
    """What a window's numerator must reach at a level of 1; for z and the deviance, at the level `reference`."""

    by_window: Array  # [start, length − Lmin]
    by_start: Array  # the lowest for [start, blocks on to the ends]
    by_block: Array  # the lowest for [block of starts, blocks on to the ends]
    unit: float  # of the cut-offs and the cumulative sums, so that both fit float32
    reference: float
    narrowest: float  # of the shapes of z
    widest: float


class WeightedTile(NamedTuple):
    scores: Array  # (variants, LANES): unweighted null scores
    weights: Array
    diagonal: Array  # of the weighted Σ


class Sums(NamedTuple):
    cumulative: Array  # D, (variants + 1, LANES)
    low: Array  # its lowest in each block
    high: Array
    slack: Array  # for each lane, more than the rounding of any difference


@helper
def _tabled_cutoff(statistic: int, shape: float, reference: float) -> float:
    """In units of the denominator. Times `_factor`, it must be at most the true cut-off at every level.

    On the deviance's short side, the cut-off over the root of the level is least, 0.707, at the level 2/γ².
    """
    if statistic == Z:
        return z_cutoff(shape, reference)
    root = np.sqrt(reference)
    v = shape * root
    if v >= 0:
        return deviance_cutoff(shape, root)
    if v * v > 2:  # the bound is tightest at the reference, or at that level below it
        return 0.999 * root * np.sqrt(min(1 - 1 / (v * v), -v / np.sqrt(8)))
    return root * max(0.707, 1 + v * np.sqrt(HIGHEST_LEVEL) / 4.8)


@kernel
def cutoffs(scales: Scales, unit: float, reference: float, side: float) -> Cutoffs:
    """`side` is 1, or -1 for the negative numerators of the deviance."""
    statistic, lmin, denominator, shape = scales
    starts, lengths = denominator.shape
    reaches = (lmin + lengths + SIDE - 2) // SIDE + 1
    by_window, by_start = np.empty((starts, lengths), np.float32), np.empty((starts, reaches), np.float32)
    by_block = np.empty(((starts + SIDE - 1) // SIDE, reaches), np.float32)
    narrowest, widest, scale = np.inf, 0.0, 1 / unit
    for s in range(starts):
        for k in range(lengths):
            value = denominator[s, k] * scale
            if has_shape(statistic) and value < np.inf:
                value *= _tabled_cutoff(statistic, side * shape[s, k], reference)
                narrowest, widest = min(narrowest, shape[s, k]), max(widest, shape[s, k])
            by_window[s, k] = value if value < NEVER else NEVER
        for reach in range(reaches):
            first, lowest = reach * SIDE - s % SIDE - lmin, np.float32(NEVER)
            for k in range(max(first, 0), min(first + SIDE, lengths)):
                lowest = min(lowest, by_window[s, unsigned(k)])
            by_start[s, reach] = lowest
            by_block[s // SIDE, reach] = min(lowest, by_block[s // SIDE, reach]) if s % SIDE else lowest
    return Cutoffs(by_window, by_start, by_block, unit, reference, narrowest, widest)


@helper
def _factor(statistic: int, level: float, cuts: Cutoffs) -> float:
    """At most any window's cut-off at this level, divided by its tabled one; 0 where there is no such bound."""
    if level <= 0:
        return 0.0
    if statistic == Z:  # the wider a window's shape, the more its cut-off changes with the level
        shape = cuts.narrowest if level >= cuts.reference else cuts.widest
        return max(0.0, z_cutoff(shape, level) / z_cutoff(shape, cuts.reference))
    if statistic == DEVIANCE:  # its cut-off grows as a power of the level, from 1/2 to 3/4
        root = np.sqrt(min(level / cuts.reference, HIGHEST_LEVEL))
        return root * np.sqrt(min(root, 1.0))
    return np.sqrt(level) if statistic == M else level


@helper
def _set_lane(lanes: Array, lane: int, factor: float, slack: float) -> None:
    """Sets a lane's factor and slack. Without a factor, every window must pass."""
    lanes[FACTOR, lane] = factor * (1 - SLACK)
    lanes[ROUNDING, lane] = slack if factor > 0 else np.inf


@kernel
def cumulative_sums(statistic: int, tile: WeightedTile, unit: float, sums: Array) -> Sums:
    """Writes D to `sums`, (variants + 1, LANES), and finds its extremes in each block."""
    scores, weights, diagonal = tile
    m = len(weights)
    low, high = np.empty((m // SIDE + 1, LANES), np.float32), np.empty((m // SIDE + 1, LANES), np.float32)
    total, slack, scale = np.empty(LANES), np.empty(LANES, np.float32), 1 / unit
    for lane in range(LANES):
        total[lane], sums[0, lane], slack[lane] = 0.0, 0.0, 1 / NEVER
    for j in range(m):
        weight, variance = weights[j], diagonal[j]
        for lane in range(LANES):
            total[lane] += term(statistic, scores[j, lane] * weight, variance)
            sums[j + 1, lane] = total[lane] * scale
    for block in range(len(low)):
        for lane in range(LANES):
            least = most = sums[block * SIDE, lane]
            for i in range(1, SIDE):
                value = sums[unsigned(min(block * SIDE + i, m)), lane]
                least, most = value if value < least else least, value if value > most else most
            low[block, lane], high[block, lane] = least, most
        for lane in range(LANES):
            size = np.float32(SLACK) * (abs(low[block, lane]) + abs(high[block, lane]))
            slack[lane] = size if size > slack[lane] else slack[lane]
    return Sums(sums, low, high, slack)


@helper
def _may_reach(statistic: int, near: float, slack: float, denominator: float, shape: float, level: float) -> bool:
    """As `may_beat`, for a numerator that is known only within `slack`."""
    if statistic == Z or near > slack:
        return may_beat(statistic, near + slack, denominator, shape, level)
    if may_beat(statistic, near - slack, denominator, shape, level):
        return True
    return near > -slack and may_beat(statistic, near + slack, denominator, shape, level)


@helper
def _raise_one(
    scales: Scales, cuts: Cutoffs, tile: WeightedTile, summed: Sums, s: int, ends: range, lane: int, best: float
) -> float:
    """Gives the best of one lane's windows from a start to some ends, if any is better than `best`."""
    statistic, lmin, denominator, shape = scales
    scores, weights, diagonal = tile
    sums, slack = summed.cumulative, summed.slack[lane]
    numerator, reached = 0.0, s
    for end in ends:
        own_denominator, own_shape = denominator[s, end - s - lmin], 0.0
        if own_denominator == np.inf:
            continue
        if has_shape(statistic):  # its factor is only a bound, so most fail the window's own cut-off
            own_shape, near = shape[s, end - s - lmin], np.float64(sums[end, lane]) - sums[s, lane]
            if not _may_reach(statistic, near, slack, own_denominator / cuts.unit, own_shape, best):
                continue
        for j in range(unsigned(reached), unsigned(end)):
            numerator += term(statistic, scores[j, unsigned(lane)] * weights[j], diagonal[j])
        reached = end
        best = max(best, window_statistic(statistic, numerator, own_denominator, own_shape))
    return best


@kernel
def raise_maxima(
    scales: Scales, cuts: Cutoffs, below: Cutoffs, tile: WeightedTile, summed: Sums, stride: int, maxima: Array
) -> None:
    """Raise `maxima`, one for each lane in use, to the best window of a tile of null scores. `below` serves negative
    numerators. With a `stride` of SIDE, only each block's first start is tried."""
    statistic, lmin, denominator, _ = scales
    by_window, by_start, by_block = cuts.by_window, cuts.by_start, cuts.by_block
    sums, low, high, slack = summed
    m, (starts, lengths), reaches = len(tile.weights), denominator.shape, by_start.shape[1]
    lanes = np.empty((2, LANES), np.float32)
    for lane in range(LANES):
        if lane < len(maxima):
            _set_lane(lanes, lane, _factor(statistic, maxima[lane], cuts), slack[lane])
        else:  # never passes
            lanes[FACTOR, lane], lanes[ROUNDING, lane] = 1.0, -np.inf

    for block in range(len(by_block)):
        for reach in range(min(reaches, len(high) - block)):
            # 16 starts against 16 ends. A burden is two-sided, so its sums are tried with both signs.
            ends, cell = block + reach, block * reaches + reach
            if by_block[block, reach] >= np.float32(NEVER):
                continue
            open_lanes = lanes_reaching(1, high, ends, 1, low, block, by_block, cell, lanes, 0)
            if is_burden(statistic):
                open_lanes |= lanes_reaching(-1, low, ends, 1, high, block, below.by_block, cell, lanes, 0)
            while open_lanes:
                group = lowest_bit(open_lanes) & -GROUP  # the first lane of a group in which some passed
                open_lanes &= ~(((1 << GROUP) - 1) << group)
                for s in range(block * SIDE, min(block * SIDE + SIDE, starts), stride):
                    # One start against the 16 ends.
                    cell = s * reaches + reach
                    passing = group_reaching(1, high, ends, 1, sums, s, by_start, cell, lanes, group)
                    if is_burden(statistic):
                        passing |= group_reaching(-1, low, ends, 1, sums, s, below.by_start, cell, lanes, group)
                    if not passing:
                        continue
                    # One start against each end.
                    first = max(ends * SIDE, s + lmin)
                    count = min(ends * SIDE + SIDE, s + lmin + lengths, m + 1) - first
                    cell = s * lengths + first - s - lmin
                    passing = group_reaching(1, sums, first, count, sums, s, by_window, cell, lanes, group)
                    if is_burden(statistic):
                        passing |= group_reaching(-1, sums, first, count, sums, s, below.by_window, cell, lanes, group)
                    while passing and count > 0:
                        lane = group + lowest_bit(passing)
                        passing &= passing - 1
                        own_ends = range(first, first + count)
                        best = _raise_one(scales, cuts, tile, summed, s, own_ends, lane, maxima[lane])
                        if best > maxima[lane]:
                            maxima[lane] = best
                            _set_lane(lanes, lane, _factor(statistic, best, cuts), slack[lane])


@kernel
def raise_maxima_of_single_variants(scales: Scales, tile: WeightedTile, maxima: Array) -> None:
    """Raise `maxima` to a tile's best m where each window is one variant, so that there is nothing to prune."""
    scores, weights, _ = tile
    for j in range(len(scales.denominator)):
        if scales.denominator[j, 0] < np.inf:
            factor = weights[j] / scales.denominator[j, 0]
            for lane in range(len(maxima)):
                value = (scores[j, lane] * factor) ** 2
                maxima[lane] = value if value > maxima[lane] else maxima[lane]


@kernel
def raise_deviances_of_single_variants(scales: Scales, tile: WeightedTile, maxima: Array) -> None:
    """The same for the deviance. Its logarithm is taken only where the lowest of the maxima may be passed."""
    scores, weights, _ = tile
    root = np.sqrt(max(maxima.min(), 0.0))
    for j in range(len(scales.denominator)):
        if scales.denominator[j, 0] < np.inf:
            factor, skewness = weights[j] / scales.denominator[j, 0], scales.shape[j, 0]
            high, low = deviance_cutoff(skewness, root), -deviance_cutoff(-skewness, root)
            passing = False
            for lane in range(len(maxima)):
                s = scores[j, lane] * factor
                passing |= (s >= high) | (s <= low)
            if passing:
                for lane in range(len(maxima)):
                    s = scores[j, lane] * factor
                    if (s >= high) | (s <= low):
                        maxima[lane] = max(maxima[lane], deviance(s, skewness))
                root = np.sqrt(max(maxima.min(), 0.0))


class CellWindows(NamedTuple):
    """Windows that are made of whole cells."""

    edges: Array  # cell c has the variants from edges[c] to before edges[c + 1]
    firsts: Array  # each window's first cell
    stops: Array
    denominator: Array
    shape: Array


@helper
def _any_may_beat(sums: Array, denominator: float, skewness: float, level: float) -> bool:
    """Tests the deviances of all lanes against one level, whose cut-offs are computed once."""
    root = np.sqrt(max(level, 0.0))
    high, low = denominator * deviance_cutoff(skewness, root), -denominator * deviance_cutoff(-skewness, root)
    passing = False
    for lane in range(LANES):
        passing |= (sums[lane] >= high) | (sums[lane] <= low)
    return passing


@kernel
def raise_maxima_of_cells(statistic: int, windows: CellWindows, tile: WeightedTile, maxima: Array) -> None:
    """Raise `maxima` to a tile's best window. There are few of them, so each is summed from its cells."""
    edges, firsts, stops, denominator, shape = windows
    scores, weights, diagonal = tile
    cells, total = np.zeros((len(edges) - 1, LANES)), np.empty(LANES)
    for cell in range(len(cells)):
        for j in range(unsigned(edges[cell]), unsigned(edges[cell + 1])):
            weight, variance = weights[j], diagonal[j]
            for lane in range(LANES):
                cells[cell, lane] += term(statistic, scores[j, lane] * weight, variance)
    lowest = maxima.min()
    for w in range(len(firsts)):
        if denominator[w] == np.inf:
            continue
        total[:] = 0.0
        for cell in range(unsigned(firsts[w]), unsigned(stops[w])):
            for lane in range(LANES):
                total[lane] += cells[cell, lane]
        if statistic == DEVIANCE and not _any_may_beat(total, denominator[w], shape[w], lowest):
            continue
        for lane in range(len(maxima)):
            if not has_shape(statistic) or may_beat(statistic, total[lane], denominator[w], shape[w], maxima[lane]):
                maxima[lane] = max(maxima[lane], window_statistic(statistic, total[lane], denominator[w], shape[w]))
        if statistic == DEVIANCE:
            lowest = maxima.min()
