"""Null scores: Gᵀ times a tile of replicates, which holds either float32 or small integers.

No variant's score depends on the others in its batch: sums of floats run in a fixed order, and sums of integers
are exact.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.simd import LANES, LOOK_AHEAD, ROWS_IN_A_SUM, add_integer_rows, add_rows

RANGE_BITS = 10  # 1,024 samples: a quarter of a megabyte of a tile
FEWEST_FOR_A_NEIGHBOUR = 4  # carriers


class Steps(NamedTuple):
    """Each variant as an earlier neighbour's whole doses, with single copies added and taken, and its fractions.

    Variants in LD are near copies of each other, so these are far fewer than the carriers.
    """

    neighbours: Array  # -1 for none
    offsets: Array
    samples: Array
    signs: Array
    fraction_offsets: Array
    fraction_samples: Array
    fractions: Array


@kernel
def by_sample_range(offsets: Array, samples: Array, doses: Array, n: int) -> tuple[Array, Array, Array, Array]:
    """The carriers regrouped into pieces, first by range of samples and then by variant: each piece's
    variant, the offsets, the samples and float32 doses. One range's rows of a tile stay in the cache."""
    ranges = (n >> RANGE_BITS) + 2
    pieces, entries = np.zeros(ranges, np.int64), np.zeros(ranges, np.int64)
    for j in range(len(offsets) - 1):
        last = -1
        for k in range(offsets[j], offsets[j + 1]):
            this = samples[k] >> RANGE_BITS
            pieces[this + 1] += this != last
            entries[this + 1] += 1
            last = this
    for this in range(1, ranges):
        pieces[this] += pieces[this - 1]
        entries[this] += entries[this - 1]
    variants, new_offsets = np.empty(pieces[-1], np.int64), np.empty(pieces[-1] + 1, np.int64)
    new_samples, new_doses = np.empty(len(samples), np.int32), np.empty(len(samples), np.float32)
    new_offsets[-1] = len(samples)
    for j in range(len(offsets) - 1):
        last = -1
        for k in range(offsets[j], offsets[j + 1]):
            this = samples[k] >> RANGE_BITS
            if this != last:
                variants[pieces[this]], new_offsets[pieces[this]] = j, entries[this]
                pieces[this] += 1
            new_samples[entries[this]], new_doses[entries[this]] = samples[k], doses[k]
            entries[this] += 1
            last = this
    return variants, new_offsets, new_samples, new_doses


@kernel
def add_null_scores(variants: Array, offsets: Array, samples: Array, doses: Array, tile: Array, out: Array) -> None:
    """Add Gᵀ tile for an (n, LANES) tile of replicates, all in float32, from `by_sample_range`."""
    for piece in range(len(variants)):
        add_rows(tile, samples, doses, offsets[piece], offsets[piece + 1], out, variants[piece])


@helper
def _nearest_earlier(band: Array, j: int) -> int:
    """The variant whose score differs least from j's, or -1 if none is nearer than 0."""
    nearest, least = -1, 0.0
    for k in range(max(0, j - band.shape[1] + 1), j):
        distance = band[unsigned(k), 0] - 2 * band[unsigned(k), unsigned(j - k)]
        if distance < least:
            nearest, least = k, distance
    return nearest


@helper
def _whole(dose: float) -> int:
    return (dose == 1) + 2 * (dose == 2)


@kernel
def steps_of(offsets: Array, samples: Array, doses: Array, n: int, band: Array, negligible: float) -> Steps:
    """A variant's fractions are left out if their squares hold less than a `negligible` share of its variance."""
    m, entries = len(offsets) - 1, len(samples) + LOOK_AHEAD
    neighbours, step_offsets, fraction_offsets = (
        np.empty(m, np.int64),
        np.zeros(m + 1, np.int64),
        np.zeros(m + 1, np.int64),
    )
    step_samples, signs = np.empty(2 * entries, np.int32), np.empty(2 * entries, np.int16)
    fraction_samples, fractions = np.empty(entries, np.int32), np.empty(entries, np.float32)
    change = np.zeros(n, np.int8)
    for j in range(m):
        copies, squares, filled = 0, 0.0, fraction_offsets[j]
        for k in range(unsigned(offsets[j]), unsigned(offsets[j + 1])):
            whole = change[unsigned(samples[k])] = _whole(doses[k])
            fraction_samples[unsigned(filled)], fractions[unsigned(filled)] = samples[k], doses[k]
            copies, squares, filled = copies + whole, squares + (doses[k] - whole) ** 2, filled + (whole == 0)
        fraction_offsets[j + 1] = fraction_offsets[j] if squares < negligible * band[j, 0] else filled

        neighbour = _nearest_earlier(band, j) if copies >= FEWEST_FOR_A_NEIGHBOUR else -1
        if neighbour >= 0:
            saved = 0
            for k in range(unsigned(offsets[neighbour]), unsigned(offsets[neighbour + 1])):
                own = signed(change[unsigned(samples[k])])
                saved += own - abs(own - _whole(doses[k]))
            neighbour = neighbour if saved > 0 else -1
        if neighbour >= 0:
            for k in range(unsigned(offsets[neighbour]), unsigned(offsets[neighbour + 1])):
                change[unsigned(samples[k])] -= _whole(doses[k])
        filled = step_offsets[j]
        for variant in (j, neighbour if neighbour >= 0 else j):
            for k in range(unsigned(offsets[variant]), unsigned(offsets[variant + 1])):
                sample = unsigned(samples[k])
                steps, change[sample] = signed(change[sample]), 0
                step_samples[unsigned(filled)] = step_samples[unsigned(filled + 1)] = sample
                signs[unsigned(filled)] = signs[unsigned(filled + 1)] = 1 if steps > 0 else -1
                filled += abs(steps)
            if neighbour < 0:
                break
        neighbours[j], step_offsets[j + 1] = neighbour, filled
    for k in range(LOOK_AHEAD):
        step_samples[step_offsets[m] + k] = fraction_samples[fraction_offsets[m] + k] = 0
    return Steps(neighbours, step_offsets, step_samples, signs, fraction_offsets, fraction_samples, fractions)


@kernel
def integer_null_scores(
    steps: Steps, loadings: Array, tile: Array, units: Array, coefficients: Array, recent: Array, out: Array
) -> None:
    """out = Gᵀtile × units − loadings · coefficients. `recent` has a row of int32 for each lag of the band."""
    neighbours, offsets, samples, signs, fraction_offsets, fraction_samples, fractions = steps
    of_fractions, score, own = np.zeros((1, LANES), np.float32), np.empty(LANES), 0
    for j in range(len(neighbours)):
        if neighbours[j] < 0:
            for lane in range(LANES):
                recent[unsigned(own), lane] = 0
        else:
            theirs = own - (j - neighbours[j])
            theirs += len(recent) * (theirs < 0)
            for lane in range(LANES):
                recent[unsigned(own), lane] = recent[unsigned(theirs), lane]
        for start in range(offsets[j], offsets[j + 1], ROWS_IN_A_SUM):
            add_integer_rows(tile, samples, signs, start, min(start + ROWS_IN_A_SUM, offsets[j + 1]), recent, own)
        for lane in range(LANES):
            score[lane] = recent[unsigned(own), lane] * units[lane]
        if fraction_offsets[j + 1] > fraction_offsets[j]:
            add_rows(tile, fraction_samples, fractions, fraction_offsets[j], fraction_offsets[j + 1], of_fractions, 0)
            for lane in range(LANES):
                score[lane] += of_fractions[0, lane] * units[lane]
                of_fractions[0, lane] = 0
        for c in range(len(coefficients)):
            loading = loadings[j, c]
            for lane in range(LANES):
                score[lane] -= loading * coefficients[c, lane]
        for lane in range(LANES):
            out[j, lane] = score[lane]
        own = own + 1 if own + 1 < len(recent) else 0
