"""Null scores: Gᵀ times a tile of replicates, which holds float32, small integers, or lists of cases.

No variant's score depends on the others in its batch: sums of floats run in a fixed order, and sums of integers
are exact.
"""

from typing import NamedTuple

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel, signed, unsigned
from qscan_cli.kernels.simd import (
    LANES,
    LOOK_AHEAD,
    ROWS_IN_A_SUM,
    add_integer_rows,
    add_rows,
    as_floats,
    prefetch,
    scale_and_subtract,
    write_row,
)

RANGE_BITS = 10  # 1,024 samples: a quarter of a megabyte of a tile
ELECTORATE = 4096  # the first so many samples choose the neighbours,
FEWEST_VOTERS = 10  # of the variants that so many of them carry;
VOTERS, VOTES = 40, 8  # about so many each name the last so many such variants that they carry
LISTED_TILES = 32  # the most in one CaseLists
ZEROS, SCRATCH = 0, 1  # the first two rows of the sums


class Steps(NamedTuple):
    """Each variant as an earlier one's whole doses, with single copies added and taken, and its own fractions.

    Variants in LD are near copies of each other, so the steps are far fewer than the carriers.
    """

    rows: Array  # (variants, 2): the row of the sums that it starts from, and the row that it is left in
    indptr: Array
    samples: Array
    signs: Array
    fraction_indptr: Array
    fraction_samples: Array
    fractions: Array


class TableRows(NamedTuple):
    """Where some samples find their integers in a table; see FACTOR_BITS. The lists are padded by LOOK_AHEAD."""

    places: Array  # int32
    factors: Array  # int16


class CaseLists(NamedTuple):
    """A sparse (n, replicates) matrix, by rows."""

    indptr: Array
    replicates: Array  # uint16
    values: Array  # float32


@kernel
def by_sample_range(indptr: Array, samples: Array, doses: Array, n: int) -> tuple[Array, Array, Array, Array]:
    """The carriers regrouped into pieces, first by range of samples and then by variant: each piece's
    variant, the indptr, the samples and float32 doses. One range's rows of a tile stay in the cache."""
    ranges = (n >> RANGE_BITS) + 2
    pieces, entries = np.zeros(ranges, np.int64), np.zeros(ranges, np.int64)
    for j in range(len(indptr) - 1):
        last = -1
        for k in range(indptr[j], indptr[j + 1]):
            this = samples[k] >> RANGE_BITS
            pieces[this + 1] += this != last
            entries[this + 1] += 1
            last = this
    for this in range(1, ranges):
        pieces[this] += pieces[this - 1]
        entries[this] += entries[this - 1]
    variants, new_indptr = np.empty(pieces[-1], np.int64), np.empty(pieces[-1] + 1, np.int64)
    new_samples, new_doses = np.empty(len(samples), np.int32), np.empty(len(samples), np.float32)
    new_indptr[-1] = len(samples)
    for j in range(len(indptr) - 1):
        last = -1
        for k in range(indptr[j], indptr[j + 1]):
            this = samples[k] >> RANGE_BITS
            if this != last:
                variants[pieces[this]], new_indptr[pieces[this]] = j, entries[this]
                pieces[this] += 1
            new_samples[entries[this]], new_doses[entries[this]] = samples[k], doses[k]
            entries[this] += 1
            last = this
    return variants, new_indptr, new_samples, new_doses


@kernel
def add_null_scores(variants: Array, indptr: Array, samples: Array, doses: Array, tile: Array, out: Array) -> None:
    """Add Gᵀ tile for an (n, LANES) tile of replicates, all in float32, from `by_sample_range`."""
    for piece in range(len(variants)):
        add_rows(tile, samples, doses, indptr[piece], indptr[piece + 1], out, variants[piece])


@helper
def _whole(dose: float) -> int:
    return (dose == 1) + 2 * (dose == 2)


@kernel
def split_doses(indptr: Array, samples: Array, doses: Array, least: Array) -> tuple[Array, ...]:
    """The indptr, samples and doses of the whole doses, and then of the fractions. A variant's fractions are left
    out if their squares sum to less than its `least`."""
    m, entries = len(indptr) - 1, len(samples) + LOOK_AHEAD
    whole_indptr, fraction_indptr = np.zeros(m + 1, np.int64), np.zeros(m + 1, np.int64)
    whole_samples, wholes = np.empty(entries, np.int32), np.empty(entries, np.int8)
    fraction_samples, fractions = np.empty(entries, np.int32), np.empty(entries, np.float32)
    for j in range(m):
        squares, n_whole, n_fractions = 0.0, whole_indptr[j], fraction_indptr[j]
        for k in range(unsigned(indptr[j]), unsigned(indptr[j + 1])):
            whole = _whole(doses[k])
            whole_samples[unsigned(n_whole)], wholes[unsigned(n_whole)] = samples[k], whole
            fraction_samples[unsigned(n_fractions)], fractions[unsigned(n_fractions)] = samples[k], doses[k]
            squares += (doses[k] - whole) ** 2
            n_whole, n_fractions = n_whole + (whole != 0), n_fractions + (whole == 0)
        whole_indptr[j + 1] = n_whole
        fraction_indptr[j + 1] = fraction_indptr[j] if squares < least[j] else n_fractions
    for k in range(LOOK_AHEAD):
        fraction_samples[fraction_indptr[m] + k] = 0
    return whole_indptr, whole_samples, wholes, fraction_indptr, fraction_samples, fractions


@kernel
def likely_neighbours(indptr: Array, samples: Array) -> Array:
    """For each variant, an earlier one that seems to share most of its carriers, or -1. Any choice is right."""
    m = len(indptr) - 1
    neighbours, sizes, votes = np.empty(m, np.int64), np.zeros(m, np.int64), np.zeros(m, np.int64)
    named = np.empty(2 * VOTERS * VOTES + 1, np.int64)
    # The variants that each sample carried last, in a ring, and how many it has carried.
    carried, counts = np.empty((ELECTORATE, VOTES), np.int32), np.zeros(ELECTORATE, np.int64)
    for j in range(m):
        neighbours[j], start, stop = -1, indptr[j], indptr[j]
        while stop < indptr[j + 1] and samples[unsigned(stop)] < ELECTORATE:
            stop += 1
        if stop - start < FEWEST_VOTERS:
            continue
        sizes[j], stride, n_named, most = stop - start, max(1, (stop - start) // VOTERS), 0, 0
        for k in range(start, stop, stride):
            sample = unsigned(samples[k])
            for vote in range(min(counts[sample], VOTES)):
                variant = unsigned(carried[sample, vote])
                named[unsigned(n_named)] = variant
                n_named += votes[variant] == 0
                votes[variant] += 1
        for other in named[:n_named]:
            saved, votes[other] = 2 * stride * votes[other] - sizes[other], 0
            if saved > most:
                neighbours[j], most = other, saved
        for k in range(unsigned(start), unsigned(stop)):
            sample = unsigned(samples[k])
            carried[sample, unsigned(counts[sample] % VOTES)] = j
            counts[sample] += 1
    return neighbours


@kernel
def differences(indptr: Array, samples: Array, wholes: Array, neighbours: Array, n: int) -> tuple[Array, ...]:
    """Each variant's whole doses as changes to a neighbour's: the `rows`, `indptr`, `samples` and `signs` of Steps."""
    m, change = len(neighbours), np.zeros(n, np.int8)
    rows, step_indptr, n_rows = np.empty((m, 2), np.int64), np.zeros(m + 1, np.int64), SCRATCH + 1
    for j in range(m):
        rows[j, 0], rows[j, 1], neighbour = ZEROS, SCRATCH, neighbours[j]
        if neighbour >= 0 and rows[neighbour, 1] == SCRATCH:
            rows[neighbour, 1], n_rows = n_rows, n_rows + 1
    room = 2 * indptr[m] + LOOK_AHEAD
    step_samples, signs = np.empty(room, np.int32), np.empty(room, np.int16)
    for j in range(m):
        neighbour, saved, filled = neighbours[j], 0, step_indptr[j]
        for k in range(unsigned(indptr[j]), unsigned(indptr[j + 1])):
            change[unsigned(samples[k])] = wholes[k]
        first, stop = (indptr[neighbour], indptr[neighbour + 1]) if neighbour >= 0 else (0, 0)
        for k in range(unsigned(first), unsigned(stop)):
            own = signed(change[unsigned(samples[k])])
            saved += own - abs(own - wholes[k])
        if saved > 0:
            rows[j, 0] = rows[neighbour, 1]
            for k in range(unsigned(first), unsigned(stop)):
                change[unsigned(samples[k])] -= wholes[k]
        for start, end in ((indptr[j], indptr[j + 1]), (first, stop if saved > 0 else first)):
            for k in range(unsigned(start), unsigned(end)):
                sample = unsigned(samples[k])
                steps, change[sample] = signed(change[sample]), 0
                step_samples[unsigned(filled)] = step_samples[unsigned(filled + 1)] = sample
                signs[unsigned(filled)] = signs[unsigned(filled + 1)] = 1 if steps > 0 else -1
                filled += abs(steps)
        step_indptr[j + 1] = filled
    for k in range(LOOK_AHEAD):
        step_samples[step_indptr[m] + k] = 0
    return rows, step_indptr, step_samples, signs


@kernel
def rows_of(rows: TableRows, samples: Array) -> TableRows:
    """Is `take`, which would first copy the samples as int64."""
    places, factors = np.empty(len(samples), np.int32), np.empty(len(samples), np.int16)
    for k in range(len(samples)):
        places[k], factors[k] = rows.places[unsigned(samples[k])], rows.factors[unsigned(samples[k])]
    return TableRows(places, factors)


@kernel
def integer_null_scores(
    steps: Steps, of_steps: TableRows, of_fractions: tuple[Array, ...], table: Array, sums: Array, out: Array
) -> None:
    """out = Gᵀ times a tile of integers, in float32. `sums` are the int32 rows of the steps.

    `of_fractions` has the table again, in int16 or float32; their places; and their doses times their factors. So their
    integers are taken unrounded.
    """
    rows, indptr, _, signs, fraction_indptr, _, _ = steps
    fraction_table, fraction_places, fractions = of_fractions
    places, factors = of_steps
    for lane in range(LANES):
        sums[ZEROS, lane] = 0
    for j in range(len(rows)):
        source, target, start, stop = rows[j, 0], rows[j, 1], indptr[j], indptr[j + 1]
        while True:
            last = min(start + ROWS_IN_A_SUM, stop)
            add_integer_rows(table, places, factors, signs, start, last, sums, source, target)
            source, start = target, last
            if start >= stop:
                break
        as_floats(sums, target, out, j)
        start, stop = fraction_indptr[j], fraction_indptr[j + 1]
        if stop > start:
            add_rows(fraction_table, fraction_places, fractions, start, stop, out, j)


@kernel
def integers_of(rows: TableRows, table: Array, first: int, weights: Array, out: Array) -> Array:
    """Fills `out`, in float32, with the samples from `first` on. Returns the sums of their squares times `weights`."""
    squares = np.zeros(LANES, np.float32)
    for i in range(len(out)):
        write_row(table, rows.places, rows.factors, first + i, out, i)
        weight = np.float32(weights[first + i])
        for lane in range(LANES):
            squares[lane] += weight * out[i, lane] * out[i, lane]
    return squares


@kernel
def weighted_rows(rows: Array, weights: Array) -> Array:
    """Multiplies each row by its weight, and gives float32, several times as fast as numpy does it."""
    out = np.empty(rows.shape, np.float32)
    for i in range(len(rows)):
        for c in range(rows.shape[1]):
            out[i, c] = rows[i, c] * weights[i]
    return out


@kernel
def listed_null_scores(
    indptr: Array, samples: Array, doses: Array, lists: CaseLists, first_tile: int, out: Array
) -> None:
    """out = Gᵀ times the lists, as (tiles, variants, LANES) in float32, from a tile on."""
    starts, replicates, values = lists
    total, last = np.empty(LISTED_TILES * LANES, np.float32), len(samples) - 1
    for j in range(len(indptr) - 1):
        total[:] = 0
        for k in range(indptr[j], indptr[j + 1]):
            prefetch(starts, signed(samples[unsigned(min(k + LOOK_AHEAD, last))]))
            soon = signed(starts[unsigned(samples[unsigned(min(k + LOOK_AHEAD // 2, last))])])
            prefetch(replicates, soon + 8)
            prefetch(values, soon + 4)
            prefetch(values, soon + 20)
            sample, dose = unsigned(samples[unsigned(k)]), np.float32(doses[unsigned(k)])
            for entry in range(unsigned(starts[sample]), unsigned(starts[sample + unsigned(1)])):
                total[unsigned(replicates[entry])] += dose * values[entry]
        for tile in range(len(out)):
            for lane in range(LANES):
                out[tile, j, lane] = total[unsigned((first_tile + tile) * LANES + lane)]


@kernel
def take_out_covariates(scores: Array, units: Array, loadings: Array, coefficients: Array) -> None:
    """scores = scores × units − loadings · coefficients, all in float32."""
    for j in range(len(scores)):
        scale_and_subtract(scores, j, units, loadings, coefficients)


@kernel
def lists_times(lists: CaseLists, columns: Array, weights: Array, n_replicates: int) -> Array:
    """Multiplies the lists transposed by (n, q) columns whose rows have these weights, which gives (replicates, q)."""
    out = np.zeros((n_replicates, columns.shape[1]))
    for sample in range(len(columns)):
        for entry in range(unsigned(lists.indptr[sample]), unsigned(lists.indptr[sample + 1])):
            replicate, value = unsigned(lists.replicates[entry]), lists.values[entry] * weights[sample]
            for c in range(columns.shape[1]):
                out[replicate, c] += value * columns[sample, c]
    return out
