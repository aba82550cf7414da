"""Draws, by inversion, of the standardised sum of some carriers' residuals.

A distribution lies on a grid: point k has the value origin + k·step. Its guide gives, for each of GUIDE equal
parts of (0, 1), the first point that a uniform in it can fall on, so that a search takes about one step.
`out` is (tiles, rows, LANES), from replicate `first` on. A row with a count of 0 is left as it is.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.scan.random import uniform_at
from qscan_cli.kernels.simd import LANES

GUIDE = 4096
NEGLIGIBLE = 1e-17  # of the mode's chance
NORMAL = 0  # the table that serves the counts beyond the last


class SumDistributions(NamedTuple):
    """The distributions of sums of residuals, with a row for each count of carriers."""

    cumulative: Array  # filled up with ones
    guides: Array
    origins: Array
    steps: Array
    skewness: float  # of one residual


@helper
def _fill_guide(cumulative: Array, size: int, guide: Array) -> None:
    part = 0
    for k in range(size):
        stop = min(GUIDE, signed(cumulative[k] * GUIDE) + 1)
        for filled in range(unsigned(part), unsigned(stop)):
            guide[filled] = k
        part = stop


@kernel
def guides_of(cumulative: Array) -> Array:
    guides = np.empty((len(cumulative), GUIDE), np.uint16)
    for row in range(len(guides)):
        _fill_guide(cumulative[row], cumulative.shape[1], guides[row])
    return guides


@helper
def _draw_points(cumulative: Array, guide: Array, stream: np.uint64, first: int, uniforms: Array, out: Array) -> None:
    for lane in range(LANES):
        uniforms[lane] = uniform_at(stream, first + lane)
    for lane in range(LANES):
        uniform = uniforms[lane]
        k = unsigned(guide[unsigned(signed(uniform * GUIDE))])
        k += unsigned(cumulative[k] < uniform)  # without a branch, which could not be predicted
        while cumulative[k] < uniform:
            k += unsigned(1)
        out[lane] = signed(k)


@helper
def _cubic(skewness: float) -> tuple[float, float, float]:
    """Wilson and Hilferty's (2/γ)((1 + γz/6 − γ²/36)³ − 1), standardised: a₁z + a₂(z² − 1) + a₃z³."""
    base = 1 - skewness**2 / 36
    linear, square, cube = base**2, base * skewness / 6, skewness**2 / 108
    sd = np.sqrt(linear**2 + 6 * linear * cube + 15 * cube**2 + 2 * square**2)
    return linear / sd, square / sd, cube / sd


@kernel
def draw_from_tables(tables: SumDistributions, counts: Array, streams: Array, first: int, out: Array) -> None:
    uniforms = np.empty(LANES)
    for row in range(len(counts)):
        if counts[row] == 0:
            continue
        table = counts[row] if counts[row] < len(tables.steps) else NORMAL
        cumulative, guide = tables.cumulative[table], tables.guides[table]
        origin, step = tables.origins[table], tables.steps[table]
        linear, square, cube = _cubic(tables.skewness / np.sqrt(counts[row]) if table == NORMAL else 0.0)
        for tile in range(len(out)):
            own = out[tile, row]
            _draw_points(cumulative, guide, streams[row], first + tile * LANES, uniforms, own)
            for lane in range(LANES):
                z = origin + step * own[lane]
                own[lane] = z * (linear + z * (square + z * cube)) - square


@helper
def _binomial(count: int, share: float, chances: Array, cumulative: Array) -> tuple[int, int]:
    """Fills `cumulative`, and returns its first number of cases and its size. The chances are found from the mode
    outwards, since those of the ends underflow."""
    mode, middle, odds = min(count, signed((count + 1) * share)), len(chances) // 2, share / (1 - share)
    low = high = middle
    chances[middle] = 1.0
    while low > max(0, middle - mode) and chances[low] > NEGLIGIBLE:
        cases = mode - middle + low
        chances[low - 1] = chances[low] * cases / (count - cases + 1) / odds
        low -= 1
    while high < min(len(chances) - 1, middle - mode + count) and chances[high] > NEGLIGIBLE:
        cases = mode - middle + high
        chances[high + 1] = chances[high] * (count - cases) / (cases + 1) * odds
        high += 1
    total, size = 0.0, high - low + 1
    for k in range(size):
        total += chances[low + k]
        cumulative[k] = total
    for k in range(size):
        cumulative[k] /= total
    return mode - middle + low, size


@kernel
def draw_binomials(counts: Array, shares: Array, streams: Array, first: int, out: Array) -> None:
    room = 2 * (40 + 5 * signed(np.sqrt(counts.max())))  # ten standard deviations each way
    chances, cumulative, uniforms, guide = np.empty(room), np.empty(room), np.empty(LANES), np.empty(GUIDE, np.uint16)
    for row in range(len(counts)):
        if counts[row] == 0:
            continue
        fewest, size = _binomial(counts[row], shares[row], chances, cumulative)
        _fill_guide(cumulative, size, guide)
        mean = counts[row] * shares[row]
        scale = 1 / np.sqrt(mean * (1 - shares[row]))
        for tile in range(len(out)):
            own = out[tile, row]
            _draw_points(cumulative, guide, streams[row], first + tile * LANES, uniforms, own)
            for lane in range(LANES):
                own[lane] = (own[lane] + (fewest - mean)) * scale
