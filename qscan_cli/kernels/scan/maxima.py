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
from qscan_cli.kernels.scan.statistics import M, Scales, Z, term, window_statistic
from qscan_cli.kernels.simd import LANES, lanes_reaching, lowest_bit

SIDE = 16
SLACK = 1e-6  # more than the relative error of a few float32 operations
NEVER = 1e30  # the cut-off where there is no window
WIDEST_SHAPE = (2 / 9) ** 0.5  # at ν = 1
FACTOR, ROUNDING = 0, 1  # the rows of `lanes`, in the order that `lanes_reaching` takes them


class Cutoffs(NamedTuple):
    """What a window's numerator must reach at a level of 1; for z, at the level `reference`."""

    by_window: Array  # [start, length − Lmin]
    by_start: Array  # the lowest for [start, blocks on to the ends]
    by_block: Array  # the lowest for [block of starts, blocks on to the ends]
    unit: float  # of the cut-offs and the cumulative sums, so that both fit float32
    reference: float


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
def _z_cutoff(shape: float, level: float) -> float:
    """The numerator at which z reaches this level, in units of the denominator."""
    u = shape * (level - shape)
    return u * (3 + u * (3 + u))


@kernel
def cutoffs(scales: Scales, unit: float, reference: float) -> Cutoffs:
    statistic, lmin, denominator, shape = scales
    starts, lengths = denominator.shape
    reaches = (lmin + lengths + SIDE - 2) // SIDE + 1
    by_window, by_start = np.empty((starts, lengths), np.float32), np.empty((starts, reaches), np.float32)
    by_block = np.empty(((starts + SIDE - 1) // SIDE, reaches), np.float32)
    for s in range(starts):
        for k in range(lengths):
            value = denominator[s, k] / unit * (_z_cutoff(shape[s, k], reference) if statistic == Z else 1.0)
            by_window[s, k] = value if value < NEVER else NEVER
        for reach in range(reaches):
            first, lowest = reach * SIDE - s % SIDE - lmin, np.float32(NEVER)
            for k in range(max(first, 0), min(first + SIDE, lengths)):
                lowest = min(lowest, by_window[s, unsigned(k)])
            by_start[s, reach] = lowest
            by_block[s // SIDE, reach] = min(lowest, by_block[s // SIDE, reach]) if s % SIDE else lowest
    return Cutoffs(by_window, by_start, by_block, unit, reference)


@helper
def _factor(statistic: int, level: float, reference: float) -> float:
    """At most any window's cut-off at this level, divided by its tabled one; 0 where there is no such bound."""
    if statistic != Z:
        return 0.0 if level <= 0 else np.sqrt(level) if statistic == M else level
    if level >= reference:  # the ratio is least for a normal window above the reference, and for ν = 1 below it
        return level / reference
    return _z_cutoff(WIDEST_SHAPE, level) / _z_cutoff(WIDEST_SHAPE, reference) if level > WIDEST_SHAPE else 0.0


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


@kernel
def raise_maxima(scales: Scales, cuts: Cutoffs, tile: WeightedTile, summed: Sums, stride: int, maxima: Array) -> None:
    """Raise `maxima`, one for each lane in use, to the best window of a tile of null scores. With a
    `stride` of SIDE, only each block's first start is tried."""
    statistic, lmin, denominator, shape = scales
    by_window, by_start, by_block, unit, reference = cuts
    scores, weights, diagonal = tile
    sums, low, high, slack = summed
    m, (starts, lengths), reaches = len(weights), denominator.shape, by_start.shape[1]
    lanes = np.empty((2, LANES), np.float32)
    for lane in range(LANES):
        if lane < len(maxima):
            _set_lane(lanes, lane, _factor(statistic, maxima[lane], reference), slack[lane])
        else:  # never passes
            lanes[FACTOR, lane], lanes[ROUNDING, lane] = 1.0, -np.inf

    for block in range(len(by_block)):
        for reach in range(min(reaches, len(high) - block)):
            # 16 starts against 16 ends. m is two-sided, so its sums are tried with both signs.
            ends, cell = block + reach, block * reaches + reach
            if by_block[block, reach] >= np.float32(NEVER):
                continue
            passing = lanes_reaching(1, high, ends, 1, low, block, by_block, cell, lanes)
            if statistic == M:
                passing |= lanes_reaching(-1, low, ends, 1, high, block, by_block, cell, lanes)
            if not passing:
                continue
            for s in range(block * SIDE, min(block * SIDE + SIDE, starts), stride):
                # One start against the 16 ends.
                passing = lanes_reaching(1, high, ends, 1, sums, s, by_start, s * reaches + reach, lanes)
                if statistic == M:
                    passing |= lanes_reaching(-1, low, ends, 1, sums, s, by_start, s * reaches + reach, lanes)
                first = max(ends * SIDE, s + lmin)
                count, k0 = min(ends * SIDE + SIDE, s + lmin + lengths, m + 1) - first, first - s - lmin
                if not passing or count <= 0:
                    continue
                # One start against each end.
                passing = lanes_reaching(1, sums, first, count, sums, s, by_window, s * lengths + k0, lanes)
                if statistic == M:
                    passing |= lanes_reaching(-1, sums, first, count, sums, s, by_window, s * lengths + k0, lanes)
                while passing:
                    lane = lowest_bit(passing)
                    passing &= passing - 1
                    numerator, reached = 0.0, s
                    for i in range(count):
                        own_denominator, own_shape = denominator[s, k0 + i], shape[s, k0 + i] if statistic == Z else 0.0
                        if own_denominator == np.inf:
                            continue
                        if statistic == Z:  # its factor is only a bound, so most fail the window's own cut-off
                            near = (np.float64(sums[first + i, lane]) - sums[s, lane] + slack[lane]) * unit
                            if near < own_denominator * _z_cutoff(own_shape, maxima[lane]):
                                continue
                        for j in range(unsigned(reached), unsigned(first + i)):
                            numerator += term(statistic, scores[j, unsigned(lane)] * weights[j], diagonal[j])
                        reached = first + i
                        maxima[lane] = max(
                            maxima[lane], window_statistic(statistic, numerator, own_denominator, own_shape)
                        )
                    _set_lane(lanes, lane, _factor(statistic, maxima[lane], reference), slack[lane])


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
